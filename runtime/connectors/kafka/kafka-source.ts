import { type Duration, JobError, type Source } from '../../api/index.ts';
import { checkOnError, type OnError } from '../common/bad-records.ts';
import { checkOptions, invalidOption, oneOf, positiveMillis, type Size, toBytes } from '../common/options.ts';
import { perSubtask } from '../common/service.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { lines } from '../formats/lines.ts';
import { Cluster, CONNECTION_OPTIONS, type KafkaConnection, seedsOf } from './cluster.ts';
import { Fetcher, type Partition } from './fetcher.ts';
import { type Bound, Offsets } from './offsets.ts';
import { type Clients, type KafkaPosition, readPartition } from './partition-reader.ts';
import type { RecordCursor } from './record-batch.ts';

export interface KafkaSourceOptions<Value, Key = string> extends KafkaConnection {
  topics: string | readonly string[] | RegExp;
  format: Format<Value>;
  /** Gets the offsets after each checkpoint. The source joins no group: the job deals out the partitions. */
  groupId?: string;
  /** For a start without state. A partition that is found later starts at its earliest. Default: `earliest`. */
  start?: Bound;
  /** Makes the source bounded. */
  end?: Exclude<Bound, 'earliest'>;
  /** How often to look for new partitions and topics, unless the source is bounded. Default: 30s. */
  discoverEvery?: Duration;
  /** Default: `read-committed`. */
  isolation?: 'read-committed' | 'read-uncommitted';
  /** Gives whole `KafkaRecord`s, tombstones too, in place of values. */
  metadata?: boolean;
  /** With `metadata`. Default: `lines()`. */
  keyFormat?: Format<Key>;
  onError?: OnError;
  /** For an offset that is no longer in its partition. Default: `fail`. */
  onOffsetLost?: 'fail' | 'earliest' | 'latest';
  /** Asked of each partition at a time. Default: 1mb. */
  fetchSize?: Size;
}

export interface KafkaRecord<Value, Key = string> extends Partition {
  offset: number;
  timestamp: number;
  key: Key | null;
  /** Null for a tombstone. */
  value: Value | null;
  headers: Record<string, Uint8Array | null>;
}

const UNKNOWN_TOPIC = 3;

function parseSplit(split: string): Partition {
  const [topic, partition] = split.split(':');
  return { topic, partition: Number(partition) };
}

function checkBound(bound: Bound, what: string, names: string[], groupId: string | undefined): void {
  if (typeof bound === 'string') oneOf(bound, names, what);
  else if (!('offsets' in bound) && !Number.isSafeInteger(Number(bound.timestamp))) {
    throw invalidOption(`${what} needs { timestamp } in epoch milliseconds, or { offsets }.`);
  }
  if (bound === 'committed' && !groupId) throw invalidOption(`${what}: 'committed' needs a groupId.`);
}

function decoder(options: KafkaSourceOptions<unknown, unknown>, place: Partition): (record: RecordCursor) => unknown {
  const { format, keyFormat = lines() } = options;
  const [origin, keyOrigin] = [{ topic: place.topic }, { topic: place.topic, isKey: true }];
  if (!options.metadata) return ({ value }) => format.decode!(value!, origin);
  return (record) => {
    const { offset, timestamp } = record;
    const [keyBytes, headers] = [record.key(), record.headers()];
    const whole = (key: unknown, value: unknown) => ({
      topic: place.topic,
      partition: place.partition,
      offset,
      timestamp,
      key,
      value,
      headers,
    });
    const bytes = record.value;
    const withKey = (key: unknown) => {
      const value = bytes && format.decode!(bytes, origin);
      return value instanceof Promise ? value.then((late) => whole(key, late)) : whole(key, value);
    };
    const key = keyBytes && keyFormat.decode!(keyBytes, keyOrigin);
    return key instanceof Promise ? key.then(withKey) : withKey(key);
  };
}

