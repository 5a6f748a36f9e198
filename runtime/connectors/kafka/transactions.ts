// A transactional id is `<prefix>-<owner>-<epoch>-<subtask>-<slot>`. The job's epoch keeps a replaced attempt from
// fencing the live one, and slots are used again, so that the broker is not left with an id for every checkpoint.
import { JobError, type SubtaskContext } from '../../api/index.ts';
import { ownerOf } from '../common/names.ts';
import { type Cluster, errorName } from './cluster.ts';
import { Fetcher, type Partition } from './fetcher.ts';
import { markerOf, type Producer } from './record-batch.ts';

export interface KafkaTransaction extends Producer {
  transactionalId: string;
  /** Its last record. The producer's next marker after that says how the transaction ended. */
  last: Partition & { offset: number };
}

export interface TransactionSettings {
  prefix: string;
  timeoutMs: number;
  onLost: 'fail' | 'warn';
}

/** The coordinator gives these for a transaction that expired, and also for one that was committed and succeeded. */
const OVER = ['INVALID_PRODUCER_EPOCH', 'PRODUCER_FENCED', 'INVALID_TXN_STATE', 'INVALID_PRODUCER_ID_MAPPING'];

export class Transactions {
  readonly #cluster: Cluster;
  readonly #ctx: SubtaskContext;
  readonly #settings: TransactionSettings;
  readonly #family: string;
  readonly #own: string;
  readonly #free: string[] = [];
  #slots = 0;
  #open: { producer: Producer & { transactionalId: string }; partitions: Set<string> } | undefined;

  constructor(cluster: Cluster, ctx: SubtaskContext, settings: TransactionSettings) {
    this.#cluster = cluster;
    this.#ctx = ctx;
    this.#settings = settings;
    this.#family = `${settings.prefix}-${ownerOf(ctx)}-`;
    this.#own = `${this.#family}${ctx.job.epoch}-${ctx.subtask.index}-`;
  }

  /** Begins a transaction if none is open, and adds the partitions to it. */
  async enlist(partitions: Partition[]): Promise<Producer> {
    const cluster = this.#cluster;
    const { producer, partitions: added } = await this.begin();
    const fresh = partitions.filter(({ topic, partition }) => added.size < added.add(`${topic}:${partition}`).size);
    if (fresh.length === 0) return producer;
    const { transactionalId: id, producerId, producerEpoch } = producer;
    const topics = Array.from(
      Map.groupBy(fresh, ({ topic }) => topic),
      ([name, own]) => ({ name, partitions: own.map(({ partition }) => partition) }),
    );
    await cluster.callAsProducer(`add to the transaction ${id}`, async () => {
      const transaction = { transactionalId: id, producerId, producerEpoch, verifyOnly: false, topics };
      await cluster.library.addPartitionsToTxnV1.api.async(await cluster.coordinator('transaction', id), [transaction]);
    });
    return producer;
  }

