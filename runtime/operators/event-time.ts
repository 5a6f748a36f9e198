import { timerDelay } from '../base/async.ts';
import type { Activity } from '../exchange/batch.ts';
import { type Any, Operator, type Push, type Site } from './operator.ts';
import { checkTimestamp } from './user-function.ts';

/** The API's `eventTime`, checked, with durations in milliseconds. */
export interface TimeSpec {
  timestamp?: (value: Any) => unknown;
  outOfOrderness: number;
  watermark?: (value: Any, timestamp: number) => number | undefined;
  idleAfter?: number;
  maxDrift?: number;
}

/** Gives records new timestamps, and replaces the watermarks of its input but for the final one. */
export class AssignTimestampsOperator extends Operator {
  private readonly spec: TimeSpec;
  private highest = -Infinity;
  private idle = false;
  private sawRecord = false;
  private idleCheck: NodeJS.Timeout | undefined;

  constructor(site: Site, spec: TimeSpec) {
    super(site);
    this.spec = spec;
  }

  override start(): void {
    const { idleAfter } = this.spec;
    if (idleAfter === undefined) return;
    let heldMs = 0;
    this.idleCheck = setInterval(() => {
      // Silence under back-pressure says nothing about the input.
      const { backpressured, waiting } = this.site.flow.heldMs();
      if (!this.sawRecord && heldMs === backpressured + waiting) this.activity('idle');
      heldMs = backpressured + waiting;
      this.sawRecord = false;
      this.site.flow.wake();
    }, timerDelay(idleAfter));
  }

  input(): Push {
    const { timestamp, watermark } = this.spec;
    const { flow, out } = this.site;
    return (value) => {
      const before = flow.timestamp;
      this.enter();
      const time = checkTimestamp(timestamp ? timestamp(value) : before);
      const punctuation = watermark?.(value, time);
      this.sawRecord = true;
      if (this.idle) this.activity('active');
      if (time > this.highest) this.highest = time;
      flow.timestamp = time;
      out.push(value);
      if (punctuation != null) this.raise(punctuation, false);
      flow.timestamp = before;
    };
  }

  override flush(): void {
    if (!this.spec.watermark) this.raise(this.highest - this.spec.outOfOrderness - 1, true);
  }

  override watermark(time: number): void {
    if (time === Infinity) this.raise(time, false);
  }

  override activity(state: Activity): void {
    if (this.idle === (state === 'idle') || this.currentWatermark === Infinity) return;
    this.idle = state === 'idle';
    super.activity(state);
  }

  private raise(time: number, periodic: boolean): void {
    if (time > this.currentWatermark) super.watermark(time, periodic);
  }

  override close(): void {
    clearInterval(this.idleCheck);
  }
}
