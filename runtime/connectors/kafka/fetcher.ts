import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Connection, Reader } from '@platformatic/kafka';
import type { Cluster, Library } from './cluster.ts';
import { type FetchedBatch, markerOf, splitBatches } from './record-batch.ts';

export interface Partition {
  topic: string;
  partition: number;
}

export interface Fetched {
  batches: FetchedBatch[];
  /** Where the next fetch starts. */
  next: number;
  /** The offset after the last record that can be read now. */
  end: number;
}

interface Answer {
  errorCode: number;
  highWatermark: bigint;
  lastStable: bigint;
  aborted: { producerId: number; firstOffset: number }[];
  records: Buffer | null;
}

interface Wish extends Partition {
  offset: number;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

const POLL_MS = 100;
const PARTITION_BYTES = 1 << 20;
const RESPONSE_BYTES = 16 << 20;
const FETCH = { key: 1, version: 11 };

function parseAnswers(reader: Reader): { errorCode: number; answers: Map<string, Answer> } {
  const answers = new Map<string, Answer>();
  const errorCode = reader.skip(4).readInt16();
  reader.skip(4);
  for (let topics = reader.readInt32(); topics > 0; topics--) {
    const topic = reader.readString(false);
    for (let partitions = reader.readInt32(); partitions > 0; partitions--) {
      const name = `${topic}:${reader.readInt32()}`;
      const head = { errorCode: reader.readInt16(), highWatermark: reader.readInt64(), lastStable: reader.readInt64() };
      const aborted = Array.from({ length: reader.skip(8).readInt32() }, () => ({
        producerId: Number(reader.readInt64()),
        firstOffset: Number(reader.readInt64()),
      }));
      answers.set(name, { ...head, aborted, records: reader.skip(4).readNullableBytes(false) });
    }
  }
  return { errorCode, answers };
}

/** Each answer lists every aborted transaction that overlaps it, so nothing is carried from one fetch to the next. */
function withoutAborted(batches: FetchedBatch[], { aborted }: Answer, library: Library): FetchedBatch[] {
  const upcoming = aborted.sort((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  return batches.filter((batch) => {
    while (upcoming.length > 0 && upcoming.at(-1)!.firstOffset <= batch.lastOffset)
      aborting.add(upcoming.pop()!.producerId);
    if (markerOf(batch, library) === 'abort') aborting.delete(batch.producerId);
    return batch.isControl || !batch.isTransactional || !aborting.has(batch.producerId);
  });
}

/** Gathers the fetches of a subtask's partitions into one request for each broker. */
export class Fetcher {
  readonly #cluster: Cluster;
  readonly #isCommittedOnly: boolean;
  readonly #partitionBytes: number;
  readonly #waiting = new Map<Connection, Wish[]>();

  constructor(cluster: Cluster, isCommittedOnly: boolean, partitionBytes = PARTITION_BYTES) {
    this.#cluster = cluster;
    this.#isCommittedOnly = isCommittedOnly;
    this.#partitionBytes = partitionBytes;
  }

  /** One attempt. Partitions that are `behind` have their own connection, so that no idle one's long poll delays them. */
  async fetch({ topic, partition }: Partition, offset: number, isBehind: boolean): Promise<Fetched> {
    const { library } = this.#cluster;
    const connection = await this.#cluster.leader(topic, partition, isBehind ? 'fetch' : 'poll');
    const answer = await new Promise<Answer>((resolve, reject) => {
      const isServed = this.#waiting.has(connection);
      if (!isServed) this.#waiting.set(connection, []);
      this.#waiting.get(connection)!.push({ topic, partition, offset, resolve, reject });
      if (!isServed) void this.#serve(connection, isBehind ? 0 : POLL_MS);
    });
    this.#cluster.check(answer.errorCode);
    const batches = answer.records ? splitBatches(answer.records, library) : [];
    return {
      batches: answer.aborted.length > 0 ? withoutAborted(batches, answer, library) : batches,
      next: Math.max(offset, (batches.at(-1)?.lastOffset ?? -1) + 1),
      end: Number(this.#isCommittedOnly ? answer.lastStable : answer.highWatermark),
    };
  }

  async #serve(connection: Connection, waitMs: number): Promise<void> {
    for (let round = 0; ; round++) {
      await nextTurn();
      const wishes = this.#waiting.get(connection)!.splice(0);
      if (wishes.length === 0) return void this.#waiting.delete(connection);
      // The broker fills its answer from the front, so each partition gets its turn there.
      wishes.push(...wishes.splice(0, round % wishes.length));
      try {
        const { errorCode, answers } = await this.#request(connection, wishes, waitMs);
        this.#cluster.check(errorCode);
        for (const { topic, partition, resolve } of wishes) resolve(answers.get(`${topic}:${partition}`) ?? THROTTLED);
      } catch (error) {
        for (const { reject } of wishes) reject(error);
      }
    }
  }

  #request(connection: Connection, wishes: Wish[], waitMs: number): Promise<ReturnType<typeof parseAnswers>> {
    const topics = Array.from(
      Map.groupBy(wishes, ({ topic }) => topic),
      ([topicId, own]) => ({
        topicId,
        partitions: own.map(({ partition, offset }) => ({
          partition,
          fetchOffset: BigInt(offset),
          partitionMaxBytes: this.#partitionBytes,
          currentLeaderEpoch: -1,
          lastFetchedEpoch: -1,
        })),
      }),
    );
    const { createRequest } = this.#cluster.library.fetchV11;
    const request = () =>
      createRequest(waitMs, 1, RESPONSE_BYTES, Number(this.#isCommittedOnly), 0, -1, topics, [], '');
    return new Promise((resolve, reject) => {
      const parse = (_id: number, _key: number, _version: number, reader: Reader) => parseAnswers(reader);
      connection.send(FETCH.key, FETCH.version, request, parse, false, false, (error, answers) =>
        error ? reject(error) : resolve(answers!),
      );
    });
  }
}

/** A broker that enforces a quota answers with no partitions. */
const THROTTLED: Answer = { errorCode: 0, highWatermark: -1n, lastStable: -1n, aborted: [], records: null };
