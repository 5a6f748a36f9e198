import type { Source, SourceBatch } from '../../api/index.ts';
import { checkOptions, wholeNumber } from '../common/options.ts';
import { checkRate, Pacer } from '../common/pacer.ts';

export interface SequenceOptions {
  /** Default: no end. */
  count?: number;
  /** How many subtasks can share the work. It is fixed once the job has state. Default: 1, which keeps the order. */
  splits?: number;
  /** Records a second, over all splits. Default: as fast as the job takes them. */
  rate?: number;
}

/** Split `i/n` makes the records i, i + n, i + 2n and so on. Its position is the next of these. */
export function indexedSource<T>(
  name: string,
  options: SequenceOptions,
  make: (index: number) => T,
): Source<T, number> {
  const count = wholeNumber(options.count ?? Infinity, 'count', 0);
  const splits = wholeNumber(options.splits ?? 1, 'splits');
  const rate = checkRate(options.rate);

  function* batches(next: number, step: number, size: number): Generator<SourceBatch<T, number>> {
    while (next < count) {
      const records: T[] = [];
      for (; next < count && records.length < size; next += step) records.push(make(next));
      yield { records, position: next };
    }
  }

  async function* paced(next: number, step: number, signal: AbortSignal): AsyncGenerator<SourceBatch<T, number>> {
    const pacer = new Pacer(rate / step);
    // A record is made after its wait, so that one which holds the time holds the right one.
    for (const made = batches(next, step, pacer.batchSize); next < count;) {
      await pacer.take(pacer.batchSize, signal);
      const batch: SourceBatch<T, number> = made.next().value;
      next = batch.position;
      yield batch;
    }
  }

  return {
    name,
    splits: (_, known) => (known.length > 0 ? known : Array.from({ length: splits }, (_, at) => `${at}/${splits}`)),
    read(split, from, ctx) {
      const [first, step] = split.split('/').map(Number);
      return rate === Infinity ? batches(from ?? first, step, 1000) : paced(from ?? first, step, ctx.signal);
    },
    progress: count === Infinity ? undefined : (_, position) => Math.min(1, position / count),
  };
}

/** The numbers from 0 up to, but without, `count`. */
export function sequence(options: SequenceOptions = {}): Source<number, number> {
  checkOptions('sequence', options, 'count splits rate');
  return indexedSource('sequence', options, (index) => index);
}
