import { JobError } from './errors.ts';

/** Milliseconds, or a string such as `250ms`, `1m30s`, `7d` or `-5s`. */
export type Duration = number | string;

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const PART = /(\d+(?:\.\d+)?)(ms|s|m|h|d)/g;
const WHOLE = /^-?(\d+(\.\d+)?(ms|s|m|h|d))+$/;

/** `what` names the option in the error. */
export function toMillis(duration: Duration, what = 'The duration'): number {
  if (typeof duration === 'number' && !Number.isNaN(duration)) return duration;
  if (typeof duration === 'string' && /^-?\d+$/.test(duration)) return Number(duration);
  if (typeof duration !== 'string' || !WHOLE.test(duration)) {
    const shown = typeof duration === 'string' ? `"${duration}"` : String(duration);
    throw new JobError(`${what} is ${shown}, which is not a duration.`, {
      code: 'InvalidDuration',
      fix: 'Give milliseconds, or a string such as 250ms, 10s, 1m30s, 2h or 7d.',
    });
  }
  let total = 0;
  for (const [, amount, unit] of duration.matchAll(PART)) total += Number(amount) * UNIT_MS[unit];
  // 1.1 * 1000 is not 1100 in binary.
  total = Math.round(total * 1000) / 1000;
  return duration.startsWith('-') ? -total : total;
}
