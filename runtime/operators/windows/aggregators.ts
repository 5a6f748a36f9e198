import { JobError } from '../../base/errors.ts';

/**
 * `add` and `merge` return the accumulator, and may change their first argument. Giving `merge` declares that order
 * does not matter, so the engine may share work between sliding windows, and aggregate before the shuffle.
 */
export interface Aggregator<In, Acc, Out> {
  create(): Acc;
  add(acc: Acc, value: In): Acc;
  merge?(into: Acc, other: Acc): Acc;
  result(acc: Acc): Out;
}

const builtIn = new WeakMap<object, string>();

/** Built-in aggregators keep no record, so records need not be copied for them. The text says what one computes. */
export function describeBuiltIn(aggregator: object): string | undefined {
  return builtIn.get(aggregator);
}

function known<In, Acc, Out>(description: string, aggregator: Aggregator<In, Acc, Out>): Aggregator<In, Acc, Out> {
  builtIn.set(Object.freeze(aggregator), description);
  return aggregator;
}

function checked(name: string, value: unknown): number {
  if (typeof value === 'number') return value;
  throw new JobError(`The function given to ${name} returned ${value == null ? value : `a ${typeof value}`}.`, {
    code: 'InvalidField',
    fix: 'It must return a number for every record: check the field name, and convert text with Number.',
  });
}

export function count(): Aggregator<unknown, number, number> {
  return known('count', { create: () => 0, add: (n) => n + 1, merge: (a, b) => a + b, result: (n) => n });
}

/** `lost` is what rounding has cost `total`, so that the order of the values all but never shows in the result. */
export interface Total {
  total: number;
  lost: number;
  count: number;
}

function addTo(acc: Total, value: number, lost: number, count: number): Total {
  const total = acc.total + value;
  acc.lost += lost + (Math.abs(acc.total) >= Math.abs(value) ? acc.total - total + value : value - total + acc.total);
  acc.total = total;
  acc.count += count;
  return acc;
}

function totals<T>(name: string, read: (value: T) => number, result: (sum: number, count: number) => number) {
  return known<T, Total, number>(`${name} ${read}`, {
    create: () => ({ total: 0, lost: 0, count: 0 }),
    add: (acc, value) => addTo(acc, checked(name, read(value)), 0, 1),
    merge: (into, other) => addTo(into, other.total, other.lost, other.count),
    result: ({ total, lost, count }) => result(Number.isFinite(total) ? total + lost : total, count),
  });
}

export function sum<T>(read: (value: T) => number): Aggregator<T, Total, number> {
  return totals('sum', read, (total) => total);
}

export function average<T>(read: (value: T) => number): Aggregator<T, Total, number> {
  return totals('average', read, (total, count) => total / count);
}

function extreme<T>(name: 'min' | 'max', read: (value: T) => number): Aggregator<T, number, number> {
  const pick = Math[name];
  return known(`${name} ${read}`, {
    create: () => (name === 'min' ? Infinity : -Infinity),
    add: (best, value) => pick(best, checked(name, read(value))),
    merge: (a, b) => pick(a, b),
    result: (best) => best,
  });
}

export function min<T>(read: (value: T) => number): Aggregator<T, number, number> {
  return extreme('min', read);
}

export function max<T>(read: (value: T) => number): Aggregator<T, number, number> {
  return extreme('max', read);
}
