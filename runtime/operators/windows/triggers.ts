import type { Duration } from '../../base/duration.ts';
import { JobError } from '../../base/errors.ts';
import type { TimeDomain } from '../../state/entry.ts';
import type { Timers } from '../process/types.ts';
import { checkDomain, floorTo, positiveMillis, type Window } from './assigners.ts';

/** Nothing means `continue`. To purge empties the window but keeps it open. */
export type TriggerResult = 'continue' | 'fire' | 'purge' | 'fire-and-purge' | undefined | void;

/** Its state and timers belong to one window of one key, and end with it. */
export interface TriggerContext<State> {
  readonly window: Window;
  /** Of the record, in the time of the window. */
  readonly timestamp: number;
  readonly watermark: number;
  now(): number;
  state: State | undefined;
  readonly timers: Timers;
}

/** Decides when a window fires, in place of the end of the window. */
export interface Trigger<T = unknown, State = unknown> {
  element(value: T, ctx: TriggerContext<State>): TriggerResult;
  timer?(time: number, ctx: TriggerContext<State>, domain: TimeDomain): TriggerResult;
  /** Joins the states of two sessions. Without it the earlier one's is kept. Their timers are all kept. */
  merge?(first: State, second: State): State;
}

export function positiveCount(count: number, what: string): number {
  if (Number.isSafeInteger(count) && count > 0) return count;
  throw new JobError(`${what} is ${count}.`, { code: 'InvalidWindow', fix: 'Give a whole number above zero.' });
}

/** Fires at every `count`-th record. */
export function countTrigger(count: number): Trigger<unknown, number> {
  positiveCount(count, 'The count of a window');
  return {
    element(_, ctx) {
      ctx.state = (ctx.state ?? 0) + 1;
      if (ctx.state < count) return 'continue';
      ctx.state = undefined;
      return 'fire';
    },
    merge: (first, second) => first + second,
  };
}

/** Fires when the watermark reaches the end of the window, and for each record after that. It is the default. */
export function eventTimeTrigger(): Trigger<unknown, never> {
  return {
    element: (_, { window, watermark, timers }) =>
      window.end - 1 <= watermark ? 'fire' : timers.eventTime(window.end - 1),
    timer: (time, { window }) => (time === window.end - 1 ? 'fire' : 'continue'),
  };
}

/** Fires when the clock reaches the end of the window. */
export function processingTimeTrigger(): Trigger<unknown, never> {
  return {
    element: (_, { window, timers }) => timers.processingTime(window.end - 1),
    timer: (time, { window }) => (time === window.end - 1 ? 'fire' : 'continue'),
  };
}

/** Fires at each multiple of `interval`, and at the end of the window. */
export function continuousTrigger(interval: Duration, options: { time?: TimeDomain } = {}): Trigger<unknown, number> {
  const every = positiveMillis(interval, 'The interval of a trigger');
  const isEvent = checkDomain(options.time) === 'event';
  const setTimer = ({ timers }: TriggerContext<number>, time: number): void =>
    isEvent ? timers.eventTime(time) : timers.processingTime(time);
  const fireNextAt = (ctx: TriggerContext<number>, time: number): void => {
    const last = ctx.window.end - 1;
    // The final watermark would fire an endless window for ever.
    const endless = isEvent && last === Infinity && ctx.watermark === Infinity;
    ctx.state = endless || (last < time && (isEvent || last >= ctx.now())) ? last : time;
    setTimer(ctx, ctx.state);
  };
  return {
    element(_, ctx) {
      const last = ctx.window.end - 1;
      if (isEvent && last <= ctx.watermark) return 'fire';
      if (isEvent) setTimer(ctx, last);
      if (ctx.state === undefined) fireNextAt(ctx, floorTo(isEvent ? ctx.timestamp : ctx.now(), every, 0) + every);
      return 'continue';
    },
    timer(time, ctx) {
      if (time === ctx.window.end - 1) return 'fire';
      if (time !== ctx.state) return 'continue';
      fireNextAt(ctx, time + every);
      return 'fire';
    },
    merge: Math.min,
  };
}

/** Fires when a record is more than `threshold` from the one that last fired it. */
export function deltaTrigger<T>(threshold: number, delta: (last: T, value: T) => number): Trigger<T, { last: T }> {
  return {
    element(value, ctx) {
      const fires = ctx.state !== undefined && delta(ctx.state.last, value) > threshold;
      if (fires || ctx.state === undefined) ctx.state = { last: value };
      return fires ? 'fire' : 'continue';
    },
  };
}

/** Empties the window whenever `trigger` fires it. */
export function purging<T, State>(trigger: Trigger<T, State>): Trigger<T, State> {
  const purge = (result: TriggerResult): TriggerResult => (result === 'fire' ? 'fire-and-purge' : result);
  return {
    element: (value, ctx) => purge(trigger.element(value, ctx)),
    timer: (time, ctx, domain) => purge(trigger.timer?.(time, ctx, domain)),
    merge: trigger.merge?.bind(trigger),
  };
}
