import { dataError, invalid, quoted, suggest } from '../errors.ts';
import { cast, zonedName } from '../expressions/cast.ts';
import { type Expression, type Implementation, literal, special, strict, total } from '../expressions/expression.ts';
import {
  BIGINT,
  DATE,
  DOUBLE,
  INT,
  isInterval,
  isNumeric,
  isString,
  isTemporal,
  isTimestamp,
  MILLIS,
  MONTHS,
  sized,
  STRING,
  TIME,
  TIMESTAMP,
  TIMESTAMP_LTZ,
  type Type,
} from '../types/types.ts';
import * as calendar from '../values/calendar.ts';
import { narrow } from '../values/exact.ts';
import { formatByPattern, parseByPattern } from '../values/time-pattern.ts';
import { findZone, UTC, type Zone } from '../values/zone.ts';
import { and, caseOf, compare } from './logic.ts';
import { volatile } from './math.ts';
import { type CallSite, constantOf, form, type Functions, orNull, simple } from './registry.ts';

const { addMonths, dateOf, DAY, epochMillis, floorMod, HOUR, MINUTE, SECOND, truncateFraction } = calendar;

const DEFAULT_PATTERN = 'yyyy-MM-dd HH:mm:ss';
const LEAST_LONG = narrow(-(2n ** 63n));
const [YEAR_0, YEAR_10000] = [epochMillis(0, 1, 1), epochMillis(10_000, 1, 1)];

export const UNIT_MILLIS: Record<string, number> = {
  MICROSECOND: 0.001,
  MILLISECOND: 1,
  SECOND,
  MINUTE,
  HOUR,
  DAY,
  WEEK: 7 * DAY,
};
export const UNIT_MONTHS: Record<string, number> = {
  MONTH: 1,
  QUARTER: 3,
  YEAR: 12,
  DECADE: 120,
  CENTURY: 1200,
  MILLENNIUM: 12_000,
};

const zoneOf = (type: Type, site: CallSite): Zone => (type.kind === 'TIMESTAMP_LTZ' ? site.zone : UTC);

/** Any date or time as the milliseconds that the clock shows. */
function localMillis(type: Type, site: CallSite): (value: number) => number {
  return type.kind === 'DATE' ? (days) => days * DAY : zoneOf(type, site).toLocal;
}

function unitOf(symbol: Expression, known: string[], site: CallSite): string {
  const unit = String(constantOf(symbol, 'The unit', site)).replace(/^SQL_TSI_/, '');
  if (known.includes(unit)) return unit;
  throw invalid(`${site.name} has no unit '${unit}' here.${suggest(unit, known, 'units')}`, site.at);
}

const yearOf = (millis: number) => dateOf(millis).getUTCFullYear();

const TIME_PARTS: Record<string, (millis: number) => number> = {
  HOUR: (millis) => Math.floor(floorMod(millis, DAY) / HOUR),
  MINUTE: (millis) => Math.floor(floorMod(millis, HOUR) / MINUTE),
  SECOND: (millis) => Math.floor(floorMod(millis, MINUTE) / SECOND),
  MILLISECOND: (millis) => Math.floor(floorMod(millis, SECOND)),
  MICROSECOND: calendar.microsOf,
  NANOSECOND: (millis) => calendar.microsOf(millis) * 1000,
};

const PARTS: Record<string, (millis: number) => number> = {
  MILLENNIUM: (millis) => Math.ceil(yearOf(millis) / 1000),
  CENTURY: (millis) => Math.ceil(yearOf(millis) / 100),
  DECADE: (millis) => Math.floor(yearOf(millis) / 10),
  YEAR: yearOf,
  ISOYEAR: (millis) => calendar.isoWeek(millis).year,
  QUARTER: (millis) => Math.floor(dateOf(millis).getUTCMonth() / 3) + 1,
  MONTH: (millis) => dateOf(millis).getUTCMonth() + 1,
  WEEK: (millis) => calendar.isoWeek(millis).week,
  DAY: (millis) => dateOf(millis).getUTCDate(),
  DOY: calendar.dayOfYear,
  DOW: (millis) => (calendar.isoWeekday(millis) % 7) + 1,
  ISODOW: calendar.isoWeekday,
  EPOCH: (millis) => Math.trunc(millis / SECOND),
  ...TIME_PARTS,
};

