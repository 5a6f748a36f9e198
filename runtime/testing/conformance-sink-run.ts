import type { Sink, SinkWriter } from '../operators/connector.ts';
import type { OperatorState } from '../operators/context.ts';
import type { Attempt } from './conformance-context.ts';

export interface SinkSnapshot {
  id: number;
  /** For each subtask, what it has prepared and not yet committed. */
  transactions: unknown[][];
  lists: Map<string, unknown[]>[];
}

interface Subtask<T> {
  writer: SinkWriter<T>;
  pending: { id: number; transaction: unknown }[];
  lists: Map<string, unknown[]>;
}

function operatorState(
  lists: Map<string, unknown[]>,
  restored: (name: string, union: boolean) => unknown[],
): OperatorState {
  return {
    list<T>(name: string, { redistribute = 'split' } = {}) {
      if (!lists.has(name)) lists.set(name, restored(name, redistribute === 'union'));
      const get = () => lists.get(name) as T[];
      return {
        get,
        add: (value: T) => void get().push(value),
        set: (values: Iterable<T>) => void lists.set(name, [...values]),
        clear: () => void lists.set(name, []),
      };
    },
  };
}

/** Plays the runtime for the subtasks of one sink, one call at a time. */
export class SinkRun<T> {
  readonly attempt: Attempt;
  readonly #subtasks: Subtask<T>[] = [];
  #checkpointId = 0;
  #isClosed = false;

  constructor(attempt: Attempt) {
    this.attempt = attempt;
  }

  async start(sink: Sink<T>, parallelism: number, from?: SinkSnapshot): Promise<this> {
    this.#checkpointId = from?.id ?? 0;
    for (let index = 0; index < parallelism; index++) {
      const lists = new Map<string, unknown[]>();
      const restored = (name: string, union: boolean) =>
        structuredClone(from?.lists ?? [])
          .flatMap((saved) => saved.get(name) ?? [])
          .filter((_, at) => union || at % parallelism === index);
      const context = { operatorState: operatorState(lists, restored), restored: from !== undefined };
      const writer = await sink.open({ ...this.attempt.context(index, parallelism), ...context });
      this.#subtasks.push({ writer, pending: [], lists });
    }
    for (const [index, transactions] of (from?.transactions ?? []).entries()) {
      // On purpose not the subtask that prepared them.
      const { writer } = this.#subtasks[(index + 1) % parallelism];
      for (const transaction of transactions) await writer.commit?.(structuredClone(transaction));
    }
    for (const { writer } of this.#subtasks) await writer.start?.();
    return this;
  }

  async write(records: T[], timestamps: number[] = records.map(() => NaN)): Promise<void> {
    for (const [index, { writer }] of this.#subtasks.entries()) {
      const own = (_: unknown, at: number) => at % this.#subtasks.length === index;
      if (records.some(own)) await writer.write(records.filter(own), timestamps.filter(own));
    }
    this.attempt.check();
  }

  /** The barrier reaches only the first `reached` subtasks of a checkpoint that is aborted. */
  async prepare({ last = false, reached = Infinity } = {}): Promise<SinkSnapshot> {
    const id = ++this.#checkpointId;
    for (const { writer, pending } of this.#subtasks.slice(0, reached)) {
      const transaction = await writer.prepare?.(id, { last });
      if (transaction !== undefined) pending.push({ id, transaction });
    }
    this.attempt.check();
    return structuredClone({
      id,
      transactions: this.#subtasks.map(({ pending }) => pending.map(({ transaction }) => transaction)),
      lists: this.#subtasks.map(({ lists }) => lists),
    });
  }

  /** Tells the first `reached` subtasks that the checkpoint is complete. */
  async complete({ id }: SinkSnapshot, reached = Infinity): Promise<void> {
    for (const { writer, pending } of this.#subtasks.slice(0, reached)) {
      while (pending[0]?.id <= id) {
        const { transaction } = pending.shift()!;
        await writer.commit?.(transaction);
      }
    }
    this.attempt.check();
  }

  async checkpoint({ last = false } = {}): Promise<SinkSnapshot> {
    const snapshot = await this.prepare({ last });
    await this.complete(snapshot);
    return snapshot;
  }

  /** Ends the attempt as a failure does. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.attempt.end();
    for (const { writer } of this.#subtasks) await writer.close?.();
  }
}
