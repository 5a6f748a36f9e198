// Java's date patterns, such as yyyy-MM-dd HH:mm:ss, in US English.
import { dataError, quoted } from '../errors.ts';
import {
  dateOf,
  DAY,
  dayOfYear,
  epochMillis,
  floorMod,
  fractionMillis,
  HOUR,
  isoWeekday,
  microsOf,
  MINUTE,
  pad,
  SECOND,
  validDate,
} from './calendar.ts';
import { memoize } from './memo.ts';
import type { Zone } from './zone.ts';

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

type Part = { letter: string; width: number } | { letter?: undefined; text: string; optional?: '[' | ']' };

const partsOf = memoize((pattern): Part[] =>
  [...pattern.matchAll(/([A-Za-z])\1*|'((?:[^']|'')*)'|[^]/g)].map(([text, letter, inQuotes]): Part => {
    if (letter && !'GyuYQMLwdDEeaHkKhmsSnAXxZzV'.includes(letter)) {
      throw dataError(
        `The time pattern ${quoted(pattern)} has the unknown letter ${letter}.`,
        "Put text in ''quotes''.",
      );
    }
    if (letter) return { letter, width: text.length };
    if (text === '[' || text === ']') return { text: '', optional: text };
    return { text: inQuotes === undefined ? text : inQuotes.replaceAll("''", "'") || "'" };
  }),
);

const worded = (word: string, width: number) => (width === 4 ? word : word.slice(0, width === 5 ? 1 : 3));

function formatOffset(offset: number, letter: string, width: number): string {
  if (offset === 0 && letter === 'X') return 'Z';
  const [hours, minutes] = [Math.floor(Math.abs(offset) / HOUR), (Math.abs(offset) / MINUTE) % 60];
  const rest =
    letter === 'Z' || width === 2 ? pad(minutes) : width > 2 ? `:${pad(minutes)}` : minutes ? pad(minutes) : '';
  return (offset < 0 ? '-' : '+') + pad(hours) + rest;
}

function formatPart(letter: string, width: number, local: number, date: Date, zone?: Zone): string {
  const year = (value: number) => (width === 2 ? pad(value % 100) : pad(value, width));
  const hour = date.getUTCHours();
  // American weeks start on Sunday, and the first is the one that holds 1 January.
  const saturday = () => local + (6 - date.getUTCDay()) * DAY;
  switch (letter) {
    case 'G':
      return 'AD';
    case 'y':
    case 'u':
      return year(date.getUTCFullYear());
    case 'Y':
      return year(dateOf(saturday()).getUTCFullYear());
    case 'w':
      return pad(Math.ceil(dayOfYear(saturday()) / 7), width);
    case 'Q':
      return (width > 2 ? 'Q' : '') + pad(Math.floor(date.getUTCMonth() / 3) + 1, width > 2 ? 1 : width);
    case 'M':
    case 'L':
      return width > 2 ? worded(MONTHS[date.getUTCMonth()], width) : pad(date.getUTCMonth() + 1, width);
    case 'd':
      return pad(date.getUTCDate(), width);
    case 'D':
      return pad(dayOfYear(local), width);
    case 'e':
    case 'E':
      if (letter === 'e' && width <= 2) return pad((isoWeekday(local) % 7) + 1, width);
      return worded(WEEKDAYS[date.getUTCDay()], width);
    case 'a':
      return hour < 12 ? 'AM' : 'PM';
    case 'H':
      return pad(hour, width);
    case 'k':
      return pad(hour || 24, width);
    case 'K':
      return pad(hour % 12, width);
    case 'h':
      return pad(hour % 12 || 12, width);
    case 'm':
      return pad(date.getUTCMinutes(), width);
    case 's':
      return pad(date.getUTCSeconds(), width);
    case 'S':
      return pad(microsOf(local), 6).padEnd(width, '0').slice(0, width);
    case 'n':
      return pad(microsOf(local) * 1000, width);
    case 'A':
      return pad(Math.floor(floorMod(local, DAY)), width);
    case 'z':
    case 'V':
      return zone?.id ?? 'UTC';
    default:
      return formatOffset(zone ? Math.round(local - zone.toInstant(local)) : 0, letter, width);
  }
}