/** Each partition is a split, with a watermark of its own. A record's Kafka timestamp is its default event time. */
export function kafkaSource<Value, Key = string>(
  options: KafkaSourceOptions<Value, Key> & { metadata: true },
): Source<KafkaRecord<Value, Key>, KafkaPosition>;
export function kafkaSource<Value>(options: KafkaSourceOptions<Value>): Source<Value, KafkaPosition>;
export function kafkaSource(options: KafkaSourceOptions<unknown, unknown>): Source<unknown, KafkaPosition> {
  const own =
    'topics! format! groupId start end discoverEvery isolation metadata keyFormat onError onOffsetLost fetchSize';
  checkOptions('kafkaSource', options, `${own} ${CONNECTION_OPTIONS}`);
  const { topics, groupId, start = 'earliest', end, isolation = 'read-committed' } = options;
  seedsOf(options);
  for (const format of [options.format, options.keyFormat ?? lines()]) requireAbility(format, 'decode');
  checkBound(start, 'start', ['earliest', 'latest', 'committed'], groupId);
  if (end) checkBound(end, 'end', ['latest', 'committed'], groupId);
  const named = topics instanceof RegExp ? null : [topics].flat();
  if (named?.length === 0) throw invalidOption('kafkaSource needs at least one topic.');
  const isWanted = (topic: string) => named?.includes(topic) ?? topic.search(topics as RegExp) >= 0;
  const isCommittedOnly = oneOf(isolation, ['read-committed', 'read-uncommitted'], 'isolation') === 'read-committed';
  const fetchBytes = toBytes(options.fetchSize ?? '1mb', 'fetchSize');
  const settings = {
    keepsTombstones: options.metadata === true,
    onError: checkOnError(options.onError),
    onOffsetLost: oneOf(options.onOffsetLost ?? 'fail', ['fail', 'earliest', 'latest'], 'onOffsetLost'),
  };
  const clients = perSubtask(async (ctx): Promise<Clients> => {
    const cluster = await Cluster.open(ctx, options);
    const offsets = new Offsets(cluster, groupId, isCommittedOnly, ctx.log);
    return { cluster, offsets, fetcher: new Fetcher(cluster, isCommittedOnly, fetchBytes) };
  });
  const hasListed = new WeakSet<object>();

  return {
    name: 'kafkaSource',
    hasTimestamps: true,
    discoverEvery: end ? undefined : positiveMillis(options.discoverEvery ?? '30s', 'discoverEvery'),

    async splits(ctx, known) {
      const { cluster, offsets } = await clients.of(ctx);
      const isFirst = known.length === 0 && !hasListed.has(ctx);
      const listing = await cluster.service.call('list the topics', () => cluster.metadata(named), { isFirst });
      const found = listing.topics.filter(({ name, isInternal }) => isWanted(name!) && (named || !isInternal));
      for (const { name, errorCode } of hasListed.has(ctx) ? [] : found) {
        if (errorCode === UNKNOWN_TOPIC && isFirst) {
          const fix = 'Create it or correct its name. To wait for a topic, give topics a regular expression.';
          throw new JobError(`The Kafka topic "${name}" does not exist.`, { code: 'TopicNotFound', fix });
        }
        if (errorCode !== 0) await cluster.service.call(`read topic ${name}`, () => cluster.leaders(name!));
      }
      const splits = found.flatMap(({ name, partitions }) => partitions.map((_, index) => `${name}:${index}`));
      // A new cluster sets up its groups when it is first asked, which would fail the first report.
      if (groupId && isFirst && splits.length > 0) await offsets.find(parseSplit(splits[0]), 'committed');
      hasListed.add(ctx);
      return splits;
    },

    async *read(split, from, ctx) {
      const place = parseSplit(split);
      if (!isWanted(place.topic)) return ctx.log.warn(`${split} is no longer among the topics, and is not read again.`);
      const own = await clients.of(ctx);
      const offset = from?.offset ?? (await own.offsets.find(place, ctx.isDiscovered(split) ? 'earliest' : start));
      const position = end ? { offset, end: from?.end ?? (await own.offsets.find(place, end, 'latest')) } : { offset };
      yield* readPartition(place, position, own, { ...settings, decode: decoder(options, place) }, ctx);
    },

    async committed(split, { offset }, ctx) {
      (await clients.of(ctx)).offsets.report(parseSplit(split), offset);
    },

    progress: end ? (_, position) => Math.min(1, position.offset / (position.end || 1)) : undefined,

    async close(ctx) {
      const own = await clients.existing(ctx)?.catch(() => undefined);
      await own?.offsets.flush();
      own?.cluster.close();
    },
  };
}
