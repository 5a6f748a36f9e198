import type { Value } from '../types/types.ts';
import { asBuffer } from './text.ts';

/** Text that is the same exactly for equal values of one type. It is part of stored keys, so it never changes. */
export function identityOf(value: Value): string {
  if (typeof value === 'string') return `${value.length}'${value}`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(identityOf).join()}]`;
  if (value instanceof Map) return `{${[...value].map(identityOf).sort().join()}}`;
  return `x${asBuffer(value).toString('hex')}`;
}

/** Orders two values of one type. NULL comes first and NaN last. */
export function compareValues(a: Value, b: Value): number {
  if (a === b) return 0;
  if (a === null || b === null) return a === null ? -1 : 1;
  if (typeof a !== 'object') return a < b ? -1 : a > b ? 1 : Number(a !== a) - Number(b !== b);
  if (a instanceof Map) return compareValues(identityOf(a), identityOf(b));
  for (let index = 0; index < a.length && index < b.length; index++) {
    const order = compareValues(a[index], b[index]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** The first index whose item comes after `item`, so that equals keep their order of arrival. */
export function upperBound<T>(sorted: readonly T[], item: T, compare: (a: T, b: T) => number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compare(sorted[middle], item) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
