import { JobError } from '../base/errors.ts';
import { copyValue } from '../codec/copy.ts';
import { toJson } from '../codec/show.ts';
import type { Sink, Source, SourceBatch } from '../operators/connector.ts';

export type Items<T> = Iterable<T> | AsyncIterable<T>;

const BATCH_RECORDS = 1024;

/** Its position is a count, so a restore goes through the items again and skips that many. */
export function iterableSource<T>(items: Items<T> | (() => Items<T>)): Source<T, number> {
  let spent = false;
  const open = (): Items<T> => {
    if (typeof items === 'function') return items();
    if (spent) {
      throw new JobError('The iterator given to env.from cannot be read again after a restart.', {
        code: 'InvalidSource',
        fix: 'Give env.from a function that returns a new iterator.',
      });
    }
    spent = 'next' in Object(items);
    return items;
  };
  return {
    name: 'from',
    splits: () => ['items'],
    read(_, from = 0) {
      const opened = open();
      return Symbol.asyncIterator in Object(opened) ? readAsync(opened, from) : readSync(opened as Iterable<T>, from);
    },
  };
}

function* readSync<T>(items: Iterable<T>, from: number): Generator<SourceBatch<T, number>> {
  let position = 0;
  let records: T[] = [];
  for (const item of items) {
    if (++position <= from || records.push(copyValue(item)) < BATCH_RECORDS) continue;
    yield { records, position };
    records = [];
  }
  if (records.length > 0) yield { records, position };
}

async function* readAsync<T>(items: Items<T>, from: number): AsyncGenerator<SourceBatch<T, number>> {
  let position = 0;
  for await (const item of items) if (++position > from) yield { records: [copyValue(item)], position };
}

export function printSink(stream: 'stdout' | 'stderr', prefix: string | undefined): Sink<unknown> {
  const start = prefix ? `${prefix}> ` : '';
  const line = (record: unknown): string => `${start}${typeof record === 'string' ? record : toJson(record)}\n`;
  return { open: () => ({ write: (records) => void process[stream].write(records.map(line).join('')) }) };
}