const INTERVAL_PARTS: Record<string, Record<string, (amount: number) => number>> = {
  'INTERVAL MONTH': {
    YEAR: (months) => months / 12,
    QUARTER: (months) => ((months % 12) - 1) / 3 + 1,
    MONTH: (months) => months % 12,
  },
  'INTERVAL SECOND': {
    DAY: (millis) => millis / DAY,
    HOUR: (millis) => (millis % DAY) / HOUR,
    MINUTE: (millis) => (millis % HOUR) / MINUTE,
    SECOND: (millis) => (millis % MINUTE) / SECOND,
  },
};

function extract(symbol: Expression, value: Expression, site: CallSite): Expression | undefined {
  const { type } = value;
  if (!isTemporal(type) && !isInterval(type)) return undefined;
  const parts = INTERVAL_PARTS[type.kind] ?? (type.kind === 'TIME' ? TIME_PARTS : PARTS);
  const unit = unitOf(symbol, Object.keys(parts), site);
  const [part, local] = [parts[unit], localMillis(type, site)];
  return total(
    strict(
      zonedName(`EXTRACT ${unit}`, zoneOf(type, site)),
      [value],
      BIGINT,
      (time) => Math.trunc(part(local(time))) + 0,
    ),
  );
}

function floorTo(unit: string, millis: number, steps = 0): number {
  const months = UNIT_MONTHS[unit];
  // Weeks start on Sunday, and centuries with the year 1.
  if (!months)
    return millis - floorMod(millis + (unit === 'WEEK' ? 4 * DAY : 0), UNIT_MILLIS[unit]) + steps * UNIT_MILLIS[unit];
  const month = yearOf(millis) * 12 + dateOf(millis).getUTCMonth();
  return epochMillis(0, month - floorMod(month - (months > 120 ? 12 : 0), months) + steps * months + 1, 1);
}

const rounding = (up: boolean) =>
  form('temporal symbol', ([value, symbol], site) => {
    const { type } = value;
    const units =
      type.kind === 'TIME'
        ? ['HOUR', 'MINUTE', 'SECOND', 'MILLISECOND']
        : Object.keys({ ...UNIT_MILLIS, ...UNIT_MONTHS });
    const unit = unitOf(symbol, units, site);
    const [zone, local] = [zoneOf(type, site), localMillis(type, site)];
    return total(
      strict(zonedName(`${site.name} ${unit}`, zone), [value], type, (time) => {
        const millis = local(time);
        const floor = floorTo(unit, millis);
        // For weeks and longer, Flink looks at the date alone.
        const compared = UNIT_MILLIS[unit] <= DAY ? millis : floorTo('DAY', millis);
        const rounded = up && floor !== compared ? floorTo(unit, millis, 1) : floor;
        return type.kind === 'DATE'
          ? Math.floor(rounded / DAY)
          : type.kind === 'TIME'
            ? rounded % DAY
            : zone.toInstant(rounded);
      }),
    );
  });

/** Watermarks and interval joins look for the names TIME+ and TIME-. */
function shift(time: Expression, interval: Expression, sign: 1 | -1): Expression | undefined {
  const { type } = time;
  if (!isTemporal(type) || !isInterval(interval.type)) return undefined;
  let run: Implementation;
  if (interval.type.kind === 'INTERVAL MONTH') {
    const unit = type.kind === 'DATE' ? DAY : 1;
    run = type.kind === 'TIME' ? (value) => value : (value, months) => addMonths(value * unit, sign * months) / unit;
  } else if (type.kind === 'DATE') run = (days, millis) => days + Math.trunc((sign * millis) / DAY);
  else if (type.kind === 'TIME') run = (value, millis) => floorMod(value + sign * millis, DAY);
  else if (type.size > 3) run = (value, millis) => truncateFraction(value + sign * millis, 6);
  else run = (value, millis) => value + sign * millis;
  return total(strict(sign > 0 ? 'TIME+' : 'TIME-', [time, interval], type, run));
}

function ofIntervals(name: string, args: Expression[], run: Implementation): Expression {
  const { type } = args[0];
  const [a, b] = args;
  const whole: Implementation = (x, y) => Math.trunc(run(x, y)) + 0;
  if (a.kind !== 'literal' || b.kind !== 'literal' || a.value === null || b.value === null)
    return total(strict(name, args, type, whole));
  return literal(whole(a.value, b.value), type);
}

const sameIntervals = (a: Expression, b: Expression) => isInterval(a.type) && a.type.kind === b.type.kind;

function scaled(interval: Expression, factor: Expression, site: CallSite): Expression | undefined {
  if (!isInterval(interval.type) || !isNumeric(factor.type)) return undefined;
  return ofIntervals(site.name, [interval, cast(factor, DOUBLE, UTC)], (amount, by) => {
    if (site.name === '/' && by === 0) throw dataError('Division by zero.');
    return site.name === '/' ? amount / by : amount * by;
  });
}