export function formatByPattern(local: number, pattern: string, zone?: Zone): string {
  const date = dateOf(local);
  let text = '';
  for (const part of partsOf(pattern)) {
    text += part.letter === undefined ? part.text : formatPart(part.letter, part.width, local, date, zone);
  }
  return text;
}

function partExpression(part: Part, next: Part | undefined, lenient: boolean): string {
  if (part.letter === undefined) {
    if (part.optional) return part.optional === '[' ? '(?:' : ')?';
    return part.text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  }
  const { letter, width } = part;
  if ('XxZ'.includes(letter)) return '(Z|[+-]\\d\\d(?::?\\d\\d)?)';
  if ('GEazV'.includes(letter) || ('ML'.includes(letter) && width > 2)) return '([A-Za-z]+)';
  if (lenient) return next?.letter ? `(\\d{${width}})` : '(\\d{1,9})';
  return width === 1 && letter !== 'S' ? '(\\d{1,9}?)' : `(\\d{${width}})`;
}

const readers = [false, true].map((lenient) =>
  memoize((pattern) => {
    const parts = partsOf(pattern);
    const source = parts.map((part, index) => partExpression(part, parts[index + 1], lenient)).join('');
    const fields = parts.filter((part) => part.letter !== undefined);
    return { fields, expression: new RegExp(lenient ? `^\\s*${source}` : `^${source}$`) };
  }),
);

/**
 * `lenient` reads as SimpleDateFormat does: any number of digits, fields that overflow, and text left over. A time
 * with an offset is an instant; one without is taken to be in `zone`.
 */
export function parseByPattern(text: string, pattern: string, lenient: boolean, zone?: Zone): number | undefined {
  const { fields, expression } = readers[Number(lenient)](pattern);
  const match = text.length > 1000 ? null : expression.exec(text);
  if (!match) return undefined;
  let [year, month, day, hour, minute, second, fraction, afternoon] = [1970, 1, 1, 0, 0, 0, 0, 0];
  let ordinal: number | undefined;
  let offset: number | undefined;
  let twelveHours = false;
  for (const [index, { letter, width }] of fields.entries()) {
    const found = match[index + 1];
    if (found === undefined) continue;
    const value = Number(found);
    if ('yuY'.includes(letter)) year = width === 2 && found.length === 2 ? 2000 + value : value;
    else if ('ML'.includes(letter)) {
      month =
        width > 2 ? MONTHS.findIndex((name) => worded(name, width).toLowerCase() === found.toLowerCase()) + 1 : value;
      if (width > 2 && month === 0) return undefined;
    } else if (letter === 'd') day = value;
    else if (letter === 'D') ordinal = value;
    else if ('Hk'.includes(letter)) hour = letter === 'k' ? value % 24 : value;
    else if ('hK'.includes(letter)) [hour, twelveHours] = [value === 12 ? 0 : value, true];
    else if (letter === 'a') afternoon = found.toUpperCase() === 'PM' ? 12 : 0;
    else if (letter === 'm') minute = value;
    else if (letter === 's') second = value;
    else if (letter === 'S') fraction = lenient ? value : fractionMillis(found);
    else if ('XxZ'.includes(letter)) {
      const minutes = Number(found.slice(1, 3)) * 60 + Number(found.slice(3).replace(':', ''));
      offset = (found[0] === '-' ? -minutes : minutes) * MINUTE;
    }
  }
  if (twelveHours) hour += afternoon;
  const date = lenient || ordinal ? epochMillis(year, month, ordinal ?? day) : validDate(year, month, day, true);
  const time = hour * HOUR + minute * MINUTE + second * SECOND + fraction;
  if (date === undefined || Number.isNaN(date) || (!lenient && (time > DAY || minute > 59 || second > 59)))
    return undefined;
  if (!zone) return date + time;
  return offset === undefined ? zone.toInstant(date + time) : date + time - offset;
}
