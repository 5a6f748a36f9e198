import { Encoder } from '../codec/encoder.ts';
import { ESCAPE } from '../codec/tags.ts';
import { explain } from '../codec/unsupported.ts';
import { type Batch, Mark, MAX_RECORDS } from './batch.ts';
import type { Flow } from './flow.ts';

const MAX_BYTES = 32 << 10;
const MAX_MARKS = 3 * 1024;

/** The sending end of a channel. It sends a batch only against a credit, and holds its task while it has none. */
abstract class CreditedChannel<Sealed> {
  protected count = 0;
  protected limit = 16;
  protected marks: number[] = [];
  private credits: number;
  private readonly flow: Flow;
  private readonly transmit: (batch: Sealed) => void;
  private readonly backlog: Sealed[] = [];

  constructor(flow: Flow, credits: number, transmit: (batch: Sealed) => void) {
    this.flow = flow;
    this.transmit = transmit;
    this.credits = credits;
  }

  /** The channel may keep `value` only if it `keepsValues`. */
  abstract write(value: unknown, timestamp: number): void;
  abstract readonly keepsValues: boolean;
  protected abstract takeBatch(): Sealed;

  mark(kind: Mark, value: number): void {
    const { marks } = this;
    const last = marks.length - 3;
    const replaces = kind === Mark.periodicWatermark && marks[last + 1] === kind && marks[last] === this.count;
    if (replaces) marks[last + 2] = value;
    else marks.push(this.count, kind, value);
    if (kind >= Mark.barrier || marks.length >= MAX_MARKS) this.seal();
  }

  /** Whether a flush would send nothing but a watermark that can wait a little. */
  get holdsOnlyWatermark(): boolean {
    return this.count === 0 && this.marks.length === 3 && this.marks[1] === Mark.periodicWatermark;
  }

  /** Sends a batch that is not full. Without credit it goes on filling. */
  flush(): void {
    if (this.credits > 0 && (this.count > 0 || this.marks.length > 0)) this.seal();
  }

  /** `wanted` is the size of batch that the receiver asks for. */
  credit(wanted: number): void {
    this.limit = Math.min(wanted, this.limit * 2);
    const waiting = this.backlog.shift();
    this.credits++;
    if (waiting === undefined) {
      if (this.count > 0 || this.marks.length > 0) this.flow.wake();
      return;
    }
    this.send(waiting);
    if (this.backlog.length === 0) this.flow.release('output');
  }

  protected seal(): void {
    const batch = this.takeBatch();
    this.count = 0;
    this.marks = [];
    if (this.credits > 0) this.send(batch);
    else if (this.backlog.push(batch) === 1) this.flow.hold('output');
  }

  private send(batch: Sealed): void {
    this.credits--;
    this.transmit(batch);
  }
}

/** To a task of the same slot. */
export class LocalOutChannel extends CreditedChannel<Batch> {
  readonly keepsValues = true;
  private values: unknown[] = [];
  private readonly timestamps = new Float64Array(MAX_RECORDS);

  write(value: unknown, timestamp: number): void {
    this.values[this.count] = value;
    this.timestamps[this.count] = timestamp;
    if (++this.count >= this.limit) this.seal();
  }

  protected takeBatch(): Batch {
    const { count, marks, values } = this;
    this.values = new Array(Math.min(this.limit, 2 * count));
    return { count, marks, values, timestamps: this.timestamps.slice(0, count) };
  }
}

/**
 * To another slot. A batch is its new shapes, its count, its marks, then its records. ESCAPE and a float come before a
 * record whose timestamp differs from the last.
 */
export class RemoteOutChannel extends CreditedChannel<Uint8Array> {
  readonly keepsValues = false;
  private readonly records = new Encoder();
  private readonly head = new Encoder(this.records.table);
  private shapesSent = 0;
  private lastTimestamp = NaN;

  write(value: unknown, timestamp: number): void {
    const records = this.records;
    const last = this.lastTimestamp;
    if (timestamp !== last && (timestamp === timestamp || last === last)) {
      records.float(ESCAPE, timestamp);
      this.lastTimestamp = timestamp;
    }
    const start = records.length;
    try {
      records.value(value, 0);
    } catch (error) {
      // A user's function may catch this, and go on.
      records.length = start;
      throw explain(error, value, 'record');
    }
    if (++this.count >= this.limit || records.length >= MAX_BYTES) this.seal();
  }

  protected takeBatch(): Uint8Array {
    const { head, records } = this;
    head.reset();
    head.shapes(this.shapesSent);
    this.shapesSent = head.table.shapes.length;
    head.count(this.count);
    head.value(this.marks, 0);
    const batch = Buffer.concat([head.written(), records.written()]);
    records.reset();
    return batch;
  }
}

export type OutChannel = LocalOutChannel | RemoteOutChannel;
