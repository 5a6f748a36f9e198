import type { Decoder } from '../codec/decoder.ts';
import type { Encoder } from '../codec/encoder.ts';
import { explain } from '../codec/unsupported.ts';

export type TimeDomain = 'event' | 'processing';

/** A wake time. Entries that wake together share one, which saves each a boxed number and the read of it. */
export class Wake {
  readonly time: number;
  /** Filled by the index. */
  entries: Entry[] | undefined = undefined;

  constructor(time: number) {
    this.time = time;
  }
}

/** All that one operator keeps for one key, so a record costs one lookup however many states and timers it uses. */
export class Entry {
  readonly key: unknown;
  readonly hash: number;
  /** The next in its hash bucket. A removed entry points to itself. */
  next: Entry | undefined = undefined;
  /** The generation of the store in which it was last handed out. */
  stamp = 0;
  /** Slot 0, and the slots after it. What they mean is up to the operator. */
  value: unknown = undefined;
  rest: unknown[] | undefined = undefined;
  /** When the operator wants to see it again: at or before its first timer. */
  eventWake: Wake | undefined = undefined;
  clockWake: Wake | undefined = undefined;

  constructor(key: unknown, hash: number) {
    this.key = key;
    this.hash = hash;
  }

  slot(index: number): unknown {
    return index === 0 ? this.value : this.rest?.[index - 1];
  }

  setSlot(index: number, value: unknown): void {
    const { rest } = this;
    if (index === 0) this.value = value;
    else if (rest !== undefined && index <= rest.length) rest[index - 1] = value;
    else if (value !== undefined) this.addSlot(index, value);
  }

  /** An array that grew by itself would take room for 16 more slots. */
  private addSlot(index: number, value: unknown): void {
    const { rest } = this;
    const longer = new Array<unknown>(index);
    if (rest !== undefined) for (let i = 0; i < rest.length; i++) longer[i] = rest[i];
    longer[index - 1] = value;
    this.rest = longer;
  }

  /** Frees the room of the later slots, if they hold nothing. */
  shrink(): void {
    if (this.restIsEmpty()) this.rest = undefined;
  }

  isEmpty(): boolean {
    return this.value === undefined && this.restIsEmpty();
  }

  private restIsEmpty(): boolean {
    const rest = this.rest;
    if (rest !== undefined) for (let i = 0; i < rest.length; i++) if (rest[i] !== undefined) return false;
    return true;
  }
}

const HAS_REST = 1;
const HAS_EVENT_WAKE = 2;
const HAS_CLOCK_WAKE = 4;

/** Operators wrap a user's value in a few levels of their own, which must not count against the limit. */
const WRAPPING_DEPTH = -8;

export function writeEntry(encoder: Encoder, entry: Entry): void {
  const { rest, eventWake, clockWake } = entry;
  try {
    encoder.value(entry.key, 0);
    encoder.byte(
      (rest === undefined ? 0 : HAS_REST) |
        (eventWake === undefined ? 0 : HAS_EVENT_WAKE) |
        (clockWake === undefined ? 0 : HAS_CLOCK_WAKE),
    );
    encoder.value(entry.value, WRAPPING_DEPTH);
    if (rest !== undefined) encoder.value(rest, WRAPPING_DEPTH);
    if (eventWake !== undefined) encoder.number(eventWake.time);
    if (clockWake !== undefined) encoder.number(clockWake.time);
  } catch (error) {
    throw explain(error, rest === undefined ? entry.value : [entry.value, ...rest], 'state');
  }
}

export function readEntry(decoder: Decoder, hashOf: (key: unknown) => number): Entry {
  const key = decoder.value();
  const entry = new Entry(key, hashOf(key));
  const flags = decoder.bytes[decoder.at++];
  entry.value = decoder.value();
  if (flags & HAS_REST) entry.rest = decoder.value() as unknown[];
  if (flags & HAS_EVENT_WAKE) entry.eventWake = new Wake(decoder.value() as number);
  if (flags & HAS_CLOCK_WAKE) entry.clockWake = new Wake(decoder.value() as number);
  return entry;
}
