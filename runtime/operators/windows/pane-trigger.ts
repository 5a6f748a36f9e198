import { copyValue } from '../../codec/copy.ts';
import type { Entry, TimeDomain } from '../../state/entry.ts';
import type { Any, Operator, Site } from '../operator.ts';
import { earliestTime, type Times, withoutTime, withTime } from '../sorted.ts';
import type { Trigger, TriggerContext, TriggerResult } from './triggers.ts';

interface TriggerMemory {
  state: unknown;
  event: Times;
  processing: Times;
}

/** One window of one key, as it is stored. */
export interface Pane {
  start: number;
  end: number;
  /** With an evictor, the elements themselves. Undefined when purged. */
  acc: unknown;
  /** Records that have come since it last fired. */
  unfired: number;
  /** Whether it has fired for reaching its end. */
  ended: boolean;
  trigger: TriggerMemory | undefined;
}

const noMemory = (): TriggerMemory => ({ state: undefined, event: undefined, processing: undefined });

/** Runs a user's trigger, with its state and timers kept in the pane. */
export class PaneTrigger {
  private readonly trigger: Trigger<Any, Any>;
  private readonly site: Site;
  private readonly ctx: { -readonly [Name in keyof TriggerContext<unknown>]: TriggerContext<unknown>[Name] };
  private readonly operator: Operator;
  private memory = noMemory();

  constructor(trigger: Trigger<Any, Any>, site: Site, operator: Operator) {
    this.trigger = trigger;
    this.site = site;
    this.operator = operator;
    const change = (domain: TimeDomain, apply: typeof withTime) => (time: number) => {
      if (!Number.isNaN(time)) this.memory[domain] = apply(this.memory[domain], time);
    };
    this.ctx = {
      window: { start: NaN, end: NaN },
      timestamp: NaN,
      watermark: NaN,
      now: () => site.clock.now(),
      state: undefined,
      timers: {
        eventTime: change('event', withTime),
        processingTime: change('processing', withTime),
        deleteEventTime: change('event', withoutTime),
        deleteProcessingTime: change('processing', withoutTime),
      },
    };
  }

  element(pane: Pane, entry: Entry, value: unknown, timestamp: number): TriggerResult {
    this.load(pane, timestamp);
    return this.save(pane, entry, this.trigger.element(value, this.ctx));
  }

  /** Fires the pane's timer for `time`, if it has one. */
  timer(pane: Pane, entry: Entry, time: number, domain: TimeDomain): TriggerResult {
    this.load(pane, time);
    if (earliestTime(this.memory[domain]) !== time) return this.save(pane, entry, undefined);
    this.memory[domain] = withoutTime(this.memory[domain], time);
    return this.save(pane, entry, this.trigger.timer?.(time, this.ctx, domain));
  }

  merge(into: Pane, { trigger: other }: Pane): void {
    if (!other) return;
    const memory = (into.trigger ??= noMemory());
    if (memory.state === undefined) memory.state = other.state;
    else if (other.state !== undefined && this.trigger.merge)
      memory.state = this.trigger.merge(memory.state, other.state);
    for (const domain of ['event', 'processing'] as const) {
      for (const time of [other[domain] ?? []].flat()) memory[domain] = withTime(memory[domain], time);
    }
  }

  private load({ start, end, trigger }: Pane, timestamp: number): void {
    const { ctx } = this;
    this.memory = trigger ?? noMemory();
    ctx.window = { start, end };
    ctx.timestamp = timestamp;
    ctx.watermark = this.operator.currentWatermark;
    ctx.state = this.memory.state;
    this.site.running[0] = this.site.index;
  }

  private save(pane: Pane, entry: Entry, verdict: TriggerResult): TriggerResult {
    const { memory } = this;
    // It may hold the record, which the fold is free to change.
    if (this.ctx.state !== memory.state) memory.state = copyValue(this.ctx.state, 'state');
    pane.trigger = (memory.state ?? memory.event ?? memory.processing) === undefined ? undefined : memory;
    for (const domain of ['event', 'processing'] as const) {
      const time = earliestTime(memory[domain]);
      if (time !== undefined) this.site.store.wakeBy(entry, domain, time);
    }
    return verdict;
  }
}