  async begin() {
    if (this.#open) return this.#open;
    // The slot that was committed last may still be writing its markers.
    const transactionalId = this.#free.length > 1 ? this.#free.shift()! : `${this.#own}${this.#slots++}`;
    const { producerId, producerEpoch } = await this.#claim(transactionalId);
    return (this.#open = { producer: { transactionalId, producerId, producerEpoch }, partitions: new Set<string>() });
  }

  /** Hands the open transaction over to a checkpoint, unless it is empty. All its records must be acknowledged. */
  prepare(last: KafkaTransaction['last'] | undefined): KafkaTransaction | undefined {
    if (!this.#open || this.#open.partitions.size === 0) return undefined;
    const { producer } = this.#open;
    this.#open = undefined;
    return { ...producer, last: last! };
  }

  async commit(transaction: KafkaTransaction): Promise<void> {
    const id = transaction.transactionalId;
    const isOver = await this.#cluster.service.call(`commit the transaction ${id}`, () =>
      this.#end(transaction, true).then(
        () => false,
        (error) => OVER.includes(errorName(error) ?? '') || Promise.reject(error),
      ),
    );
    if (isOver) await this.#confirm(transaction);
    if (id.startsWith(this.#own)) this.#free.push(id);
  }

  /** One attempt, for a subtask that is closing. A checkpoint cannot hold the open transaction. */
  async abortOpen(): Promise<void> {
    if (this.#open?.partitions.size) await this.#end(this.#open.producer, false);
  }

  /** Aborts what older epochs left open, which holds up every read-committed consumer. */
  async abortStrays(): Promise<void> {
    const { library, service } = this.#cluster;
    const answers = await service.call('list the open transactions, which takes Kafka 3.0 or later', async () => {
      const brokers = await this.#cluster.everyBroker();
      return Promise.all(
        brokers.map((broker) => library.listTransactionsV0.api.async(broker, ['ONGOING'], [], -1n, null)),
      );
    });
    for (const { transactionalId: id } of answers.flatMap(({ transactionStates }) => transactionStates)) {
      if (id.startsWith(this.#family) && parseInt(id.slice(this.#family.length)) < this.#ctx.job.epoch)
        await this.#claim(id);
    }
  }

  /** Raises the id's producer epoch, which aborts its open transaction and fences its former user. */
  #claim(id: string): Promise<{ producerId: bigint; producerEpoch: number }> {
    const cluster = this.#cluster;
    return cluster.service.call(`begin the transaction ${id}`, async () => {
      const coordinator = await cluster.coordinator('transaction', id);
      return cluster.library.initProducerIdV1.api
        .async(coordinator, id, this.#settings.timeoutMs, -1n, -1)
        .catch((error) => {
          if (errorName(error) !== 'INVALID_TRANSACTION_TIMEOUT') throw error;
          throw new JobError(`Kafka allows no transactionTimeout of ${this.#settings.timeoutMs} ms.`, {
            code: 'InvalidOption',
            fix: "Lower it, or raise the brokers' transaction.max.timeout.ms.",
          });
        });
    });
  }

  async #end({ transactionalId: id, producerId, producerEpoch }: Producer, commit: boolean): Promise<void> {
    const coordinator = await this.#cluster.coordinator('transaction', id!);
    await this.#cluster.library.endTxnV1.api.async(coordinator, id!, producerId, producerEpoch, commit);
  }

  async #confirm(transaction: KafkaTransaction): Promise<void> {
    const { topic, partition, offset } = transaction.last;
    const name = `The Kafka transaction ${transaction.transactionalId}, which wrote offset ${offset} of topic ${topic}, partition ${partition},`;
    const marker = await this.#markerAfter(transaction);
    if (marker === 'commit') return;
    if (!marker) return this.#ctx.log.warn(`${name} is over, and retention has removed the sign of how it ended.`);
    const message = `${name} was aborted before it could be committed, so its records are lost.`;
    if (this.#settings.onLost === 'warn') return this.#ctx.log.error(message);
    throw new JobError(message, {
      code: 'TransactionLost',
      fix: "The job was down for longer than transactionTimeout. Restore an older snapshot to write them again, or set onLost: 'warn' to go on without them.",
    });
  }

  async #markerAfter({ last, producerId }: KafkaTransaction): Promise<'commit' | 'abort' | undefined> {
    const { library, service } = this.#cluster;
    const fetcher = new Fetcher(this.#cluster, false);
    let isKept = false;
    for (let { offset } = last; ;) {
      const fetched = await service.call(`find how a transaction in topic ${last.topic} ended`, () =>
        fetcher.fetch(last, offset, true).then(
          (found) =>
            found.next === offset && isKept ? Promise.reject(new Error('its marker is not written yet')) : found,
          (error) => (errorName(error) === 'OFFSET_OUT_OF_RANGE' ? undefined : Promise.reject(error)),
        ),
      );
      if (!fetched || fetched.next === offset) return undefined;
      const own = fetched.batches.filter((batch) => batch.producerId === Number(producerId));
      isKept ||= own.some(({ lastOffset }) => lastOffset === last.offset);
      const marker = own.map((batch) => markerOf(batch, library)).find(Boolean);
      if (marker) return marker;
      offset = fetched.next;
    }
  }
}
