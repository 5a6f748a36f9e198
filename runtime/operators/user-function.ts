import { isThenable } from '../base/async.ts';
import { JobError } from '../base/errors.ts';
import { specialise } from '../base/specialise.ts';
import type { OutputTag } from './context.ts';
import type { Site } from './operator.ts';

export interface Collector<T> {
  collect(value: T): void;
  /** Emits with another timestamp than the current one. */
  collectAt(value: T, timestamp: number): void;
  to<Side>(tag: OutputTag<Side>, value: Side): void;
}

export function asyncFunctionError(what: string): JobError {
  return new JobError(`${what} is async, but records pass through it synchronously.`, {
    code: 'AsyncFunction',
    fix: 'Use mapAsync for work that waits.',
  });
}

/** For the result of a function whose promise would otherwise be lost or taken for a value. */
export function refusePromise(result: unknown): void {
  if (!isThenable(result)) return;
  result.then(undefined, () => {});
  throw asyncFunctionError('The function');
}

/** Gives epoch milliseconds. A Date will do. */
export function checkTimestamp(timestamp: unknown): number {
  const time = timestamp instanceof Date ? timestamp.getTime() : timestamp;
  if (Number.isFinite(time)) return time as number;
  const shown = typeof time === 'string' ? 'a string' : typeof time === 'bigint' ? 'a bigint' : String(time);
  throw new JobError(`The timestamp of a record is ${shown}.`, {
    code: 'InvalidTimestamp',
    fix: 'Make eventTime.timestamp return epoch milliseconds for every record: check the field name, and use Date.parse for text.',
  });
}

export function missingTimestampError(): JobError {
  return new JobError('A record has no timestamp, so it has no place in event time.', {
    code: 'InvalidTimestamp',
    fix: 'What a processing-time timer or a count window emits has none: use out.collectAt, or assignTimestamps.',
  });
}

function collectorTemplate(site: Site, check: typeof checkTimestamp): Collector<unknown> {
  const { flow, running, index } = site;
  const { push } = site.out;
  return {
    collect(value) {
      push(value);
      running[0] = index;
    },
    collectAt(value, timestamp) {
      const before = flow.timestamp;
      flow.timestamp = check(timestamp);
      push(value);
      flow.timestamp = before;
      running[0] = index;
    },
    to(tag, value) {
      site.side(tag.name)(value);
      running[0] = index;
    },
  };
}

export function createCollector(site: Site): Collector<unknown> {
  return specialise(collectorTemplate)(site, checkTimestamp);
}
