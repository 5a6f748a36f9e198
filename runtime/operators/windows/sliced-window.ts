// Tumbling and sliding windows that fire once. A record goes into one slice, however many windows hold it, and an
// entry's value is number, accumulator, number, accumulator for its slices, in order.
import { copyValue } from '../../codec/copy.ts';
import { hashKey } from '../../codec/key.ts';
import type { LookAhead } from '../../exchange/in-channel.ts';
import type { Entry } from '../../state/entry.ts';
import type { EntryHandler } from '../keyed.ts';
import type { Any, Push, Site } from '../operator.ts';
import { firstAbove } from '../sorted.ts';
import { type AlignedAssigner, Slicing } from './assigners.ts';
import type { Partial } from './combiner.ts';
import { SlidingTotals } from './sliding-totals.ts';
import { WindowOperator, type WindowSpec } from './window-operator.ts';

/** A window of more slices than this is not merged from scratch each time. */
const MANY_SLICES = 16;

export class SlicedWindowOperator extends WindowOperator {
  private readonly slicing: Slicing;
  private readonly combined: boolean;
  private readonly totals: WeakMap<Entry, SlidingTotals> | undefined;
  /** In processing time: how many records wait for each window end to be emitted for the first time. */
  private readonly unfired = new Map<number, number>();

  /** If `combined`, its input is what Combiners emit. */
  constructor(site: Site, spec: WindowSpec, combined: boolean) {
    super(site, spec);
    this.slicing = new Slicing(spec.assigner as AlignedAssigner);
    this.combined = combined;
    if (this.slicing.size > MANY_SLICES * this.slicing.slide && !this.fold.holdsRecords) this.totals = new WeakMap();
  }

  override input(index: number, keyOf?: (value: Any) => unknown): Push {
    if (!this.combined) return super.input(index, keyOf);
    return ({ key, acc, count }: Partial) => {
      this.enter();
      const entry = this.store.open(key, hashKey(key));
      const at = this.place(undefined, entry, count);
      const slices = entry.value as unknown[];
      if (at >= 0) slices[at] = slices[at] === undefined ? acc : this.fold.merge!(slices[at], acc);
    };
  }

  override lookAhead(keyOf: ((value: Any) => unknown) | undefined): LookAhead | undefined {
    return super.lookAhead(this.combined ? ({ key }: Partial) => key : keyOf);
  }

  protected handler(input: number): EntryHandler {
    const { fold } = this;
    return (value, entry) => {
      const at = this.place(value, entry, 1);
      const slices = entry.value as unknown[];
      if (at >= 0) slices[at] = fold.add(slices[at], value, input);
    };
  }

  /** The index of the accumulator for the current record, or -1 if no window takes it. */
  private place(value: unknown, entry: Entry, count: number): number {
    const { slicing } = this;
    const time = this.timeOfRecord();
    const slice = slicing.sliceOf(time);
    const firedUpTo = this.isEventTime ? this.currentWatermark + 1 : -Infinity;
    if (!this.isEventTime) this.countUnfired(time);
    const slices = entry.value as unknown[] | undefined;
    let at = 0;
    if (slices !== undefined) {
      if (this.totals !== undefined && time < firedUpTo) this.totals.delete(entry);
      at = firstAbove(slices, 2, slice);
      // A slice is dropped with its last window, so this one is still open.
      if (at > 0 && slices[at - 2] === slice) return at - 1;
    }
    const end = slicing.endAfter(Math.max(time, firedUpTo));
    if (!(end - slicing.size <= time)) {
      this.refuse(value, entry, time, count);
      return -1;
    }
    if (slices === undefined) entry.value = [slice, undefined];
    else if (at === slices.length) slices.push(slice, undefined);
    else slices.splice(at, 0, slice, undefined);
    this.store.wakeBy(entry, this.spec.assigner.time, end - 1);
    return at + 1;
  }

  protected wake(entry: Entry, time: number): void {
    const { slicing } = this;
    const { size, slide } = slicing;
    const end = time + 1;
    const slices = entry.value as unknown[];
    const inWindow = firstAbove(slices, 2, slicing.sliceOf(time));
    const finished = firstAbove(slices, 2, slicing.sliceOf(end - size + slide - 1));
    const acc = this.merged(entry, slices, inWindow, finished);
    if (finished === slices.length) this.store.remove(entry);
    else {
      for (let left = finished; left > 0; left--) slices.shift();
      this.store.wakeBy(
        entry,
        this.spec.assigner.time,
        slicing.endAfter(Math.max(end, slicing.startOf(slices[0] as number))) - 1,
      );
    }
    if (!this.isEventTime) this.unfired.delete(end);
    this.emit(acc, entry, end - size, end);
  }

  /** Merges the slices before the index `inWindow`. Those before `finished` are not needed again. */
  private merged(entry: Entry, slices: unknown[], inWindow: number, finished: number): unknown {
    if (this.totals !== undefined && inWindow > 2 * MANY_SLICES) {
      let totals = this.totals.get(entry);
      if (!totals) this.totals.set(entry, (totals = new SlidingTotals(this.fold)));
      return totals.total(slices, inWindow);
    }
    this.totals?.delete(entry);
    let acc: unknown;
    for (let at = 1; at < inWindow; at += 2) {
      const part = at < finished || typeof slices[at] !== 'object' ? slices[at] : copyValue(slices[at], 'state');
      acc = acc === undefined ? part : this.fold.merge!(acc, part);
    }
    return acc;
  }

  private countUnfired(time: number): void {
    const end = this.slicing.endAfter(time);
    if (end - this.slicing.size <= time) this.unfired.set(end, (this.unfired.get(end) ?? 0) + 1);
  }

  override endOfInput(): void {
    const count = [...this.unfired.values()].reduce((sum, records) => sum + records, 0);
    this.discard(count, 'records in processing-time windows that had not fired');
  }
}
