import type { Duration, Sink, SinkContext, SinkWriter } from '../../api/index.ts';
import { badValue, excerpt } from '../common/bad-records.ts';
import { checkOptions, type Guarantee, oneOf, positiveMillis, type Size, toBytes } from '../common/options.ts';
import { withDeadline } from '../common/service.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { stringifyJson } from '../formats/json-text.ts';
import { Cluster, CONNECTION_OPTIONS, type KafkaConnection, seedsOf } from './cluster.ts';
import { javaPartition } from './partitioner.ts';
import { type Compression, COMPRESSIONS, type Payload, type Producer } from './record-batch.ts';
import { Sender, type SenderSettings } from './sender.ts';
import { type KafkaTransaction, Transactions, type TransactionSettings } from './transactions.ts';

export interface KafkaSinkOptions<T, Value = T, Key = unknown> extends KafkaConnection {
  topic: string | ((record: T) => string);
  format: Format<Value>;
  /** Default: `exactly-once`, whose records a read-committed consumer sees once their checkpoint is complete. */
  guarantee?: Guarantee;
  /** What `format` writes. Null makes a tombstone. Default: the record. */
  value?(record: T): Value | null;
  key?(record: T): Key | null | undefined;
  /** Default: a string or bytes as they are, and anything else as JSON. */
  keyFormat?: Format<Key>;
  headers?(record: T): Record<string, Payload>;
  /** Default: Java's choice for the key, and for records without one, each partition in turn. */
  partition?(record: T, partitions: number): number;
  /** Default: the record's event time, else the clock. */
  timestamp?(record: T): number;
  compression?: Compression;
  /** The most that one batch for a partition holds, before compression. Default: 512kb. */
  batchSize?: Size;
  /** Default: `millrace`. The sink adds what makes it unique. */
  transactionalIdPrefix?: string;
  /** The longest outage that a prepared transaction survives. Default: 15m, the most that brokers allow by default. */
  transactionTimeout?: Duration;
  /** For a restored transaction that has expired. Default: `fail`. */
  onLost?: 'fail' | 'warn';
}

type Settings = SenderSettings & TransactionSettings & { guarantee: Guarantee };

const REFRESH_MS = 30_000;
const ABORT_MS = 3000;
const ANONYMOUS: Producer = { producerId: -1n, producerEpoch: -1, transactionalId: null };
const NO_HEADERS: [string, Payload][] = [];

const plainPayload = (value: unknown): Payload =>
  typeof value === 'string' || value instanceof Uint8Array || value === null ? value : stringifyJson(value);

async function idempotentProducer(cluster: Cluster): Promise<Producer> {
  const { producerId, producerEpoch } = await cluster.service.call('get a producer id', async () =>
    cluster.library.initProducerIdV1.api.async(await cluster.anyBroker(), null, 0, -1n, -1),
  );
  return { producerId, producerEpoch, transactionalId: null };
}

