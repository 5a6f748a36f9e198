import { isDeepStrictEqual } from 'node:util';
import { isThenable } from '../../base/async.ts';
import { JobError } from '../../base/errors.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Source, SourceBatch, SourceContext } from '../connector.ts';

/** A split as a checkpoint holds it. */
export interface SavedSplit {
  id: string;
  position: unknown;
  watermark: number;
  ended: boolean;
  discovered: boolean;
}

type Batch = SourceBatch<unknown, unknown>;

const FIRST_BACKOFF_MS = 1;
const LONGEST_BACKOFF_MS = 100;

/** Pulls the batches of one split, one at a time. */
export class Split {
  readonly saved: SavedSplit;
  /** Fetched, and not yet passed on whole. */
  batch: Batch | undefined;
  batchPosition: unknown;
  /** The source has no more to give. */
  exhausted = false;
  idle = false;
  backlog: number | undefined;
  /** Since when it has been asked for records in vain. */
  starvedSince: number | undefined;
  private iterator: Iterator<Batch> | AsyncIterator<Batch> | undefined;
  private waiting = false;
  private backoffMs = FIRST_BACKOFF_MS;
  private backoff: NodeJS.Timeout | undefined;
  private readonly wake: () => void;

  constructor(saved: SavedSplit, wake: () => void) {
    this.saved = saved;
    this.wake = wake;
  }

  /** Asks for the next batch, unless it has or has asked for one. True if there is something to pass on. */
  poll(source: Source<unknown>, ctx: SourceContext): boolean {
    if (this.batch === undefined && !this.waiting && !this.exhausted) {
      this.iterator ??= this.open(source, ctx);
      const next = this.iterator.next();
      if (isThenable(next)) {
        this.wait();
        Promise.resolve(next)
          .then((result) => {
            this.waiting = false;
            this.accept(result);
            this.wake();
          })
          .catch(ctx.fail);
      } else this.accept(next);
    }
    return this.batch !== undefined || this.exhausted;
  }

  private open(source: Source<unknown>, ctx: SourceContext): Iterator<Batch> | AsyncIterator<Batch> {
    const batches = source.read(this.saved.id, copyValue(this.saved.position), ctx);
    if (Symbol.asyncIterator in Object(batches)) return (batches as AsyncIterable<Batch>)[Symbol.asyncIterator]();
    if (Symbol.iterator in Object(batches)) return (batches as Iterable<Batch>)[Symbol.iterator]();
    throw invalidSource('The read function of the source returned nothing to iterate over.');
  }

  private accept({ done, value }: IteratorResult<Batch>): void {
    if (done) {
      this.exhausted = true;
      return;
    }
    if (!Array.isArray(value?.records))
      throw invalidSource('The source yielded something without an array of records.');
    this.batch = value;
    this.batchPosition = copyValue(value.position, 'position');
    this.backlog = value.backlog ?? this.backlog;
    if (value.records.length > 0) this.starvedSince = undefined;
  }

  /** The batch has been passed on, so its position holds. */
  advance(): void {
    const empty = this.batch!.records.length === 0;
    if (!empty || !isDeepStrictEqual(this.batchPosition, this.saved.position)) this.backoffMs = FIRST_BACKOFF_MS;
    this.saved.position = this.batchPosition;
    this.batch = undefined;
    if (!empty) return;
    this.wait();
    this.backoff = setTimeout(() => {
      this.waiting = false;
      this.wake();
    }, this.backoffMs);
    this.backoffMs = Math.min(this.backoffMs * 2, LONGEST_BACKOFF_MS);
  }

  private wait(): void {
    this.waiting = true;
    this.starvedSince ??= performance.now();
  }

  /** Runs the generator's `finally`. One that is stuck in an `await` ends only by `ctx.signal`. */
  async close(): Promise<void> {
    clearTimeout(this.backoff);
    if (!this.exhausted) await this.iterator?.return?.();
  }
}

export function invalidSource(message: string): JobError {
  return new JobError(message, {
    code: 'InvalidSource',
    fix: 'splits returns an array of strings, and read is a generator that yields { records, position }.',
  });
}
