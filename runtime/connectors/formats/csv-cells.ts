import { badValue, excerpt } from '../common/bad-records.ts';
import { holdsExactly, MAX_BIGINT_DIGITS } from './numbers.ts';

/** Undefined where neither an option nor the file shows it. */
export interface Spelling {
  decimal?: '.' | ',';
  dateOrder?: 'dmy' | 'mdy' | 'ymd';
  /** A year of two digits is read only if the user gave the order. */
  isOrderGiven?: boolean;
}

const PLAIN_NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const GROUPED = {
  '.': /^[+-]?[1-9]\d{0,2}([, '’\u00a0\u202f]\d{3})+(\.\d*)?$/,
  ',': /^[+-]?[1-9]\d{0,2}([. '’\u00a0\u202f]\d{3})+(,\d*)?$/,
};
const EITHER_WAY = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;

function respell(text: string, decimal: '.' | ','): string | undefined {
  if (GROUPED[decimal].test(text)) text = text.replace(decimal === '.' ? /[^-\d.]/g : /[^-\d,]/g, '');
  if (decimal === ',' && text.includes('.')) return undefined;
  text = text.replace(decimal, '.');
  return PLAIN_NUMBER.test(text) ? text : undefined;
}

/** The decimal mark that this cell proves, if any. */
export function decimalMarkOf(cell: string): Spelling['decimal'] {
  if (cell.length > 40) return undefined;
  const [point, comma] = [respell(cell.trim(), '.'), respell(cell.trim(), ',')];
  return point && !comma ? '.' : comma && !point ? ',' : undefined;
}

function numberText(cell: string, { decimal }: Spelling): string {
  const text = cell.trim().replace('−', '-');
  if (!decimal && EITHER_WAY.test(text)) {
    throw badValue(`${excerpt(cell)} could be a decimal or a whole number`, "Set csv({ decimal }) to '.' or ','.");
  }
  const plain = text.length <= MAX_BIGINT_DIGITS && respell(text, decimal ?? decimalMarkOf(text) ?? '.');
  if (plain) return plain;
  const fix = decimalMarkOf(text)
    ? "Use one decimal mark throughout, and set csv({ decimal }) to '.' or ','."
    : undefined;
  throw badValue(`${excerpt(cell)} is not a number`, fix);
}

export function toNumber(cell: string, spelling: Spelling): number {
  if (cell.length <= 15) {
    const mark = spelling.decimal ? spelling.decimal.charCodeAt(0) : -1;
    const first = cell.charCodeAt(0) === 45 ? 1 : 0;
    let at = first;
    let digits = 0;
    let scale = 0;
    for (; at < cell.length; at++) {
      const code = cell.charCodeAt(at);
      if (code >= 48 && code <= 57) {
        digits = digits * 10 + (code - 48);
        scale *= 10;
      } else if (code === mark && scale === 0 && at > first) scale = 1;
      else break;
    }
    if (at === cell.length && at > first) return ((first ? -digits : digits) / (scale || 1)) as number;
  }
  if (/^(NaN|-?Infinity)$/.test(cell)) return Number(cell);
  const text = numberText(cell, spelling);
  if (holdsExactly(text, Number(text))) return Number(text);
  throw badValue(`${excerpt(cell)} would be rounded as a number`, "Give the column the type 'bigint' or 'string'.");
}

export function toBigint(cell: string, spelling: Spelling): bigint {
  const whole = /^([+-]?\d+)(\.0*)?$/.exec(numberText(cell, spelling));
  if (!whole) throw badValue(`${excerpt(cell)} is not a whole number with all its digits`);
  return BigInt(whole[1]);
}

export function toBoolean(cell: string): boolean {
  if (/^\s*(true|yes|[ty1])\s*$/i.test(cell)) return true;
  if (/^\s*(false|no|[fn0])\s*$/i.test(cell)) return false;
  throw badValue(`${excerpt(cell)} is neither true nor false`);
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const TIME =
  /(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$/i;
const DAY =
  /^(?:[a-z]{3,9},? +(?=\w+\W+\w+\W+\w))?(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})$/i;
const ISO = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{3})?Z?$/;

/** The order of day and month that this cell proves, if any. */
export function dateOrderOf(cell: string): Spelling['dateOrder'] {
  const [, first, second] = /^\s*(\d\d?)[-/.](\d\d?)[-/.]\d{4}/.exec(cell) ?? [];
  return Number(first) > 12 ? 'dmy' : Number(second) > 12 ? 'mdy' : undefined;
}

/** NaN for a day or time that does not exist. */
function utc(year: number, month: number, day: number, hour: number, minute: number, second: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const days = month === 2 ? (isLeap ? 29 : 28) : 30 + ((month + (month >> 3)) & 1);
  if (!(month >= 1 && month <= 12 && day >= 1 && day <= days && hour < 24 && minute < 60 && second < 60)) return NaN;
  // Date.UTC takes the years below 100 for 19xx. The calendar repeats after 400 years.
  return Date.UTC(year + 400, month - 1, day, hour, minute, second) - 146_097 * 86_400_000;
}

function dayParts(text: string, { dateOrder, isOrderGiven }: Spelling): number[] {
  const [, ...parts] = /^(\d{4})(\d\d)(\d\d)$/.exec(text) ?? DAY.exec(text) ?? [];
  if (parts.length === 0) return [];
  const named = parts.findIndex((part) => /\D/.test(part));
  const order =
    parts[0].length === 4 && named !== 0
      ? 'ymd'
      : named >= 0
        ? named === 0
          ? 'mdy'
          : 'dmy'
        : parts[2].length < 4 && !isOrderGiven
          ? undefined
          : (dateOrder ?? (text.includes('.') || Number(parts[0]) === Number(parts[1]) ? 'dmy' : dateOrderOf(text)));
  if (!order) {
    throw badValue(
      `${excerpt(text)} does not show which part is the day`,
      "Set csv({ dateOrder }) to 'dmy', 'mdy' or 'ymd'.",
    );
  }
  const [year, month, day] = [...'ymd'].map((field) => parts[order.indexOf(field)]);
  const century = year.length > 2 ? 0 : Number(year) < 69 ? 2000 : 1900;
  const monthNumber = Number(month) || MONTHS.findIndex((name) => name.startsWith(month.toLowerCase())) + 1;
  return [Number(year) + century, monthNumber, Number(day)];
}

function spelledTime(cell: string, spelling: Spelling): number {
  const text = cell.trim();
  if (text.length > 64) return NaN;
  const time = TIME.exec(text);
  const [, hours = 0, minute = 0, second = 0, fraction = '', half, sign, zoneHours = 0, zoneMinutes = 0] = time ?? [];
  if (half && Number(hours) > 12) return NaN;
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const [year, month, day] = dayParts(text.slice(0, time?.index), spelling);
  const zoneMs = (Number(zoneHours) * 60 + Number(zoneMinutes)) * (sign === '-' ? -60_000 : 60_000);
  const ms = Number(fraction.padEnd(3, '0').slice(0, 3));
  return utc(year, month, day, hour, Number(minute), Number(second)) + ms - zoneMs;
}

const pair = (text: string, at: number): number => text.charCodeAt(at) * 10 + text.charCodeAt(at + 1) - 528;

/** A time without a zone is UTC. */
export function toDate(cell: string, spelling: Spelling): Date {
  const time = ISO.test(cell)
    ? utc(
        pair(cell, 0) * 100 + pair(cell, 2),
        pair(cell, 5),
        pair(cell, 8),
        pair(cell, 11),
        pair(cell, 14),
        pair(cell, 17),
      ) + (cell.length > 20 ? Number(cell.slice(20, 23)) : 0)
    : spelledTime(cell, spelling);
  if (!Number.isNaN(time)) return new Date(time);
  throw badValue(
    `${excerpt(cell)} is not a date`,
    'Write it as 2019-03-31 23:59:00, or read the column as a number or string.',
  );
}
