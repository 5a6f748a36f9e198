import { type Duration, JobError, toMillis } from '../../api/index.ts';

/** Bytes, or a string such as `64kb`, `16mb` or `1gb` (powers of 1,024). */
export type Size = number | string;

export type Guarantee = 'exactly-once' | 'at-least-once' | 'none';

/** PEM text, not paths. `true` trusts the system's certificates. */
export type Tls =
  boolean | { ca?: string; cert?: string; key?: string; servername?: string; rejectUnauthorized?: boolean };

export const tlsOptions = (tls: Tls | undefined): Exclude<Tls, boolean> | undefined =>
  tls === true ? {} : tls || undefined;

export function invalidOption(message: string, fix?: string): JobError {
  return new JobError(message, { code: 'InvalidOption', fix });
}

export function toBytes(size: Size, what: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmg])?i?b?$/i.exec(String(size)) ?? [];
  const bytes = Math.floor(Number(amount) * 1024 ** ' kmg'.indexOf(unit.toLowerCase()));
  if (bytes > 0) return bytes;
  throw invalidOption(`${what} is "${size}", which is not a size.`, 'Give bytes, or a string such as 64kb or 16mb.');
}

export function positiveMillis(duration: Duration, what: string): number {
  const ms = toMillis(duration, what);
  if (ms > 0) return ms;
  throw invalidOption(`${what} is ${duration}, but must be more than zero.`);
}

export function wholeNumber(value: number, what: string, least = 1): number {
  if (value >= least && (Number.isSafeInteger(value) || value === Infinity)) return value;
  throw invalidOption(`${what} is ${value}, but must be a whole number from ${least} up.`);
}

export function oneOf<const T extends string>(value: string, allowed: readonly T[], what: string): T {
  if (allowed.includes(value as T)) return value as T;
  throw invalidOption(`${what} is "${value}", which is not supported.`, `Use one of: ${allowed.join(', ')}.`);
}

/**
 * Jobs run without a type check, so a misspelt option would be ignored in silence. `names` lists the options,
 * separated by spaces, with `!` after each required one.
 */
export function checkOptions(what: string, options: object | undefined, names: string): void {
  const given = (options ?? {}) as Record<string, unknown>;
  const known = names.replaceAll('!', '').split(' ');
  const stray = Object.keys(given).find((name) => !known.includes(name));
  if (stray) throw invalidOption(`${what} has no option "${stray}".`, `Its options are: ${known.join(', ')}.`);
  const absent = names.split(' ').find((name) => name.endsWith('!') && (given[name.slice(0, -1)] ?? '') === '');
  if (absent) throw invalidOption(`${what} needs the option "${absent.slice(0, -1)}".`);
}
