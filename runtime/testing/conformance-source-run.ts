import { setTimeout as sleep } from 'node:timers/promises';
import type { Source, SourceBatch, SourceContext } from '../operators/connector.ts';
import type { Attempt } from './conformance-context.ts';

export type SourceSnapshot = Map<string, { position?: unknown; isEnded?: boolean; isDiscovered?: boolean }>;

type Batches<T> = Iterator<SourceBatch<T, unknown>> | AsyncIterator<SourceBatch<T, unknown>>;

interface Reader<T> {
  batches: Batches<T>;
  next?: Promise<{ split: string; result: IteratorResult<SourceBatch<T, unknown>> }>;
}

const DEADLINE_MS = 120_000;

/** Plays the runtime for the subtasks of one source, one batch at a time. */
export class SourceRun<T> {
  readonly attempt: Attempt;
  readonly records: T[] = [];
  readonly side: unknown[] = [];
  readonly #source: Source<T>;
  readonly #splits: SourceSnapshot;
  readonly #contexts: SourceContext[];
  readonly #readers = new Map<string, Reader<T>>();
  #isClosed = false;

  constructor(attempt: Attempt, source: Source<T>, parallelism: number, from?: SourceSnapshot) {
    this.attempt = attempt;
    this.#source = source;
    this.#splits = structuredClone(from ?? new Map());
    this.#contexts = Array.from({ length: parallelism }, (_, index) => ({
      ...attempt.context(index, parallelism),
      isDiscovered: (split) => this.#splits.get(split)?.isDiscovered ?? false,
    }));
  }

  async discover(): Promise<this> {
    const known = [...this.#splits.keys()];
    for (const split of await this.#source.splits(this.#contexts[0], known)) {
      if (!this.#splits.has(split)) this.#splits.set(split, { isDiscovered: known.length > 0 });
    }
    for (const [split, { position, isEnded }] of this.#splits) {
      if (isEnded || this.#readers.has(split)) continue;
      const read = this.#source.read(split, position, this.#contextOf(split));
      this.#readers.set(split, {
        batches: Symbol.asyncIterator in read ? read[Symbol.asyncIterator]() : read[Symbol.iterator](),
      });
    }
    return this;
  }

  /** Reads until `isEnough`, or until every split has ended. False if `waitMs` pass first. */
  async read(isEnough: (records: T[]) => boolean = () => false, waitMs = DEADLINE_MS): Promise<boolean> {
    const waiting = new AbortController();
    const timeout = sleep(waitMs, undefined, { signal: waiting.signal }).catch(() => {});
    try {
      while (this.#readers.size > 0 && !isEnough(this.records)) {
        const asked = Array.from(
          this.#readers,
          ([split, reader]) => (reader.next ??= this.#ask(split, reader.batches)),
        );
        const answer = await Promise.race([timeout, ...asked]);
        this.attempt.check();
        if (!answer) return false;
        await this.#take(answer.split, answer.result);
      }
      return true;
    } finally {
      waiting.abort();
    }
  }

  snapshot(): SourceSnapshot {
    return structuredClone(this.#splits);
  }

  async complete(snapshot: SourceSnapshot): Promise<void> {
    for (const [split, { position }] of snapshot) {
      if (position !== undefined) await this.#source.committed?.(split, position, this.#contextOf(split));
    }
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.attempt.end();
    await Promise.allSettled(Array.from(this.#readers.values(), async ({ batches }) => batches.return?.()));
    for (const context of this.#contexts) await this.#source.close?.(context);
  }

  #contextOf(split: string): SourceContext {
    return this.#contexts[[...this.#splits.keys()].indexOf(split) % this.#contexts.length];
  }

  #ask(split: string, batches: Batches<T>): NonNullable<Reader<T>['next']> {
    const next = (async () => ({ split, result: await batches.next() }))();
    next.catch(() => {});
    return next;
  }

  async #take(split: string, { done, value }: IteratorResult<SourceBatch<T, unknown>>): Promise<void> {
    const { batches } = this.#readers.get(split)!;
    // Going to the back lets the splits take turns.
    this.#readers.delete(split);
    if (done) return void (this.#splits.get(split)!.isEnded = true);
    this.#readers.set(split, { batches });
    this.#splits.get(split)!.position = value.position;
    for (const record of value.records) this.records.push(record);
    for (const { value: side } of value.side ?? []) this.side.push(side);
    if (value.records.length === 0 && !value.side) await sleep(5);
  }
}