async function openWriter<T>(
  ctx: SinkContext,
  cluster: Cluster,
  options: KafkaSinkOptions<T, unknown>,
  settings: Settings,
): Promise<SinkWriter<T, KafkaTransaction>> {
  const { format, keyFormat, topic: topicOf } = options;
  const isTransactional = settings.guarantee === 'exactly-once';
  await cluster.service.call('connect', () => cluster.metadata([]), { isFirst: !ctx.restored });
  const transactions = new Transactions(cluster, ctx, settings);
  const producer = settings.guarantee === 'at-least-once' ? await idempotentProducer(cluster) : ANONYMOUS;
  const sender = new Sender(cluster, ctx, settings, async (places) =>
    isTransactional ? transactions.enlist(places) : producer,
  );
  const partitionCounts = new Map<string, number>();
  const sweeps = ctx.subtask.index === 0 && isTransactional;
  let turn = ctx.subtask.index;
  let timer: NodeJS.Timeout | undefined;

  async function countPartitions(topic: string): Promise<number> {
    if (!/^[\w.-]{1,249}$/.test(topic) || typeof topic !== 'string')
      throw badValue(`${excerpt(topic)} is no name of a Kafka topic.`);
    const { length } = await cluster.service.call(`find topic ${topic}`, () => cluster.leaders(topic, true));
    partitionCounts.set(topic, length);
    return length;
  }

  function refresh(): void {
    partitionCounts.clear();
    cluster.forget();
    // A replaced attempt may have begun a transaction since the start.
    if (sweeps) transactions.abortStrays().catch(() => {});
  }

  function partitionOf(record: T, key: Payload, count: number): number {
    if (!options.partition)
      return key === null ? turn % count : javaPartition(typeof key === 'string' ? Buffer.from(key) : key, count);
    const chosen = options.partition(record, count);
    if (Number.isInteger(chosen) && chosen >= 0 && chosen < count) return chosen;
    throw badValue(
      `The partition function gave ${excerpt(chosen)}, but the topic has the partitions 0 to ${count - 1}.`,
    );
  }

  if (typeof topicOf === 'string') await countPartitions(topicOf);
  return {
    concurrentCommits: true,

    async start() {
      if (sweeps) await transactions.abortStrays();
      if (isTransactional) await transactions.begin();
      timer = setInterval(refresh, REFRESH_MS).unref();
    },

    async write(records, timestamps) {
      const now = Date.now();
      for (let index = 0; index < records.length; index++) {
        const record = records[index];
        const topic = typeof topicOf === 'string' ? topicOf : topicOf(record);
        const count = partitionCounts.get(topic) ?? (await countPartitions(topic));
        const [givenKey, givenValue] = [options.key?.(record) ?? null, options.value ? options.value(record) : record];
        let key =
          keyFormat && givenKey !== null ? keyFormat.encode!(givenKey, { topic, isKey: true }) : plainPayload(givenKey);
        if (key instanceof Promise) key = await key;
        let value = givenValue === null && options.value ? null : format.encode!(givenValue, { topic });
        if (value instanceof Promise) value = await value;
        const headers = options.headers
          ? Object.entries(options.headers(record)).map(([name, content]): [string, Payload] => [
              name,
              plainPayload(content ?? null),
            ])
          : NO_HEADERS;
        const time = Math.floor(options.timestamp ? options.timestamp(record) : timestamps[index]);
        sender.add(
          topic,
          partitionOf(record, key, count),
          key,
          value,
          headers,
          time >= 0 && time < 2 ** 51 ? time : now,
        );
      }
      turn++;
      await sender.relieve();
    },

    async prepare(_, { last }) {
      if (settings.guarantee !== 'none' || last) await sender.flush();
      if (sweeps && last) await transactions.abortStrays();
      return transactions.prepare(sender.last);
    },

    commit: (transaction) => transactions.commit(transaction),

    async close() {
      clearInterval(timer);
      // If this fails, the next start aborts it.
      await withDeadline(ABORT_MS, transactions.abortOpen()).catch(() => {});
      cluster.close();
    },
  };
}

export function kafkaSink<T, Value = T, Key = unknown>(
  options: KafkaSinkOptions<T, Value, Key>,
): Sink<T, KafkaTransaction> {
  const record = 'topic! format! value key keyFormat headers partition timestamp';
  const delivery = 'guarantee compression batchSize transactionalIdPrefix transactionTimeout onLost';
  checkOptions('kafkaSink', options, `${record} ${delivery} ${CONNECTION_OPTIONS}`);
  seedsOf(options);
  requireAbility(options.format, 'encode');
  if (options.keyFormat) requireAbility(options.keyFormat, 'encode');
  const guarantee = oneOf(options.guarantee ?? 'exactly-once', ['exactly-once', 'at-least-once', 'none'], 'guarantee');
  const settings: Settings = {
    guarantee,
    acks: guarantee === 'none' ? 1 : -1,
    compression: oneOf(options.compression ?? 'none', COMPRESSIONS, 'compression'),
    batchBytes: toBytes(options.batchSize ?? '512kb', 'batchSize'),
    prefix: options.transactionalIdPrefix ?? 'millrace',
    timeoutMs: Math.ceil(positiveMillis(options.transactionTimeout ?? '15m', 'transactionTimeout')),
    onLost: oneOf(options.onLost ?? 'fail', ['fail', 'warn'], 'onLost'),
  };
  return {
    name: 'kafkaSink',
    async open(ctx) {
      const cluster = await Cluster.open(ctx, options);
      return openWriter(ctx, cluster, options, settings).catch((error) => {
        cluster.close();
        throw error;
      });
    },
  };
}
