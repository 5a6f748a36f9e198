import type { Duration, SubtaskContext } from '../../api/index.ts';
import { checkOptions, positiveMillis, type Size, toBytes, wholeNumber } from './options.ts';

/** A batch is sent when it has this many `records`, has about this many `bytes`, or is `every` old. */
export interface BatchOptions {
  records?: number;
  bytes?: Size;
  every?: Duration;
}

export interface BatchLimits {
  records: number;
  bytes: number;
  everyMs: number;
}

export function batchLimits(options: BatchOptions = {}, every: Duration = '100ms'): BatchLimits {
  checkOptions('batch', options, 'records bytes every');
  return {
    records: wholeNumber(options.records ?? 1000, "A batch's size"),
    bytes: toBytes(options.bytes ?? '2mb', "A batch's bytes"),
    everyMs: positiveMillis(options.every ?? every, "A batch's every"),
  };
}

/** Sends batches in order, one at a time, while the next one fills. After a failure it sends no more. */
export class Batcher<Item> {
  readonly #ctx: SubtaskContext;
  readonly #limits: BatchLimits;
  readonly #send: (items: Item[]) => Promise<void>;
  #items: Item[] = [];
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #beforeLast: Promise<void> = Promise.resolve();
  #last: Promise<void> = Promise.resolve();

  constructor(ctx: SubtaskContext, limits: BatchLimits, send: (items: Item[]) => Promise<void>) {
    this.#ctx = ctx;
    this.#limits = limits;
    this.#send = send;
  }

  add(item: Item, bytes: number): void {
    if (this.#items.push(item) >= this.#limits.records || (this.#bytes += bytes) >= this.#limits.bytes) this.#seal();
  }

  /** Call it after a run of `add`s. It waits until at most one full batch is left. */
  relieve(): Promise<void> {
    const { everyMs } = this.#limits;
    if (this.#items.length > 0 && everyMs < 2 ** 31) this.#timer ??= setTimeout(() => this.#seal(), everyMs);
    return this.#beforeLast;
  }

  flush(): Promise<void> {
    this.#seal();
    return this.#last;
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #seal(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    this.#bytes = 0;
    this.#beforeLast = this.#last;
    this.#last = this.#last.then(() => this.#send(items));
    this.#last.catch((error) => this.#ctx.signal.aborted || this.#ctx.fail(error));
  }
}
