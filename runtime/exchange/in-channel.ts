import { specialise } from '../base/specialise.ts';
import { Decoder } from '../codec/decoder.ts';
import { ESCAPE } from '../codec/tags.ts';
import { type Batch, type Mark, MAX_RECORDS } from './batch.ts';
import type { Flow } from './flow.ts';

/** A batch should take about this long to work through, so that a barrier never queues behind much. */
const BATCH_MS = 15;
/** The cost of a record is judged over about this many. */
const REMEMBERED_RECORDS = 8192;

/** Lets an operator with much state see its next records, so that it can fetch their entries together. */
export interface LookAhead {
  isWanted(): boolean;
  /** Says how far it has looked. */
  look(values: unknown[], from: number, to: number): number;
}

/** Passes records on from `at` until `end` or a hold, and says where it stopped. */
type Pump = (channel: InChannel, batch: Batch, at: number, end: number) => number;

function pumpTemplate(flow: Flow, push: (value: unknown) => void, escape: number): Pump {
  return (channel, { values, timestamps }, at, end) => {
    const { decoder } = channel;
    let timestamp = values === undefined ? channel.lastTimestamp : NaN;
    for (; at < end && flow.holds === 0; at++) {
      let value;
      if (values !== undefined) {
        value = values[at];
        timestamp = timestamps![at];
      } else {
        if (decoder.skip(escape)) timestamp = decoder.float();
        value = decoder.value();
      }
      flow.timestamp = timestamp;
      push(value);
    }
    if (values === undefined) channel.lastTimestamp = timestamp;
    return at;
  };
}

/** One for all the channels of an edge. */
export function createPump(flow: Flow, push: (value: unknown) => void): Pump {
  return specialise(pumpTemplate)(flow, push, ESCAPE);
}

/** The receiving end of a channel. Unless it looks ahead, records are decoded one at a time, so each dies young. */
export class InChannel {
  readonly decoder: Decoder = new Decoder();
  lastTimestamp = NaN;
  /** The number of the mark that `takeMark` gave last. */
  markValue = 0;
  private readonly pump: Pump;
  private readonly lookAhead: LookAhead | undefined;
  private readonly flow: Flow;
  private readonly returnCredit: (wanted: number) => void;
  private readonly queue: (Batch | Uint8Array)[] = [];
  private batch: Batch | undefined;
  private at = 0;
  private markAt = 0;
  private openedAt = 0;
  private recentMs = 0;
  private recentRecords = 0;

  constructor(flow: Flow, pump: Pump, lookAhead: LookAhead | undefined, returnCredit: (wanted: number) => void) {
    this.flow = flow;
    this.pump = pump;
    this.lookAhead = lookAhead;
    this.returnCredit = returnCredit;
  }

  get hasInput(): boolean {
    return this.batch !== undefined || this.queue.length > 0;
  }

  /** Whether it is partway through a batch. */
  get isReading(): boolean {
    return this.batch !== undefined;
  }

  receive(batch: Batch | Uint8Array): void {
    this.queue.push(batch);
    this.flow.wake();
  }

  /** Passes on up to `most` of the records before the next mark, and says how many. Needs `hasInput`. */
  readRecords(most: number): number {
    const batch = (this.batch ??= this.openNext());
    const from = this.at;
    const end = this.markAt < batch.marks.length ? batch.marks[this.markAt] : batch.count;
    const limit = Math.min(end, from + most);
    const ahead = batch.values !== undefined && this.lookAhead?.isWanted() ? this.lookAhead : undefined;
    while (this.at < limit && this.flow.holds === 0) {
      this.at = this.pump(this, batch, this.at, ahead ? ahead.look(batch.values!, this.at, limit) : limit);
    }
    this.closeIfRead(batch);
    return this.at - from;
  }

  /** The mark that is next, if no record comes before it. */
  takeMark(): Mark | undefined {
    const { batch } = this;
    if (batch === undefined || batch.marks[this.markAt] !== this.at) return undefined;
    const kind = batch.marks[this.markAt + 1] as Mark;
    this.markValue = batch.marks[this.markAt + 2];
    this.markAt += 3;
    this.closeIfRead(batch);
    return kind;
  }

  private openNext(): Batch {
    const next = this.queue.shift()!;
    this.at = this.markAt = 0;
    this.openedAt = performance.now();
    if (!(next instanceof Uint8Array)) return next;
    const { decoder } = this;
    decoder.open(next);
    decoder.shapes();
    const [count, marks] = [decoder.count(), decoder.value() as number[]];
    if (!this.lookAhead?.isWanted()) return { count, marks, values: undefined, timestamps: undefined };
    const values = new Array<unknown>(count);
    const timestamps = new Float64Array(count);
    for (let at = 0; at < count; at++) {
      if (decoder.skip(ESCAPE)) this.lastTimestamp = decoder.float();
      timestamps[at] = this.lastTimestamp;
      values[at] = decoder.value();
    }
    return { count, marks, values, timestamps };
  }

  private closeIfRead(batch: Batch): void {
    if (this.at < batch.count || this.markAt < batch.marks.length) return;
    this.batch = undefined;
    const kept = 1 - (batch.count + 1) / REMEMBERED_RECORDS;
    this.recentMs = this.recentMs * kept + performance.now() - this.openedAt;
    this.recentRecords = this.recentRecords * kept + batch.count + 1;
    this.returnCredit(Math.min(MAX_RECORDS, Math.ceil((BATCH_MS * this.recentRecords) / this.recentMs)));
  }
}
