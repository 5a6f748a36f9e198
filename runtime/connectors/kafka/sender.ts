import type { Connection, produceV7 } from '@platformatic/kafka';
import { JobError, type SubtaskContext } from '../../api/index.ts';
import { answerOf, type Cluster } from './cluster.ts';
import type { Partition } from './fetcher.ts';
import { BatchBuilder, type Compression, type Payload, type Producer } from './record-batch.ts';

/** Gives the sender its identity. It is asked before each request, with the partitions that the request writes. */
export type Enlist = (partitions: Partition[]) => Promise<Producer>;

interface Queue extends Partition {
  batches: BatchBuilder[];
  sequence: number;
  /** The size of the last batch, as a guess at the next. */
  usualBytes: number;
}

interface Sealed {
  queue: Queue;
  bytes: Buffer;
  count: number;
}

export interface SenderSettings {
  compression: Compression;
  batchBytes: number;
  acks: 1 | -1;
}

const BUFFER_BYTES = 16 << 20;
const PRODUCE = { key: 0, version: 7 };
const ERRORS = { duplicate: 46, tooLarge: 10, listTooLarge: 18 };

/** Sends in rounds of one batch for each partition, so a retry keeps the order and the broker drops a repeat. */
export class Sender {
  /** The last record that was acknowledged. */
  last: (Partition & { offset: number }) | undefined;
  readonly #cluster: Cluster;
  readonly #ctx: SubtaskContext;
  readonly #settings: SenderSettings;
  readonly #enlist: Enlist;
  readonly #queues = new Map<string, Queue[]>();
  readonly #filled = new Set<Queue>();
  #producer: Producer | undefined;
  #bufferedBytes = 0;
  #round: Promise<void> | undefined;

  constructor(cluster: Cluster, ctx: SubtaskContext, settings: SenderSettings, enlist: Enlist) {
    this.#cluster = cluster;
    this.#ctx = ctx;
    this.#settings = settings;
    this.#enlist = enlist;
  }

  add(
    topic: string,
    partition: number,
    key: Payload,
    value: Payload,
    headers: [string, Payload][],
    time: number,
  ): void {
    const queues = this.#queues.get(topic) ?? this.#queues.set(topic, []).get(topic)!;
    const queue = (queues[partition] ??= { topic, partition, batches: [], sequence: 0, usualBytes: 0 });
    const { batchBytes } = this.#settings;
    let batch = queue.batches.at(-1);
    const before = batch?.size ?? 0;
    if (batch?.add(key, value, headers, time, batchBytes)) {
      this.#bufferedBytes += batch.size - before;
      return;
    }
    queue.batches.push((batch = new BatchBuilder(batch ? batchBytes : queue.usualBytes + 1024)));
    batch.add(key, value, headers, time, batchBytes);
    this.#bufferedBytes += batch.size;
    this.#filled.add(queue);
  }

  /** Starts sending, and waits only while the buffer is full. */
  async relieve(): Promise<void> {
    this.#start();
    while (this.#bufferedBytes > BUFFER_BYTES) await this.#round;
  }

  async flush(): Promise<void> {
    this.#start();
    while (this.#round) await this.#round;
  }

  /** A round that fails stays in place, so that every later call fails too. */
  #start(): void {
    if (this.#round || this.#filled.size === 0) return;
    this.#round = this.#sendRound().then(() => {
      this.#round = undefined;
      this.#start();
    });
    this.#round.catch((error) => this.#ctx.signal.aborted || this.#ctx.fail(error));
  }

  async #sendRound(): Promise<void> {
    const cluster = this.#cluster;
    const queues = [...this.#filled];
    const producer = await this.#enlist(queues);
    if (producer !== this.#producer)
      for (const own of this.#queues.values()) own.forEach((queue) => (queue.sequence = 0));
    this.#producer = producer;
    let roundBytes = 0;
    const sealed = queues.map((queue): Sealed => {
      const batch = queue.batches.shift()!;
      if (queue.batches.length === 0) this.#filled.delete(queue);
      const bytes = batch.finish(producer, queue.sequence, this.#settings.compression, cluster.library);
      queue.sequence = (queue.sequence + batch.count) % 2 ** 31;
      queue.usualBytes = Math.min(batch.size, this.#settings.batchBytes);
      roundBytes += batch.size;
      return { queue, bytes, count: batch.count };
    });
    const unsent = new Set(sealed);
    await cluster.callAsProducer(
      `write to topic ${[...new Set(queues.map(({ topic }) => topic))].join(', ')}`,
      async () => {
        const batches = [...unsent];
        const leaders = await Promise.all(
          batches.map(({ queue }) => cluster.leader(queue.topic, queue.partition, 'produce')),
        );
        const requests = Array.from(
          Map.groupBy(batches, (_, at) => leaders[at]),
          ([leader, own]) => this.#produce(leader, own, producer, unsent),
        );
        for (const result of await Promise.allSettled(requests)) if (result.status === 'rejected') throw result.reason;
      },
    );
    this.#bufferedBytes -= roundBytes;
    this.#ctx.metrics.counter('bytes_sent_total').inc(roundBytes);
  }

  async #produce(leader: Connection, batches: Sealed[], producer: Producer, unsent: Set<Sealed>): Promise<void> {
    const { library, service } = this.#cluster;
    const topics = Map.groupBy(batches, ({ queue }) => queue.topic);
    const request = library.Writer.create().appendString(producer.transactionalId, false);
    request
      .appendInt16(this.#settings.acks)
      .appendInt32(Math.ceil(service.timeoutMs * 0.8))
      .appendInt32(topics.size);
    for (const [topic, own] of topics) {
      request.appendString(topic, false).appendInt32(own.length);
      for (const { queue, bytes } of own) request.appendInt32(queue.partition).appendBytes(bytes, false);
    }
    const answer = new Promise<produceV7.ProduceResponse>((resolve, reject) => {
      leader.send(
        PRODUCE.key,
        PRODUCE.version,
        () => request,
        library.produceV7.parseResponse,
        false,
        false,
        (error, response) => (error ? reject(error) : resolve(response!)),
      );
    });
    let failure = 0;
    for (const { name: topic, partitionResponses } of (await answerOf(answer)).responses) {
      for (const { index: partition, errorCode, baseOffset } of partitionResponses) {
        const batch = topics.get(topic)!.find(({ queue }) => queue.partition === partition)!;
        if (errorCode === ERRORS.tooLarge || errorCode === ERRORS.listTooLarge) throw tooLarge(batch);
        if (errorCode === 0) this.last = { topic, partition, offset: Number(baseOffset) + batch.count - 1 };
        if (errorCode === 0 || errorCode === ERRORS.duplicate) unsent.delete(batch);
        else failure = errorCode;
      }
    }
    this.#cluster.check(failure);
  }
}

function tooLarge({ queue, bytes, count }: Sealed): JobError {
  const what = count === 1 ? 'a record' : `a batch of ${count} records`;
  return new JobError(`Kafka refuses ${what} of ${bytes.length} bytes for topic ${queue.topic} as too large.`, {
    code: 'RecordRefused',
    fix: `Raise the topic's max.message.bytes${count === 1 ? '' : ", or lower the sink's batchSize"}.`,
  });
}
