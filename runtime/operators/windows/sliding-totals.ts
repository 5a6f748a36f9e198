import { copyValue } from '../../codec/copy.ts';
import { firstAbove } from '../sorted.ts';
import type { Fold } from './folds.ts';

/**
 * Gives one key's successive windows in a constant number of merges each, on average: older slices are summed up
 * backwards once, and newer ones into a running total. It is a cache, and is dropped when a slice in it changes.
 */
export class SlidingTotals {
  private readonly fold: Fold;
  /** Newest first: a slice's number, and the total from it to the newest of these. */
  private older: { slice: number; total: unknown }[] = [];
  private newer: unknown;
  private newest = -Infinity;

  constructor(fold: Fold) {
    this.fold = fold;
  }

  /** The total of `slices` before the index `end`, as a value of its own. */
  total(slices: unknown[], end: number): unknown {
    const { older } = this;
    while (older.length > 0 && older.at(-1)!.slice < (slices[0] as number)) older.pop();
    if (older.length === 0) {
      for (let at = end - 2; at >= 0; at -= 2) {
        older.push({ slice: slices[at] as number, total: this.plus(copyValue(slices[at + 1]), older.at(-1)?.total) });
      }
      this.newer = undefined;
    } else {
      for (let at = firstAbove(slices, 2, this.newest); at < end; at += 2) {
        this.newer = this.plus(this.newer, slices[at + 1]);
      }
    }
    this.newest = slices[end - 2] as number;
    return this.plus(copyValue(older.at(-1)!.total), this.newer);
  }

  /** Leaves `other` as it is. */
  private plus(into: unknown, other: unknown): unknown {
    if (other === undefined) return into;
    return into === undefined ? copyValue(other) : this.fold.merge!(into, copyValue(other));
  }
}