const ADDABLE_UNITS = Object.keys({ ...UNIT_MILLIS, MONTH: 0, QUARTER: 0, YEAR: 0 });

function timestampAdd([symbol, count, time]: Expression[], site: CallSite): Expression | undefined {
  const unit = unitOf(symbol, ADDABLE_UNITS, site);
  const step = unit in UNIT_MONTHS ? literal(UNIT_MONTHS[unit], MONTHS) : literal(UNIT_MILLIS[unit], MILLIS);
  const widened =
    time.type.kind === 'DATE' && UNIT_MILLIS[unit] < DAY ? cast(time, sized('TIMESTAMP', 6), site.zone) : time;
  return shift(widened, scaled(step, count, { ...site, name: '*' })!, 1);
}

function timestampDiff([symbol, from, to]: Expression[], site: CallSite): Expression | undefined {
  const unit = unitOf(symbol, ADDABLE_UNITS, site);
  if ((from.type.kind === 'TIME') !== (to.type.kind === 'TIME')) return undefined;
  const mixed = from.type.kind !== to.type.kind;
  const [start, end] = [from, to].map(({ type }) => localMillis(type, mixed ? site : { ...site, zone: UTC }));
  const between: Implementation =
    unit in UNIT_MONTHS
      ? (a, b) => calendar.monthsBetween(start(a), end(b)) / UNIT_MONTHS[unit]
      : (a, b) => (end(b) - start(a)) / UNIT_MILLIS[unit];
  return total(
    strict(zonedName(`TIMESTAMPDIFF ${unit}`, mixed ? site.zone : UTC), [from, to], INT, (a, b) => between(a, b) | 0),
  );
}

function overlaps(periods: Expression[], site: CallSite): Expression | undefined {
  const bounds = periods.flatMap((period) => {
    if (period.kind !== 'call' || period.name !== 'ROW' || period.args.length !== 2) return [];
    const [start, second] = period.args;
    const end = shift(start, second, 1) ?? second;
    const inOrder = compare('<=', start, end, site);
    return [caseOf([inOrder, start, end], site.at), caseOf([inOrder, end, start], site.at)];
  });
  return bounds.length === 4
    ? and([compare('>=', bounds[1], bounds[2], site), compare('>=', bounds[3], bounds[0], site)])
    : undefined;
}

/** A function that depends on the session's time zone. */
const zoned = (parameters: string, type: Type, run: (zone: Zone) => Implementation) =>
  form(parameters, (args, { name, zone }) => strict(zonedName(name, zone), args, type, run(zone)));

const now = (type: Type, read: (local: number, instant: number) => number) =>
  form('', (_, { name, zone }) => volatile(strict(name, [], type, () => read(zone.toLocal(Date.now()), Date.now()))));

const toTimestamp = (text: string, pattern?: string) =>
  (pattern === undefined ? undefined : parseByPattern(text, pattern, false)) ??
  calendar.parseTimestamp(text.trim()) ??
  null;

function fromEpoch(epoch: number, precision: number): number | null {
  if (precision < 0 || precision > 9)
    throw dataError(`The precision of TO_TIMESTAMP_LTZ is ${precision}, but must be from 0 to 9.`);
  const millis = precision <= 3 ? epoch * 10 ** (3 - precision) : epoch / 10 ** (precision - 3);
  if (!(millis >= YEAR_0 && millis < YEAR_10000)) return null;
  return precision <= 3 ? Math.trunc(millis) : truncateFraction(millis, 6);
}

function knownZone(id: string): Zone {
  const zone = findZone(id);
  if (!zone) throw dataError(`There is no time zone ${quoted(id)}.`);
  return zone;
}

const SHORTHANDS = { DAYOFYEAR: 'DOY', DAYOFMONTH: 'DAY', DAYOFWEEK: 'DOW' };

