import type { Duration } from '../../base/duration.ts';
import { positiveMillis, type Window } from './assigners.ts';
import { positiveCount } from './triggers.ts';

export interface WindowElement<T> {
  value: T;
  timestamp: number;
}

type Evict<T> = <Element extends WindowElement<T>>(elements: Element[], window: Window) => Element[];

/** Each gives the elements that stay in the window, before or after its function runs. */
export interface Evictor<T = unknown> {
  before?: Evict<T>;
  after?: Evict<T>;
}

export interface EvictorOptions {
  after?: boolean;
}

const evictor = <T>({ after }: EvictorOptions, evict: Evict<T>): Evictor<T> =>
  after ? { after: evict } : { before: evict };

/** Keeps the last `count`. */
export function countEvictor(count: number, options: EvictorOptions = {}): Evictor {
  positiveCount(count, 'The count of a window');
  return evictor(options, (elements) => elements.slice(-count));
}

/** Keeps those that are less than `keep` older than the newest. */
export function timeEvictor(keep: Duration, options: EvictorOptions = {}): Evictor {
  const keepMs = positiveMillis(keep, 'The time of an evictor');
  return evictor(options, (elements) => {
    const newest = elements.reduce((time, { timestamp }) => Math.max(time, timestamp), -Infinity);
    return elements.filter(({ timestamp }) => !(timestamp <= newest - keepMs));
  });
}

/** Keeps those that are less than `threshold` from the last. */
export function deltaEvictor<T>(
  threshold: number,
  delta: (value: T, last: T) => number,
  options: EvictorOptions = {},
): Evictor<T> {
  return evictor<T>(options, (elements) =>
    elements.filter(({ value }) => delta(value, elements.at(-1)!.value) < threshold),
  );
}
