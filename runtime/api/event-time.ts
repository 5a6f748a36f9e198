import { type Duration, toMillis } from '../base/duration.ts';
import type { TimeSpec } from '../operators/event-time.ts';
import { checkFunction, checkOptions, invalidJob } from './draft.ts';

export interface EventTime<T> {
  /** Epoch milliseconds, or a Date. It may be left out if the source gives timestamps. */
  timestamp?(value: T): number | Date;
  /** How far a record may be behind the newest of its split without being late. 0 by default. */
  outOfOrderness?: Duration;
  /** In place of `outOfOrderness`: the watermark to emit right after this record, if any. */
  watermark?(value: T, timestamp: number): number | undefined;
  /** A split that gives no record for this long stops holding the watermark back. */
  idleAfter?: Duration;
  /** A split that is this far ahead of the slowest of its source waits. */
  maxDrift?: Duration;
}

export function toTimeSpec<T>(eventTime: EventTime<T>, hasTimestamps: boolean): TimeSpec {
  checkOptions(eventTime, 'eventTime', ['timestamp', 'outOfOrderness', 'watermark', 'idleAfter', 'maxDrift']);
  const { timestamp, watermark } = eventTime;
  if (!timestamp && !hasTimestamps) {
    throw invalidJob('eventTime has no timestamp function.', 'Add one, such as timestamp: (event) => event.time.');
  }
  if (watermark && eventTime.outOfOrderness !== undefined) {
    throw invalidJob('eventTime has both outOfOrderness and watermark.', 'Keep one of the two.');
  }
  const span = (name: 'outOfOrderness' | 'idleAfter' | 'maxDrift', least: number): number | undefined => {
    const ms = eventTime[name] === undefined ? undefined : toMillis(eventTime[name], name);
    if (ms === undefined || (ms >= least && ms < Infinity)) return ms;
    throw invalidJob(`${name} is ${ms} ms.`, `Give a duration of at least ${least} ms.`);
  };
  return {
    timestamp: timestamp && checkFunction(timestamp, 'eventTime.timestamp'),
    watermark: watermark && checkFunction(watermark, 'eventTime.watermark'),
    outOfOrderness: span('outOfOrderness', 0) ?? 0,
    idleAfter: span('idleAfter', 1),
    maxDrift: span('maxDrift', 0),
  };
}