export const TIMES: Functions = {
  '+': form('any any', ([a, b]) =>
    sameIntervals(a, b) ? ofIntervals('+', [a, b], (x, y) => x + y) : (shift(a, b, 1) ?? shift(b, a, 1)),
  ),
  '-': form('any any', ([a, b]) => (sameIntervals(a, b) ? ofIntervals('-', [a, b], (x, y) => x - y) : shift(a, b, -1))),
  '*': form('any any', ([a, b], site) => scaled(a, b, site) ?? scaled(b, a, site)),
  '/': form('any any', ([a, b], site) => scaled(a, b, site)),
  EXTRACT: form('symbol any', ([unit, value], site) => extract(unit, value, site)),
  ...Object.fromEntries(
    [
      ...'YEAR QUARTER MONTH WEEK HOUR MINUTE SECOND'.split(' ').map((unit) => [unit, unit]),
      ...Object.entries(SHORTHANDS),
    ].map(([name, unit]) => [name, form('any', ([value], site) => extract(literal(unit, STRING), value, site))]),
  ),
  FLOOR: rounding(false),
  'CEIL, CEILING': rounding(true),
  TIMESTAMPADD: form('symbol integer temporal', timestampAdd),
  TIMESTAMPDIFF: form('symbol temporal temporal', timestampDiff),
  OVERLAPS: form('any any', overlaps),
  'CURRENT_TIMESTAMP, NOW, CURRENT_ROW_TIMESTAMP': now(TIMESTAMP_LTZ, (_, instant) => instant),
  PROCTIME: now(TIMESTAMP_LTZ, (_, instant) => instant),
  LOCALTIMESTAMP: now(TIMESTAMP, (local) => local),
  CURRENT_DATE: now(DATE, (local) => Math.floor(local / DAY)),
  'CURRENT_TIME, LOCALTIME': now(TIME, (local) => truncateFraction(floorMod(local, DAY), 0)),
  CURRENT_WATERMARK: form('timestamp', ([time], { name }) => ({
    ...special(name, [time], { ...time.type, notNull: false }, (_, code) => {
      code.usesContext = true;
      return '(ctx.watermark === -Infinity ? null : Math.min(ctx.watermark, 8.64e15))';
    }),
    volatile: true,
  })),
  DATE_FORMAT: form('any string', (args, site) => {
    const { type } = args[0];
    const zone = zoneOf(type, site);
    if (isString(type)) {
      return strict(
        'DATE_FORMAT',
        args,
        STRING,
        orNull((text, pattern) => {
          const millis = calendar.parseTimestamp(text);
          return millis === undefined ? null : formatByPattern(millis, pattern);
        }),
      );
    }
    if (!isTimestamp(type)) return undefined;
    return strict(zonedName('DATE_FORMAT', zone), args, STRING, (time, pattern) =>
      formatByPattern(zone.toLocal(time), pattern, zone),
    );
  }),
  FROM_UNIXTIME: zoned('double string?', STRING, (zone) =>
    orNull((seconds, pattern = DEFAULT_PATTERN) =>
      formatByPattern(zone.toLocal(Math.trunc(seconds) * SECOND), pattern, zone),
    ),
  ),
  UNIX_TIMESTAMP: [
    now(BIGINT, (_, instant) => Math.floor(instant / SECOND)),
    zoned('string string?', BIGINT, (zone) => (text, pattern = DEFAULT_PATTERN) => {
      const millis = parseByPattern(text, pattern, true, zone);
      return millis === undefined ? LEAST_LONG : Math.trunc(millis / SECOND);
    }),
  ],
  TO_DATE: [
    simple('string', DATE, (text) => calendar.parseDate(text) ?? null),
    simple('string string', DATE, (text, pattern) => {
      const millis = parseByPattern(text, pattern, true);
      return millis === undefined ? null : Math.floor(millis / DAY);
    }),
  ],
  TO_TIMESTAMP: simple('string string?', TIMESTAMP, (text, pattern) => {
    const millis = toTimestamp(text, pattern);
    return millis && Math.floor(millis);
  }),
  TO_TIMESTAMP_LTZ: [
    form('numeric int?', ([given, precision = literal(3, INT)], { name }) => {
      const epoch = cast(given.type.kind === 'DECIMAL' ? cast(given, BIGINT, UTC) : given, DOUBLE, UTC);
      const digits = precision.kind === 'literal' ? Math.min(9, Math.max(3, precision.value)) : 3;
      return strict(name, [epoch, precision], sized('TIMESTAMP_LTZ', digits), fromEpoch);
    }),
    simple('string string? string?', TIMESTAMP_LTZ, (text, pattern, zone = 'UTC') => {
      const local = toTimestamp(text, pattern);
      return local === null ? null : knownZone(zone).toInstant(Math.floor(local));
    }),
  ],
  CONVERT_TZ: simple('string string string', STRING, (text, from, to) => {
    // Java takes a zone that it does not know for UTC.
    const instant = parseByPattern(text, DEFAULT_PATTERN, true, findZone(from) ?? UTC);
    return instant === undefined ? null : formatByPattern((findZone(to) ?? UTC).toLocal(instant), DEFAULT_PATTERN);
  }),
};
