// Exactly-once for a service that cannot hold a transaction over a restart. The batches wait in the checkpoint, and
// each is then applied in one atomic step together with its number, so the service itself knows what it has had.
import { randomBytes } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { JobError, type SinkContext, type SinkWriter } from '../../api/index.ts';
import { type ObjectStore, openStore } from '../../storage/index.ts';
import { Batcher, type BatchLimits } from './batcher.ts';
import { ownerOf } from './names.ts';

/** Numbers rise by one for each batch of a writer, from 1. */
export interface Mark {
  writer: string;
  sequence: number;
}

export interface BatchTarget<Item> {
  /** With a mark, it must skip a batch whose number is not above the writer's last, and store the number. */
  apply(items: Item[], mark?: Mark): Promise<void>;
  /** The last number that was stored for the writer, or 0. */
  applied(writer: string): Promise<number>;
  /** A flatter form of a batch, for the time that it waits: most of the cost of storing it is by the object. */
  packing?: { pack(items: Item[]): unknown[]; unpack(packed: unknown[]): Item[] };
  close(): void;
}

export interface JournalTransaction {
  writer: string;
  /** Each holds the batches up to the number `last`: in itself, or in the job's storage when they are many. */
  parts: { last: number; batches?: Uint8Array[]; key?: string }[];
}

const INLINE_BYTES = 4 << 20;

class Journal<Item> {
  readonly #ctx: SinkContext;
  readonly #target: BatchTarget<Item>;
  readonly #writer: string;
  readonly #folder: string;
  readonly #store: ObjectStore;
  #parts: JournalTransaction['parts'] = [];
  #batches: Uint8Array[] = [];
  #bytes = 0;
  #sequence = 0;

  constructor(ctx: SinkContext, target: BatchTarget<Item>) {
    this.#ctx = ctx;
    this.#target = target;
    this.#folder = `outbox/${ownerOf(ctx)}/`;
    this.#writer = `${ownerOf(ctx)}-${ctx.job.epoch}-${ctx.subtask.index}-${randomBytes(4).toString('hex')}`;
    this.#store = openStore(ctx.storage);
  }

  async append(items: Item[]): Promise<void> {
    this.#batches.push(serialize(this.#target.packing?.pack(items) ?? items));
    this.#sequence++;
    if ((this.#bytes += this.#batches.at(-1)!.length) < INLINE_BYTES) return;
    const key = `${this.#folder}${this.#ctx.job.epoch}/${this.#writer}-${this.#sequence}`;
    this.#parts.push({ last: this.#sequence, key });
    await this.#store.put(key, serialize(this.#takeBatches()), this.#ctx);
  }

  prepare(): JournalTransaction | undefined {
    if (this.#batches.length > 0) this.#parts.push({ last: this.#sequence, batches: this.#takeBatches() });
    return this.#parts.length > 0 ? { writer: this.#writer, parts: this.#parts.splice(0) } : undefined;
  }

  async commit({ writer, parts }: JournalTransaction): Promise<void> {
    for (const { last, batches: inline, key } of parts) {
      const stored = key && (await this.#store.get(key, this.#ctx));
      const batches: Uint8Array[] | undefined = stored ? deserialize(stored) : inline;
      if (!batches && (await this.#target.applied(writer)) < last) {
        throw new JobError(
          `The snapshot holds records that the service has not had, but ${this.#store.url}/${key} is gone.`,
          {
            code: 'OutputLost',
            fix: 'Restore the job in the storage where it ran, or from a savepoint that a stop took.',
          },
        );
      }
      if (batches) await this.#apply(batches, writer, last - batches.length + 1);
      if (key) await this.#store.delete([key], this.#ctx);
    }
  }

  async removeStale(): Promise<void> {
    const isStale = (key: string) => parseInt(key.slice(this.#folder.length)) < this.#ctx.job.epoch;
    const stored = await this.#store.list(this.#folder, this.#ctx);
    await this.#store.delete(stored.map(({ key }) => key).filter(isStale), this.#ctx);
  }

  close(): void {
    this.#store.close();
  }

  async #apply(batches: Uint8Array[], writer: string, first: number): Promise<void> {
    for (const [index, bytes] of batches.entries()) {
      const packed = deserialize(bytes);
      await this.#target.apply(this.#target.packing?.unpack(packed) ?? packed, { writer, sequence: first + index });
    }
  }

  #takeBatches(): Uint8Array[] {
    this.#bytes = 0;
    return this.#batches.splice(0);
  }
}

/** A writer that sends batches at once, or with `isExact` once their checkpoint is complete. `fill` adds a record's items. */
export function batchWriter<T, Item>(
  ctx: SinkContext,
  target: BatchTarget<Item>,
  { limits, isExact }: { limits: BatchLimits; isExact: boolean },
  fill: (record: T, batcher: Batcher<Item>) => void,
): SinkWriter<T, JournalTransaction> {
  const journal = new Journal(ctx, target);
  const batcher = isExact
    ? new Batcher<Item>(ctx, { ...limits, everyMs: Infinity }, (items) => journal.append(items))
    : new Batcher<Item>(ctx, limits, (items) => target.apply(items));
  return {
    start: () => (isExact && ctx.subtask.index === 0 ? journal.removeStale() : undefined),
    write(records) {
      for (const record of records) fill(record, batcher);
      return batcher.relieve();
    },
    prepare: () => batcher.flush().then(() => journal.prepare()),
    commit: (transaction) => journal.commit(transaction),
    close() {
      batcher.close();
      journal.close();
      target.close();
    },
  };
}
