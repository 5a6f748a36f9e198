import { dataError, invalid, type Place, quoted } from '../errors.ts';
import {
  isBinary,
  isExact,
  isFloating,
  isInteger,
  isInterval,
  isMapLike,
  isNumeric,
  isString,
  isTemporal,
  isTimestamp,
  MAX_LENGTH,
  type Type,
  typeName,
  type Value,
  withNulls,
} from '../types/types.ts';
import { DAY, floorMod, parseDate, parseTime, parseTimestamp, truncateFraction } from '../values/calendar.ts';
import { bounded, decimalToDouble, type Exact, narrow, parseDecimal, rescaler, wrapLong } from '../values/exact.ts';
import { integerRange, keepingNull } from '../values/external.ts';
import { bytesOf, characters, sliceCharacters, textWriter } from '../values/text.ts';
import { UTC, type Zone } from '../values/zone.ts';
import { type Expression, literal, special, strict, total } from './expression.ts';

type Convert = (value: Value) => Value;

const same: Convert = (value) => value;
const chain = (first: Convert, second: Convert): Convert =>
  first === same ? second : second === same ? first : (value) => second(first(value));

/** Overflows as Java's narrowing does. */
export function integerWrapper({ kind }: Type): (value: Exact) => Exact {
  if (kind === 'BIGINT') return wrapLong;
  const shift = kind === 'INT' ? 0 : kind === 'SMALLINT' ? 16 : 24;
  return (value) => ((typeof value === 'number' ? value : Number(BigInt.asIntN(32, value))) << shift) >> shift;
}

function truncateToLong(value: number): Exact {
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return Math.trunc(value) + 0;
  if (Number.isNaN(value)) return 0;
  return value >= 2 ** 63 ? 2n ** 63n - 1n : narrow(BigInt(Math.max(value, -(2 ** 63))));
}

function betweenNumbers(from: Type, to: Type): Convert {
  if (isFloating(to)) {
    const toDouble: Convert =
      from.kind === 'DECIMAL' ? (value) => decimalToDouble(value, from.scale) : from.kind === 'BIGINT' ? Number : same;
    return to.kind === 'FLOAT' && from.kind !== 'FLOAT' ? chain(toDouble, Math.fround) : toDouble;
  }
  if (to.kind === 'DECIMAL') {
    const fit = bounded(to.size);
    if (isFloating(from)) return (value) => fit(parseDecimal(String(value), to.scale) ?? refuse(value, to));
    const rescale = from.scale === to.scale ? same : rescaler(from.scale, to.scale);
    return to.scale >= from.scale && to.size - to.scale >= from.size - from.scale ? rescale : chain(rescale, fit);
  }
  if (isInteger(from)) return from.size <= to.size ? same : integerWrapper(to);
  if (from.kind === 'DECIMAL') return chain(rescaler(from.scale, 0, 'down'), integerWrapper(to));
  if (to.kind === 'BIGINT') return truncateToLong;
  return chain((value) => Math.max(-(2 ** 31), Math.min(2 ** 31 - 1, value)), integerWrapper(to));
}

function refuse(value: Value, to: Type): never {
  throw dataError(`Cannot cast ${quoted(value)} to ${typeName(to)}.`, 'TRY_CAST gives NULL for such a value.');
}

const FLOATING_TEXT = /^[+-]?(?:NaN|Infinity|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[dDfF]?)$/;

export function parseDouble(text: string): number | undefined {
  return FLOATING_TEXT.test(text) ? Number(text.replace(/[dDfF]$/, '')) : undefined;
}

/** Gives undefined for text that is not of the type. */
function textReader(to: Type, zone: Zone): Convert | undefined {
  if (isInteger(to)) {
    const { least, most } = integerRange(to);
    return (text) => {
      const value = /[eE]/.test(text) ? undefined : parseDecimal(text.trim(), 0, 'down');
      return value !== undefined && value >= least && value <= most ? value : undefined;
    };
  }
  const defined = (read: Convert, convert: Convert): Convert =>
    chain(read, (value) => (value === undefined ? value : convert(value)));
  const cut: Convert = (value) => truncateFraction(value, to.size);
  switch (to.kind) {
    case 'BOOLEAN':
      return (text) => (/^(t|true|y|yes|1)$/i.test(text) ? true : /^(f|false|n|no|0)$/i.test(text) ? false : undefined);
    case 'FLOAT':
    case 'DOUBLE':
      return defined((text) => parseDouble(text.trim()), to.kind === 'FLOAT' ? Math.fround : same);
    case 'DECIMAL':
      return defined((text) => parseDecimal(text.trim(), to.scale), bounded(to.size));
    case 'DATE':
      return parseDate;
    case 'TIME':
      return defined(parseTime, cut);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return defined((text) => parseTimestamp(text), to.kind === 'TIMESTAMP' ? cut : chain(cut, zone.toInstant));
    default:
      return undefined;
  }
}

