import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { toMillis } from '../base/duration.ts';
import type { SubtaskContext } from '../operators/context.ts';
import type { StoreOptions } from '../storage/object-store.ts';

export interface ConformanceCase {
  name: string;
  /** Rejects with what was lost or repeated. */
  run(): Promise<void>;
}

export const newName = (): string => `conformance_${randomBytes(5).toString('hex')}`;

/** One start of a job, as its connectors see it. */
export class Attempt {
  readonly counters: Record<string, number> = {};
  readonly warnings: string[] = [];
  readonly #ending = new AbortController();
  readonly #job: SubtaskContext['job'];
  readonly #storage: StoreOptions;
  #failure: { error: unknown } | undefined;

  constructor(id: string, epoch: number, storage: StoreOptions = { url: pathToFileURL(join(tmpdir(), id)).href }) {
    this.#job = { name: 'conformance', id, epoch };
    this.#storage = storage;
  }

  context(index: number, parallelism: number): SubtaskContext {
    const fallback = <T>(name: string, value?: T): T => {
      if (value === undefined) throw new Error(`The conformance suite has no param "${name}".`);
      return value;
    };
    const add = (name: string, amount = 1) => void (this.counters[name] = (this.counters[name] ?? 0) + amount);
    return {
      job: this.#job,
      operator: { id: 'connector under test', name: 'connector' },
      subtask: { index, parallelism, attempt: this.#job.epoch - 1 },
      params: {
        string: fallback,
        number: fallback,
        boolean: fallback,
        duration: (name, value) => toMillis(fallback(name, value)),
      },
      log: {
        debug() {},
        info() {},
        warn: (message) => this.warnings.push(message),
        error: (message) => this.warnings.push(message),
      },
      metrics: {
        counter: (name) => ({ inc: (amount) => add(name, amount) }),
        gauge: () => ({ set() {} }),
        histogram: () => ({ observe() {} }),
      },
      storage: this.#storage,
      signal: this.#ending.signal,
      fail: (error) => void (this.#failure ??= { error }),
    };
  }

  /** Throws what a connector gave to `ctx.fail`. */
  check(): void {
    if (this.#failure) throw this.#failure.error;
  }

  end(): void {
    this.#ending.abort();
  }
}

/** Undefined if `ids` are the numbers below `count`: each once, or with `mayRepeat` at least once. */
export function damageIn(ids: readonly number[], count: number, mayRepeat: boolean): string | undefined {
  const seen = new Map<number, number>();
  for (const id of ids) seen.set(id, (seen.get(id) ?? 0) + 1);
  const expected = Array.from({ length: count }, (_, id) => id);
  const faults = Object.entries({
    lost: expected.filter((id) => !seen.has(id)),
    repeated: mayRepeat ? [] : expected.filter((id) => seen.get(id)! > 1),
    'not expected': [...seen.keys()].filter((id) => expected[id] === undefined),
  }).filter(([, found]) => found.length > 0);
  return (
    faults.map(([kind, found]) => `${found.length} ${kind} (${found.slice(0, 5).join(', ')})`).join('; ') || undefined
  );
}
