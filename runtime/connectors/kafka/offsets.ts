import type { Log } from '../../api/index.ts';
import { withDeadline } from '../common/service.ts';
import type { Cluster } from './cluster.ts';
import type { Partition } from './fetcher.ts';

/** `offsets` is by topic and then by partition, as in `{ bids: { 0: 42 } }`. */
export type Bound =
  | 'earliest'
  | 'latest'
  | 'committed'
  | { timestamp: number | Date }
  | { offsets: Record<string, Record<number, number>> };

const COMMIT_DEADLINE_MS = 10_000;

/** Looks offsets up, and reports a subtask's progress to its consumer group. */
export class Offsets {
  readonly #cluster: Cluster;
  readonly #groupId: string | undefined;
  readonly #isCommittedOnly: boolean;
  readonly #log: Log;
  readonly #unsent = new Map<string, Partition & { offset: number }>();
  #sending: Promise<void> = Promise.resolve();
  #hasWarned = false;

  constructor(cluster: Cluster, groupId: string | undefined, isCommittedOnly: boolean, log: Log) {
    this.#cluster = cluster;
    this.#groupId = groupId;
    this.#isCommittedOnly = isCommittedOnly;
    this.#log = log;
  }

  /** `otherwise` stands in for a partition that the group or the given offsets leave out. */
  async find(place: Partition, bound: Bound, otherwise: 'earliest' | 'latest' = 'earliest'): Promise<number> {
    if (bound === 'earliest' || bound === 'latest') return this.#list(place, bound === 'latest' ? -1 : -2);
    if (bound !== 'committed' && 'timestamp' in bound) {
      // The end is asked first, so that a record which arrives between the two requests is not passed over.
      const end = await this.#list(place, -1);
      const found = await this.#list(place, Math.max(0, Number(bound.timestamp)));
      return found < 0 ? end : found;
    }
    const offset = bound === 'committed' ? await this.#committed(place) : bound.offsets[place.topic]?.[place.partition];
    return offset >= 0 ? offset : this.find(place, otherwise);
  }

  /** The group only shows progress, and the checkpoint is what counts: so a failure is a warning, and nothing waits. */
  report(place: Partition, offset: number): void {
    if (this.#groupId === undefined) return;
    this.#unsent.set(`${place.topic}:${place.partition}`, { ...place, offset });
    this.#sending = this.#sending.then(() => this.#send());
  }

  async flush(): Promise<void> {
    await withDeadline(COMMIT_DEADLINE_MS, this.#sending).catch(() => {});
  }

  async #send(): Promise<void> {
    if (this.#unsent.size === 0) return;
    const topics = Array.from(
      Map.groupBy(this.#unsent.values(), ({ topic }) => topic),
      ([name, places]) => ({
        name,
        partitions: places.map(({ partition, offset }) => ({
          partitionIndex: partition,
          committedOffset: BigInt(offset),
          committedLeaderEpoch: -1,
          committedMetadata: '',
        })),
      }),
    );
    this.#unsent.clear();
    const cluster = this.#cluster;
    try {
      const coordinator = await cluster.coordinator('group', this.#groupId!);
      await cluster.library.offsetCommitV7.api.async(coordinator, this.#groupId!, -1, '', null, topics);
      this.#hasWarned = false;
    } catch (error) {
      cluster.forget();
      if (!this.#hasWarned)
        this.#log.warn(cluster.service.explain(`commit offsets to the group ${this.#groupId}`, error).message);
      this.#hasWarned = true;
    }
  }

  #committed({ topic, partition }: Partition): Promise<number> {
    const cluster = this.#cluster;
    const groupId = this.#groupId!;
    return cluster.service.call(`read the offsets of the group ${groupId}`, async () => {
      const group = {
        groupId,
        memberId: null,
        memberEpoch: -1,
        topics: [{ name: topic, partitionIndexes: [partition] }],
      };
      const { topics } = await cluster.library.offsetFetchV5.api.async(
        await cluster.coordinator('group', groupId),
        [group],
        false,
      );
      return Number(topics[0]?.partitions[0]?.committedOffset ?? -1);
    });
  }

  #list({ topic, partition }: Partition, timestamp: number): Promise<number> {
    const cluster = this.#cluster;
    return cluster.service.call(`find an offset in partition ${partition} of ${topic}`, async () => {
      const partitions = [{ partitionIndex: partition, currentLeaderEpoch: -1, timestamp: BigInt(timestamp) }];
      const leader = await cluster.leader(topic, partition, 'control');
      const isolation = Number(this.#isCommittedOnly);
      const { topics } = await cluster.library.listOffsetsV5.api.async(leader, -1, isolation, [
        { name: topic, partitions },
      ]);
      return Number(topics[0].partitions[0].offset);
    });
  }
}
