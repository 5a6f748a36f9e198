// Any kind of window, with one accumulator for each. An entry's value is its panes, in order of their ends.
import { toMillis } from '../../base/duration.ts';
import { JobError } from '../../base/errors.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Entry, TimeDomain } from '../../state/entry.ts';
import type { EntryHandler } from '../keyed.ts';
import type { Any, Site } from '../operator.ts';
import { Slicing } from './assigners.ts';
import type { WindowElement } from './evictors.ts';
import { type Pane, PaneTrigger } from './pane-trigger.ts';
import type { TriggerResult } from './triggers.ts';
import { WindowOperator, type WindowSpec } from './window-operator.ts';

const newPane = (start: number, end: number): Pane => ({
  start,
  end,
  acc: undefined,
  unfired: 0,
  ended: false,
  trigger: undefined,
});

/** The index of the first pane that ends at or after `end`. */
function firstEndingBy(panes: Pane[], end: number): number {
  let low = 0;
  for (let high = panes.length; low < high;) {
    const middle = (low + high) >> 1;
    if (panes[middle].end < end) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class PaneWindowOperator extends WindowOperator {
  private readonly trigger: PaneTrigger | undefined;
  private readonly domain: TimeDomain;
  private readonly lateness: number;
  /** Without a trigger of its own, the global window never fires. */
  private readonly firesAtEnd: boolean;

  constructor(site: Site, spec: WindowSpec) {
    super(site, spec);
    this.trigger = spec.trigger && new PaneTrigger(spec.trigger, site, this);
    this.domain = spec.assigner.time;
    this.lateness = this.isEventTime ? spec.allowedLateness : 0;
    this.firesAtEnd = !spec.trigger && spec.assigner.kind !== 'global';
  }

  protected handler(input: number): EntryHandler {
    const { assigner } = this.spec;
    if (assigner.kind === 'global') {
      return (value, entry) => {
        const panes = (entry.value ??= [newPane(-Infinity, Infinity)]) as Pane[];
        this.add(panes[0], entry, value, input, this.timeOfRecord(), true);
        if (panes[0].acc === undefined && panes[0].trigger === undefined) this.store.remove(entry);
      };
    }
    if (assigner.kind === 'aligned') {
      const slicing = new Slicing(assigner);
      return (value, entry) => this.addToAligned(slicing, entry, value, input);
    }
    const { gap } = assigner;
    return (value, entry) =>
      this.addToSession(typeof gap === 'number' ? gap : checkGap(gap(value)), entry, value, input);
  }

  private isLate(end: number): boolean {
    return this.isEventTime && end - 1 + this.lateness <= this.currentWatermark;
  }

  private addToAligned(slicing: Slicing, entry: Entry, value: unknown, input: number): void {
    const time = this.timeOfRecord();
    const last = slicing.lastEnd(time);
    if (last <= time || this.isLate(last)) return this.refuse(value, entry, time, 1);
    const closedUpTo = this.isEventTime ? this.currentWatermark + 1 - this.lateness : time;
    const first = slicing.endAfter(Math.max(time, closedUpTo));
    const panes = (entry.value ??= [newPane(first - slicing.size, first)]) as Pane[];
    for (let end = first, at = firstEndingBy(panes, end); end <= last; end += slicing.slide, at++) {
      if (panes[at]?.end !== end) panes.splice(at, 0, newPane(end - slicing.size, end));
      const own = end < last && this.spec.keepsRecords ? copyValue(value) : value;
      this.add(panes[at], entry, own, input, time, end === first);
    }
  }

  private addToSession(gap: number, entry: Entry, value: unknown, input: number): void {
    const time = this.timeOfRecord();
    const end = time + gap;
    const panes = entry.value as Pane[] | undefined;
    // Sessions that touch are merged, so the panes neither touch nor overlap.
    const at = panes === undefined ? 0 : firstEndingBy(panes, time);
    let pane = panes !== undefined && at < panes.length ? panes[at] : undefined;
    if (pane === undefined || pane.start > end) {
      if (this.isLate(end)) return this.refuse(value, entry, time, 1);
      pane = newPane(time, end);
      if (panes === undefined) entry.value = [pane];
      else panes.splice(at, 0, pane);
    } else {
      if (time < pane.start) pane.start = time;
      while (at + 1 < panes!.length && panes![at + 1].start <= end) this.merge(pane, panes!.splice(at + 1, 1)[0]);
      if (end > pane.end) pane.end = end;
    }
    this.add(pane, entry, value, input, time, true);
  }

  private merge(into: Pane, other: Pane): void {
    into.end = other.end;
    into.unfired += other.unfired;
    this.trigger?.merge(into, other);
    if (into.acc === undefined || other.acc === undefined) into.acc = into.acc === undefined ? other.acc : into.acc;
    else if (this.spec.evictor) into.acc = (into.acc as unknown[]).concat(other.acc);
    else into.acc = this.fold.merge!(into.acc, other.acc);
  }

  /** A record is `counted` in only one of its windows. */
  private add(pane: Pane, entry: Entry, value: unknown, input: number, time: number, counted: boolean): void {
    const { trigger } = this;
    // Before the fold, which may change the record.
    const verdict = trigger?.element(pane, entry, value, time);
    if (this.spec.evictor) ((pane.acc ??= []) as unknown[]).push({ value, timestamp: time });
    else pane.acc = this.fold.add(pane.acc, value, input);
    if (counted) pane.unfired++;
    const ended = (pane.ended = this.isEventTime && pane.end - 1 <= this.currentWatermark);
    if (trigger) this.obey(verdict, pane, entry);
    else if (ended && this.firesAtEnd) this.fire(pane, entry, true);
    if (pane.end === Infinity) return;
    this.store.wakeBy(entry, this.domain, pane.end - 1 + (ended || trigger ? this.lateness : 0));
  }

  private obey(verdict: TriggerResult, pane: Pane, entry: Entry): void {
    if (verdict === 'fire' || verdict === 'fire-and-purge') this.fire(pane, entry, verdict === 'fire');
    if (verdict !== 'purge' && verdict !== 'fire-and-purge') return;
    pane.acc = undefined;
    pane.unfired = 0;
  }

  private fire(pane: Pane, entry: Entry, kept: boolean): void {
    const { evictor } = this.spec;
    const { start, end } = pane;
    pane.unfired = 0;
    if (pane.acc === undefined) return;
    if (!evictor) return this.emit(kept ? copyValue(pane.acc, 'state') : pane.acc, entry, start, end);
    let elements = pane.acc as WindowElement<Any>[];
    elements = evictor.before?.(elements, { start, end }) ?? elements;
    let acc: unknown;
    for (const { value } of elements) acc = this.fold.add(acc, copyValue(value), 0);
    if (acc !== undefined) this.emit(acc, entry, start, end);
    elements = evictor.after?.(elements, { start, end }) ?? elements;
    pane.acc = elements.length > 0 ? elements : undefined;
  }

  protected wake(entry: Entry, time: number, domain: TimeDomain): void {
    const panes = entry.value as Pane[];
    if (this.trigger) {
      for (const pane of panes) this.obey(this.trigger.timer(pane, entry, time, domain), pane, entry);
    }
    if (domain === this.domain) this.closePanes(panes, entry, time);
    if (panes.length === 0) this.store.remove(entry);
  }

  private closePanes(panes: Pane[], entry: Entry, time: number): void {
    const { lateness, domain, store } = this;
    if (this.firesAtEnd) {
      let at = 0;
      for (; at < panes.length && panes[at].end - 1 <= time; at++) {
        if (!panes[at].ended) this.fire(panes[at], entry, lateness > 0);
        panes[at].ended = true;
      }
      if (at < panes.length) store.wakeBy(entry, domain, panes[at].end - 1);
    }
    while (panes.length > 0 && panes[0].end - 1 + lateness <= time && panes[0].end < Infinity) panes.shift();
    if (panes.length > 0 && panes[0].end < Infinity) store.wakeBy(entry, domain, panes[0].end - 1 + lateness);
  }

  override endOfInput(): void {
    if (this.isEventTime && this.spec.assigner.kind !== 'global') return;
    let count = 0;
    for (const entry of this.store.entries()) for (const pane of entry.value as Pane[]) count += pane.unfired;
    this.discard(count, 'records in windows that had not fired');
  }
}

function checkGap(gap: number | string): number {
  const ms = toMillis(gap, 'The gap of a session');
  if (ms > 0 && ms < Infinity) return ms;
  throw new JobError(`The gap of a session is ${ms} ms.`, {
    code: 'InvalidWindow',
    fix: 'Return a duration above zero.',
  });
}
