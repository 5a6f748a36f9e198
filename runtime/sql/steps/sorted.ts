// Rows that operators keep in order.
import { upperBound } from '../values/compare.ts';
import type { Row } from './changes.ts';
import type { Comparator } from './packed.ts';

export interface Timed {
  time: number;
  row: Row;
}

/** How many of the items are at or before `time`. */
export function countUpTo(sorted: readonly { time: number }[], time: number): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >> 1;
    if (sorted[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function insertByTime<T extends Timed>(sorted: T[], item: T): void {
  if (sorted.length === 0 || sorted[sorted.length - 1].time <= item.time) sorted.push(item);
  else sorted.splice(countUpTo(sorted, item.time), 0, item);
}

/** The index of a row that equals `row`, or -1. */
export function findSorted(
  sorted: readonly Row[],
  row: Row,
  compare: Comparator,
  identity: (row: Row) => string,
): number {
  const wanted = identity(row);
  for (let index = upperBound(sorted, row, compare) - 1; index >= 0 && compare(sorted[index], row) === 0; index--) {
    if (identity(sorted[index]) === wanted) return index;
  }
  return -1;
}
