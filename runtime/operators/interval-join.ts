import { copyValue } from '../codec/copy.ts';
import type { Entry } from '../state/entry.ts';
import { type EntryHandler, KeyedOperator } from './keyed.ts';
import type { Any, Site } from './operator.ts';
import { firstAbove } from './sorted.ts';
import { missingTimestampError } from './user-function.ts';

export interface IntervalJoinSpec {
  /** Both inclusive: left + lower <= right <= left + upper. */
  lower: number;
  upper: number;
  join(left: Any, right: Any): unknown;
}

/** Slots 0 and 1 hold the left and right records, each as time, record, time, record, in order of time. */
export class IntervalJoinOperator extends KeyedOperator {
  private readonly spec: IntervalJoinSpec;
  private readonly keepFor: number[];

  constructor(site: Site, spec: IntervalJoinSpec) {
    super(site);
    this.spec = spec;
    this.keepFor = [Math.max(spec.upper, 0), Math.max(-spec.lower, 0)];
  }

  protected handler(side: number): EntryHandler {
    const { lower, upper, join } = this.spec;
    const { flow, out, stats } = this.site;
    const [from, to] = side === 0 ? [lower, upper] : [-upper, -lower];
    return (value, entry) => {
      const time = flow.timestamp;
      if (!Number.isFinite(time)) throw missingTimestampError();
      if (time < this.currentWatermark) {
        stats.lateRecords++;
        if (entry.isEmpty()) this.store.remove(entry);
        return;
      }
      const own = (entry.slot(side) as unknown[] | undefined) ?? [];
      own.splice(firstAbove(own, 2, time), 0, time, value);
      entry.setSlot(side, own);
      this.store.wakeBy(entry, 'event', time + this.keepFor[side]);

      const others = (entry.slot(1 - side) as unknown[] | undefined) ?? [];
      const end = firstAbove(others, 2, time + to);
      let at = end;
      while (at > 0 && (others[at - 2] as number) >= time + from) at -= 2;
      for (; at < end; at += 2) {
        flow.timestamp = Math.max(time, others[at] as number);
        const mine = copyValue(value);
        const other = copyValue(others[at + 1]);
        this.enter();
        out.push(side === 0 ? join(mine, other) : join(other, mine));
      }
    };
  }

  protected wake(entry: Entry): void {
    for (const side of [0, 1]) {
      const records = entry.slot(side) as unknown[] | undefined;
      if (!records) continue;
      records.splice(0, firstAbove(records, 2, this.currentWatermark - this.keepFor[side]));
      if (records.length === 0) entry.setSlot(side, undefined);
      // Never at or below the watermark, whatever the rounding.
      else
        this.store.wakeBy(
          entry,
          'event',
          Math.max((records[0] as number) + this.keepFor[side], this.currentWatermark + 1),
        );
    }
    if (entry.isEmpty()) this.store.remove(entry);
  }
}
