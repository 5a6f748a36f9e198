// The stateful operators of a job's SQL, and their ids.
import type { Environment, OperatorHandle } from '../../api/index.ts';
import { digest, type Meaning, type Origin } from './flow.ts';

interface Claim {
  handle: OperatorHandle;
  /** The id to take when another operator's state means the same. */
  exactId: string;
}

const registries = new WeakMap<Environment, Operators>();

export class Operators {
  /** Any source that a query reads. */
  someSource: Origin['stream'] | undefined;
  readonly #claims = new Map<string, Claim>();
  readonly #built = new Map<string, Origin>();
  readonly #uses = new Map<string, number>();

  static of(env: Environment): Operators {
    return registries.get(env) ?? registries.set(env, new Operators()).get(env)!;
  }

  /** `id` the first time, and then `id #2` and so on. */
  numbered(id: string): string {
    const count = (this.#uses.get(id) ?? 0) + 1;
    this.#uses.set(id, count);
    return count === 1 ? id : `${id} #${count}`;
  }

  /**
   * `state` says what the operator keeps of its inputs, and `behaviour` what else decides its output. Queries that need
   * the same operator share it.
   */
  stateful(
    name: string,
    inputs: readonly Meaning[],
    state: string,
    behaviour: string,
    create: () => Origin['stream'],
  ): Origin {
    const meaning = digest([name, state, ...inputs.map((input) => input.meaning)].join('\n\n'));
    const exact = digest([meaning, behaviour, ...inputs.map((input) => input.exact)].join('\n\n'));
    let origin = this.#built.get(exact);
    if (!origin) {
      origin = { stream: create().name(name), meaning, exact };
      this.#built.set(exact, origin);
      this.#claim(origin.stream, `sql:${name}:${meaning}`, `sql:${name}:${exact}`);
    }
    return origin;
  }

  /** Operators that differ only by filters are told apart by those, so that neither can get the other's state. */
  #claim(handle: OperatorHandle, id: string, exactId: string): void {
    const rival = this.#claims.get(id);
    rival?.handle.uid(rival.exactId);
    handle.uid(rival ? exactId : id);
    if (!rival) this.#claims.set(id, { handle, exactId });
  }
}
