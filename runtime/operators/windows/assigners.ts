import { type Duration, toMillis } from '../../base/duration.ts';
import { JobError } from '../../base/errors.ts';
import type { TimeDomain } from '../../state/entry.ts';

/** `end` is excluded. The global window is from -Infinity to Infinity. */
export interface Window {
  start: number;
  end: number;
}

export interface AlignedAssigner {
  kind: 'aligned';
  size: number;
  slide: number;
  offset: number;
  time: TimeDomain;
}

export type WindowAssigner<T = unknown> =
  | AlignedAssigner
  | { kind: 'session'; gap: number | ((value: T) => Duration); time: TimeDomain }
  | { kind: 'global'; time: TimeDomain };

export interface AlignedOptions {
  offset?: Duration;
  time?: TimeDomain;
}

const invalid = (message: string, fix: string): JobError => new JobError(message, { code: 'InvalidWindow', fix });

export function positiveMillis(duration: Duration, what: string): number {
  const ms = toMillis(duration, what);
  if (Number.isSafeInteger(ms) && ms > 0) return ms;
  throw invalid(`${what} is ${ms} ms.`, 'Give a whole number of milliseconds above zero.');
}

export function checkDomain(time: TimeDomain = 'event'): TimeDomain {
  if (time === 'event' || time === 'processing') return time;
  throw invalid(`The time of a window is "${time}".`, "Use 'event' or 'processing'.");
}

export function sliding(size: Duration, slide: Duration, options: AlignedOptions = {}): WindowAssigner {
  const sizeMs = positiveMillis(size, 'The size of a window');
  const slideMs = positiveMillis(slide, 'The slide of a window');
  const offset = toMillis(options.offset ?? 0, 'The offset of a window');
  if (!Number.isInteger(offset) || Math.abs(offset) >= slideMs) {
    throw invalid(
      `The offset of a window is ${offset} ms.`,
      `Give whole milliseconds, less than ${slideMs} either way.`,
    );
  }
  return { kind: 'aligned', size: sizeMs, slide: slideMs, offset, time: checkDomain(options.time) };
}

export function tumbling(size: Duration, options: AlignedOptions = {}): WindowAssigner {
  return sliding(size, size, options);
}

export function session<T = unknown>(
  gap: Duration | ((value: T) => Duration),
  options: { time?: TimeDomain } = {},
): WindowAssigner<T> {
  const checked = typeof gap === 'function' ? gap : positiveMillis(gap, 'The gap of a session');
  return { kind: 'session', gap: checked, time: checkDomain(options.time) };
}

/** One endless window. It fires only by a trigger. */
export function globalWindow(): WindowAssigner {
  return { kind: 'global', time: 'event' };
}

/** The latest multiple of `step` after `offset` that is at or before `time`. `%` would be wrong below zero. */
export function floorTo(time: number, step: number, offset: number): number {
  return Math.floor((time - offset) / step) * step + offset;
}

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/** Cuts time into slices that no window's edge crosses. */
export class Slicing {
  readonly size: number;
  readonly slide: number;
  readonly width: number;
  private readonly offset: number;

  constructor({ size, slide, offset }: AlignedAssigner) {
    this.size = size;
    this.slide = slide;
    this.offset = offset;
    this.width = gcd(size, slide);
  }

  /** Slices are numbered, since V8 keeps a small integer unboxed. */
  sliceOf(time: number): number {
    const slice = Math.floor((time - this.offset) / this.width);
    return (slice | 0) === slice ? slice | 0 : slice;
  }

  startOf(slice: number): number {
    return slice * this.width + this.offset;
  }

  /** The first end of a window that lies after `time`. */
  endAfter(time: number): number {
    return floorTo(time, this.slide, this.offset + this.size) + this.slide;
  }

  /** The end of the last window that starts by `time`. It is not after `time` if that falls between two windows. */
  lastEnd(time: number): number {
    return floorTo(time, this.slide, this.offset) + this.size;
  }
}
