// Dates and times without a zone, as epoch days and milliseconds.
export const SECOND = 1000;
export const MINUTE = 60_000;
export const HOUR = 3_600_000;
export const DAY = 86_400_000;

export const floorMod = (value: number, modulus: number): number => value - Math.floor(value / modulus) * modulus;
export const pad = (value: number, width = 2): string => String(value).padStart(width, '0');

/** `month` starts at 1, and both it and `day` may overflow. */
export function epochMillis(year: number, month: number, day: number): number {
  return year >= 100 ? Date.UTC(year, month - 1, day) : new Date(0).setUTCFullYear(year, month - 1, day);
}

export const dateOf = (millis: number): Date => new Date(Math.floor(millis));
const daysInMonth = (year: number, month: number): number => dateOf(epochMillis(year, month + 1, 0)).getUTCDate();
export const microsOf = (millis: number): number => Math.min(999_999, Math.round(floorMod(millis, SECOND) * 1000));

/** Cuts to `precision` digits of a second. It also gives equal microseconds equal bits, whatever sums led to them. */
export function truncateFraction(millis: number, precision: number): number {
  const step = 10 ** Math.max(0, 6 - precision);
  const micros = microsOf(millis);
  return Math.floor(millis / SECOND) * SECOND + (micros - (micros % step)) / 1000;
}

/** The day is kept, or else is the last of its month. */
export function addMonths(millis: number, months: number): number {
  const date = dateOf(millis);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth() + 1 + months];
  return epochMillis(year, month, Math.min(date.getUTCDate(), daysInMonth(year, month))) + floorMod(millis, DAY);
}

/** The whole months from one time to another. */
export function monthsBetween(from: number, to: number): number {
  if (to < from) return 0 - monthsBetween(to, from);
  const [a, b] = [dateOf(from), dateOf(to)];
  const months = (b.getUTCFullYear() - a.getUTCFullYear()) * 12 + b.getUTCMonth() - a.getUTCMonth();
  return addMonths(from, months) > to ? months - 1 : months;
}

export function dayOfYear(millis: number): number {
  return Math.floor((millis - epochMillis(dateOf(millis).getUTCFullYear(), 1, 1)) / DAY) + 1;
}

/** Monday is 1. */
export const isoWeekday = (millis: number): number => floorMod(Math.floor(millis / DAY) + 3, 7) + 1;

export function isoWeek(millis: number): { year: number; week: number } {
  const thursday = millis + (4 - isoWeekday(millis)) * DAY;
  return { year: dateOf(thursday).getUTCFullYear(), week: Math.ceil(dayOfYear(thursday) / 7) };
}

export function formatDate(days: number): string {
  const date = dateOf(days * DAY);
  return `${pad(date.getUTCFullYear(), 4)}-${pad(date.getUTCMonth() + 1)}-${pad(date.getUTCDate())}`;
}

/** With `digits` digits of a second, or with as few as it takes. */
export function formatTime(millis: number, digits?: number): string {
  const time = Math.floor(floorMod(millis, DAY) / SECOND);
  const all = `${pad(microsOf(millis), 6)}000`;
  const fraction = digits === undefined ? all.replace(/0+$/, '') : all.slice(0, digits);
  return `${pad(Math.floor(time / 3600))}:${pad(Math.floor(time / 60) % 60)}:${pad(time % 60)}${fraction && '.'}${fraction}`;
}

export function formatTimestamp(millis: number, digits?: number, separator = ' '): string {
  return formatDate(Math.floor(millis / DAY)) + separator + formatTime(millis, digits);
}

/** Undefined for a day that does not exist. With `clamp`, the 29th to 31st fall back to the end of the month. */
export function validDate(year: number, month: number, day: number, clamp = false): number | undefined {
  if (!(month >= 1 && month <= 12 && day >= 1 && day <= 31)) return undefined;
  const last = day > 28 ? daysInMonth(year, month) : day;
  return day > last && !clamp ? undefined : epochMillis(year, month, Math.min(day, last));
}

export const fractionMillis = (digits: string): number => Number(digits.slice(0, 6).padEnd(6, '0')) / 1000;

export function parseDate(text: string): number | undefined {
  const match = /^(\d{1,4})(?:-(\d{1,2})(?:-(\d{1,2}))?)?(?: .*)?$/.exec(text.trim());
  const millis = match ? validDate(Number(match[1]), Number(match[2] ?? 1), Number(match[3] ?? 1)) : undefined;
  return millis === undefined ? undefined : millis / DAY;
}

function validTime(hour = '0', minute = '0', second = '0', fraction = ''): number | undefined {
  if (Number(hour) > 23 || Number(minute) > 59 || Number(second) > 59) return undefined;
  const whole = Number(hour) * HOUR + Number(minute) * MINUTE + Number(second) * SECOND;
  return fraction ? whole + fractionMillis(fraction) : whole;
}

export function parseTime(text: string): number | undefined {
  const match = /^(\d{1,2})(?::(\d{1,2})(?::(\d{1,2})(?:\.(\d*))?)?)?$/.exec(text.trim());
  const millis = match ? validTime(match[1], match[2], match[3], match[4]) : undefined;
  return millis && Math.floor(millis);
}

const SQL_TIMESTAMP = /^(\d{4})-(\d\d?)-(\d\d?)(?: (\d\d?):(\d\d?):(\d\d?)(?:\.(\d{0,9}))?)?$/;
const ANY_TIMESTAMP =
  /^(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d{0,9}))?)?)? ?(?:Z|([+-])(\d\d)(?::?(\d\d))?)?$/;

function timestampOf(match: RegExpExecArray | null, clamp: boolean): number | undefined {
  if (!match) return undefined;
  const date = validDate(Number(match[1]), Number(match[2]), Number(match[3]), clamp);
  const time = validTime(match[4], match[5], match[6], match[7]);
  if (date === undefined || time === undefined) return undefined;
  const offset = match[8] ? Number(match[9]) * HOUR + Number(match[10] ?? 0) * MINUTE : 0;
  return date + time + (match[8] === '-' ? offset : -offset);
}

/** The one form that CAST and literals take. */
export const parseTimestamp = (text: string, clamp = true): number | undefined =>
  timestampOf(SQL_TIMESTAMP.exec(text), clamp);

/** SQL's form or ISO 8601, with an offset if it has one. */
export const parseAnyTimestamp = (text: string): number | undefined => timestampOf(ANY_TIMESTAMP.exec(text), false);
