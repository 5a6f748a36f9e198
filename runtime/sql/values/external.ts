// Between the values that a job holds and those that users' TypeScript sees.
import { dataError, quoted } from '../errors.ts';
import { isBinary, isMapLike, isString, isTimestamp, type Type, typeName, type Value } from '../types/types.ts';
import { DAY, formatDate, formatTime, parseAnyTimestamp, parseDate, parseTime, truncateFraction } from './calendar.ts';
import { bounded, formatDecimal, narrow, parseDecimal } from './exact.ts';
import { shortestFloat, textWriter } from './text.ts';
import { UTC } from './zone.ts';

type Convert = (value: Value) => Value;

export const keepingNull =
  (convert: Convert | undefined): Convert =>
  (value) =>
    value === null || !convert ? value : convert(value);

/** Takes a value that is not null. Undefined where the two forms are the same. `special` overrides some types. */
export function exporter(type: Type, special?: (type: Type) => Convert | undefined): Convert | undefined {
  const children = type.children.map((child) => keepingNull(exporter(child, special)));
  if (special?.(type)) return special(type);
  if (isTimestamp(type)) return (value) => new Date(Math.floor(value));
  if (isBinary(type)) return (value) => value.slice();
  if (isMapLike(type)) {
    const keyText = textWriter(type.children[0], UTC);
    const name = (key: Value) => (key === null || typeof key === 'boolean' ? String(key) : keyText(key));
    return (value) => Object.fromEntries([...value].map(([key, item]) => [name(key), children[1](item)]));
  }
  switch (type.kind) {
    case 'FLOAT':
      return shortestFloat;
    case 'DECIMAL':
      return (value) => formatDecimal(value, type.scale);
    case 'DATE':
      return formatDate;
    case 'TIME':
      return (value) => formatTime(value);
    case 'ARRAY':
      return (value) => value.map(children[0]);
    case 'ROW':
      return (value) => Object.fromEntries(type.names!.map((name, index) => [name, children[index](value[index])]));
    default:
      return undefined;
  }
}

const INTEGER_BITS: Record<string, number> = { TINYINT: 8, SMALLINT: 16, INT: 32, BIGINT: 64 };

export function integerRange(type: Type): { least: bigint; most: bigint } {
  const limit = 1n << BigInt(INTEGER_BITS[type.kind] - 1);
  return { least: -limit, most: limit - 1n };
}

export const ownField = (object: Value, name: string): Value =>
  name in Object.prototype && !Object.hasOwn(object, name) ? undefined : object[name];

/** Gives undefined for what is not of the type. */
function reader(type: Type, what: string): Convert {
  const children = type.children.map((child, i) => importer(child, type.names ? `${what}.${type.names[i]}` : what));
  const number = (value: Value) => (typeof value === 'number' && !Number.isNaN(value) ? value : undefined);
  if (isString(type)) return (value) => (typeof value === 'string' ? value : undefined);
  if (isBinary(type)) return (value) => (value instanceof Uint8Array ? new Uint8Array(value) : undefined);
  if (type.kind in INTEGER_BITS) {
    const { least, most } = integerRange(type);
    return (value) => {
      const digits = typeof value === 'string' && /^-?\d{1,19}$/.test(value);
      if (typeof value !== 'bigint' && !Number.isSafeInteger(value) && !digits) return undefined;
      const exact = typeof value === 'number' ? value + 0 : narrow(BigInt(value));
      return exact >= least && exact <= most ? exact : undefined;
    };
  }
  if (isTimestamp(type)) {
    return (value) => {
      const millis =
        typeof value === 'string' ? parseAnyTimestamp(value) : number(value instanceof Date ? +value : value);
      return millis === undefined || !Number.isFinite(millis) ? undefined : truncateFraction(millis, type.size);
    };
  }
  if (isMapLike(type)) {
    return (value) => {
      if (typeof value !== 'object' || Array.isArray(value)) return undefined;
      const entries = value instanceof Map ? [...value] : Object.entries(value);
      return new Map(entries.map(([key, item]) => [children[0](key), children[1](item)]));
    };
  }
  switch (type.kind) {
    case 'BOOLEAN':
      return (value) => (typeof value === 'boolean' ? value : undefined);
    case 'FLOAT':
      return (value) => (typeof value === 'number' ? Math.fround(value) : undefined);
    case 'DOUBLE':
      return (value) => (typeof value === 'number' ? value : undefined);
    case 'DECIMAL': {
      const fit = bounded(type.size);
      return (value) => {
        const unscaled = typeof value === 'object' ? undefined : parseDecimal(String(value), type.scale);
        return unscaled === undefined ? undefined : (fit(unscaled) ?? undefined);
      };
    }
    case 'DATE':
      return (value) =>
        typeof value === 'string'
          ? parseDate(value)
          : value instanceof Date
            ? number(Math.floor(+value / DAY))
            : undefined;
    case 'TIME':
      return (value) => (typeof value === 'string' ? parseTime(value) : undefined);
    case 'ARRAY':
      return (value) => (Array.isArray(value) ? Array.from(value, (item) => children[0](item)) : undefined);
    case 'ROW':
      return (value) => {
        if (typeof value !== 'object') return undefined;
        return children.map((read, i) => read(Array.isArray(value) ? value[i] : ownField(value, type.names![i])));
      };
    default:
      return number;
  }
}

/** Checks and converts. `what` names the value in an error. */
export function importer(type: Type, what: string): Convert {
  const read = reader(type, what);
  return (value) => {
    if (value === null || value === undefined) {
      if (type.notNull) throw dataError(`${what} is ${value}, but is declared NOT NULL.`);
      return null;
    }
    const result = read(value);
    if (result !== undefined) return result;
    const shown =
      typeof value === 'object'
        ? `an ${Array.isArray(value) ? 'array' : 'object'}`
        : `the ${typeof value} ${quoted(value)}`;
    throw dataError(
      `${what} is ${shown}, which is not a ${typeName(type)}.`,
      'Correct the value or the declared type.',
    );
  };
}
