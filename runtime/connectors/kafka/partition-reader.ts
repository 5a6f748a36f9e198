import { JobError, type SourceBatch, type SourceContext } from '../../api/index.ts';
import { BadRecords, type OnError } from '../common/bad-records.ts';
import { type Cluster, errorName } from './cluster.ts';
import type { Fetched, Fetcher, Partition } from './fetcher.ts';
import type { Offsets } from './offsets.ts';
import { RecordCursor } from './record-batch.ts';

export interface KafkaPosition {
  /** The next one to read. */
  offset: number;
  /** Where a bounded read stops. It is fixed when the partition is first read. */
  end?: number;
}

export interface Clients {
  cluster: Cluster;
  fetcher: Fetcher;
  offsets: Offsets;
}

export interface ReaderSettings<T> {
  decode(record: RecordCursor): T | Promise<T>;
  keepsTombstones: boolean;
  onError: OnError;
  onOffsetLost: 'fail' | 'earliest' | 'latest';
}

const BATCH_RECORDS = 1000;
const OUT_OF_RANGE = Symbol();

export async function* readPartition<T>(
  place: Partition,
  from: KafkaPosition,
  { cluster, fetcher, offsets }: Clients,
  settings: ReaderSettings<T>,
  ctx: SourceContext,
): AsyncGenerator<SourceBatch<T, KafkaPosition>> {
  const name = `topic ${place.topic}, partition ${place.partition}`;
  const bad = new BadRecords(ctx, settings.onError);
  const tombstones = ctx.metrics.counter('tombstones_skipped_total');
  const stop = from.end ?? Infinity;
  let { offset } = from;
  let end = offset;
  let records: T[] = [];
  let timestamps: number[] = [];

  function fetch(at: number): Promise<Fetched | typeof OUT_OF_RANGE> | undefined {
    if (at >= stop) return undefined;
    const fetching = cluster.service.call(`read ${name}`, () =>
      fetcher
        .fetch(place, at, at < end)
        .catch((error) => (errorName(error) === 'OFFSET_OUT_OF_RANGE' ? OUT_OF_RANGE : Promise.reject(error))),
    );
    fetching.catch(() => {});
    return fetching;
  }

  function batch(): SourceBatch<T, KafkaPosition> {
    bad.read.inc(records.length);
    const backlog = Math.max(0, Math.min(end, stop) - offset);
    const made = { records, timestamps, position: { ...from, offset }, backlog, side: bad.takeSide() };
    records = [];
    timestamps = [];
    return made;
  }

  async function afterLoss(): Promise<number> {
    const [first, last] = await Promise.all([offsets.find(place, 'earliest'), offsets.find(place, 'latest')]);
    if (offset >= first && offset <= last) return offset;
    const message = `Offset ${offset} of ${name} is gone: the partition now starts at ${first} and ends at ${last}.`;
    if (settings.onOffsetLost === 'fail') {
      const fix =
        "Retention removed unread records, or the topic was made anew. To accept that, set onOffsetLost: 'earliest'.";
      throw new JobError(message, { code: 'OffsetLost', fix });
    }
    ctx.log.warn(message);
    return settings.onOffsetLost === 'earliest' ? first : last;
  }

  // The start is saved at once, so that a restart does not look for "latest" again.
  yield batch();
  for (let fetching = fetch(offset); fetching;) {
    const fetched = await fetching;
    if (fetched === OUT_OF_RANGE) {
      offset = await afterLoss();
      fetching = fetch(offset);
      yield batch();
      continue;
    }
    const [start, knownEnd] = [offset, end];
    end = Math.max(end, fetched.end);
    fetching = fetch(fetched.next);
    for (const stored of fetched.batches) {
      if (stored.isControl) continue;
      for (const cursor = new RecordCursor(stored, cluster.library); cursor.advance() && cursor.offset < stop;) {
        if (cursor.offset < start) continue;
        if (records.length === BATCH_RECORDS) yield batch();
        offset = cursor.offset + 1;
        if (cursor.value === null && !settings.keepsTombstones) {
          tombstones.inc();
          continue;
        }
        try {
          const decoded = settings.decode(cursor);
          records.push(decoded instanceof Promise ? await decoded : decoded);
          timestamps.push(cursor.timestamp < 0 ? NaN : cursor.timestamp);
        } catch (error) {
          bad.report(`${name}, offset ${cursor.offset}`, error, cursor.value ?? new Uint8Array());
        }
      }
    }
    offset = Math.min(fetched.next, stop);
    if (offset !== start || end !== knownEnd) yield batch();
  }
}
