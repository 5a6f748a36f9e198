import { copyValue } from '../../codec/copy.ts';
import type { Entry } from '../../state/entry.ts';
import { KeyedOperator } from '../keyed.ts';
import type { Any, Site } from '../operator.ts';
import { type Collector, createCollector, missingTimestampError } from '../user-function.ts';
import type { WindowAssigner } from './assigners.ts';
import type { Evictor } from './evictors.ts';
import type { Arrivals, Fold } from './folds.ts';
import type { Trigger } from './triggers.ts';

export interface WindowSpec {
  assigner: WindowAssigner<Any>;
  fold(arrivals: Arrivals): Fold;
  /** Whether the fold may keep or change a record. */
  keepsRecords: boolean;
  allowedLateness: number;
  lateOutput: string | undefined;
  trigger: Trigger<Any, Any> | undefined;
  evictor: Evictor<Any> | undefined;
}

/** What the two ways of keeping windows share. */
export abstract class WindowOperator extends KeyedOperator {
  protected readonly spec: WindowSpec;
  protected readonly fold: Fold;
  protected readonly isEventTime: boolean;
  private readonly collector: Collector<unknown>;

  constructor(site: Site, spec: WindowSpec) {
    super(site);
    this.spec = spec;
    this.isEventTime = spec.assigner.time === 'event';
    this.collector = createCollector(site);
    let arrivals = 0;
    arrivals = Math.max(0, ...site.lists.claimNote('@arrivals', () => arrivals));
    this.fold = spec.fold({ next: () => arrivals++ });
  }

  protected timeOfRecord(): number {
    if (!this.isEventTime) return this.site.clock.now();
    const { timestamp } = this.site.flow;
    if (timestamp - timestamp !== 0 && this.spec.assigner.kind !== 'global') throw missingTimestampError();
    return timestamp;
  }

  /** The fold may keep or change `acc`. */
  protected emit(acc: unknown, entry: Entry, start: number, end: number): void {
    const { flow } = this.site;
    const before = flow.timestamp;
    flow.timestamp = end - 1;
    this.enter();
    const { key } = entry;
    this.fold.emit(acc, this.collector, {
      key: typeof key === 'object' ? copyValue(key) : key,
      window: { start, end },
    });
    flow.timestamp = before;
  }

  /** For `count` records that no window took. One that merely falls between two windows is not late. */
  protected refuse(value: unknown, entry: Entry, time: number, count: number): void {
    if (entry.value === undefined) this.store.remove(entry);
    const { allowedLateness, lateOutput } = this.spec;
    if (!this.isEventTime || time + allowedLateness > this.currentWatermark) return;
    this.site.stats.lateRecords += count;
    if (lateOutput !== undefined) this.site.side(lateOutput)(value);
  }
}