function betweenTimes(from: Type, to: Type, zone: Zone): Convert | undefined {
  const cut: Convert = to.size < from.size ? (value) => truncateFraction(value, to.size) : same;
  if (from.kind === to.kind) return cut;
  if (!isTimestamp(from) && !isTimestamp(to)) return undefined;
  const zoned = (type: Type, convert: Convert) => (type.kind === 'TIMESTAMP_LTZ' && zone !== UTC ? convert : same);
  const toLocal: Convert = from.kind === 'DATE' ? (days) => days * DAY : zoned(from, zone.toLocal);
  if (to.kind === 'DATE') return chain(toLocal, (value) => Math.floor(value / DAY));
  if (to.kind === 'TIME') return chain(toLocal, (value) => truncateFraction(floorMod(value, DAY), to.size));
  return chain(chain(toLocal, zoned(to, zone.toInstant)), cut);
}

function lengthFitter(from: Type, to: Type): Convert {
  const fixed = to.kind === 'CHAR' || to.kind === 'BINARY';
  const fits = isString(from) === isString(to) && isBinary(from) === isBinary(to) && from.size <= to.size;
  if (to.size === MAX_LENGTH || (fixed ? from.kind === to.kind && from.size === to.size : fits)) return same;
  if (isBinary(to)) {
    return (bytes) => {
      const result = new Uint8Array(fixed ? to.size : Math.min(bytes.length, to.size));
      result.set(bytes.subarray(0, to.size));
      return result;
    };
  }
  return (text) => {
    const spare = to.size - characters(text).length;
    return spare < 0 ? sliceCharacters(text, 0, to.size) : fixed ? text + ' '.repeat(spare) : text;
  };
}

function betweenStructures(from: Type, to: Type, zone: Zone): Convert | undefined {
  if (from.kind !== to.kind || from.children.length !== to.children.length) return undefined;
  const converts = from.children.map((child, index) => converter(child, to.children[index], zone));
  if (converts.includes(undefined)) return undefined;
  if (converts.every((convert) => convert === same)) return same;
  const each = converts.map(keepingNull);
  if (isMapLike(to)) return (map) => new Map([...map].map(([key, value]) => [each[0](key), each[1](value)]));
  return to.kind === 'ARRAY' ? (array) => array.map(each[0]) : (row) => each.map((convert, i) => convert(row[i]));
}

/** Takes a value that is not null. Undefined if there is no such cast. */
export function converter(from: Type, to: Type, zone: Zone): Convert | undefined {
  if (from.kind === 'NULL') return same;
  if (isString(to)) return chain(isString(from) ? same : textWriter(from, zone), lengthFitter(from, to));
  if (isBinary(to)) {
    if (isString(from)) return chain((text) => bytesOf(text), lengthFitter(from, to));
    return isBinary(from) ? lengthFitter(from, to) : undefined;
  }
  if (isString(from)) {
    const read = textReader(to, zone);
    if (!read) return undefined;
    return (text) => {
      const value = read(text);
      return value === undefined ? refuse(text, to) : value;
    };
  }
  if (isNumeric(from) && isNumeric(to)) return betweenNumbers(from, to);
  if (from.kind === 'BOOLEAN' && isNumeric(to)) return isExact(to) ? chain(Number, rescaler(0, to.scale)) : Number;
  if (isInteger(from) && to.kind === 'BOOLEAN') return (value) => value !== 0;
  if (isTemporal(from) && isTemporal(to)) return betweenTimes(from, to, zone);
  if (isInterval(from) && isInteger(to)) return integerWrapper(to);
  return betweenStructures(from, to, zone);
}

export const zonedName = (name: string, zone: Zone): string => (zone === UTC ? name : `${name}@${zone.id}`);

export function cast(value: Expression, target: Type, zone: Zone, at?: Place, orNull = false): Expression {
  const from = value.type;
  const to = withNulls(target, orNull || !from.notNull);
  if (value.kind === 'literal' && value.value === null) return literal(null, to);
  const convert = converter(from, to, zone);
  if (!convert) {
    const fix = isNumeric(from) && isTimestamp(to) ? 'Use TO_TIMESTAMP_LTZ(epoch, precision).' : undefined;
    throw invalid(`Cannot cast ${typeName(from)} to ${typeName(to)}.`, at, fix);
  }
  // The value stays as it is, so a column stays that column: a key is still a key, and a time attribute still one.
  if (convert === same && (value.kind !== 'column' || !isTimestamp(to) || typeName(from) === typeName(to))) {
    return { ...value, type: to };
  }
  if (convert === same) return special('CAST', [value], to, ([same]) => same);
  const attempt: Convert = (present) => {
    try {
      return convert(present);
    } catch {
      return null;
    }
  };
  if (value.kind === 'literal' && (orNull || attempt(value.value) !== null)) return literal(attempt(value.value), to);
  const usesZone = [from, to].some((type) => typeName(type).includes('TIMESTAMP_LTZ'));
  const name = zonedName(orNull ? 'TRY_CAST' : 'CAST', usesZone ? zone : UTC);
  const call = strict(name, [value], to, orNull ? attempt : convert);
  return orNull || to.kind === 'DECIMAL' ? call : total(call);
}
