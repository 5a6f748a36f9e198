import type { Format, Origin } from '../../connectors/formats/index.ts';
import type { Metadata } from '../connectors/connector.ts';
import type { Options } from '../connectors/options.ts';
import { dataError, quoted } from '../errors.ts';
import { converter, parseDouble } from '../expressions/cast.ts';
import {
  type Field,
  isBinary,
  isFloating,
  isInteger,
  isString,
  isTimestamp,
  STRING,
  type Type,
  typeName,
  type Value,
} from '../types/types.ts';
import { parseAnyTimestamp, truncateFraction } from '../values/calendar.ts';
import { bytesOf } from '../values/text.ts';
import { UTC } from '../values/zone.ts';

/** What a changelog format makes of one message. */
export interface Changes {
  changes: { k: number; values: Value[] }[];
  envelope: Value;
}

/** One of Flink's formats, on top of one of the connectors'. `inFiles` is false for messages. */
export interface Codec {
  options: string[];
  changelog?: boolean;
  metadata?: Metadata<Value>;
  /** `decode` gives the values of the fields, or `Changes`. A field that is not `used` may be left null. */
  reader(
    options: Options,
    fields: readonly Field[],
    used: (index: number) => boolean,
    inFiles: boolean,
  ): { format: Format<Value>; decode(record: Value, origin: Origin): Value };
  writer(
    options: Options,
    fields: readonly Field[],
    inFiles: boolean,
  ): { format: Format<Value>; encode(values: Value[], kind: number): Value };
}

export function notOfType(
  what: string,
  shown: string,
  type: Type,
  fix = "Correct it or the column's type, or set the format's ignore-parse-errors.",
): Error {
  return dataError(`${what} is ${shown}, which is not a ${typeName(type)}`, fix);
}

/** Reads a value that is not a collection from its text in CSV or JSON. Undefined if it is not of the type. */
function scalarParser(type: Type): (text: string) => Value {
  if (isString(type)) return (text) => text;
  if (isBinary(type)) return (text) => (/^[\w+/=\s-]*$/.test(text) ? bytesOf(text, 'base64') : undefined);
  if (isFloating(type))
    return (text) =>
      type.kind === 'FLOAT' && parseDouble(text.trim()) !== undefined
        ? Math.fround(parseDouble(text.trim())!)
        : parseDouble(text.trim());
  if (type.kind === 'BOOLEAN') return (text) => text.trim().toLowerCase() === 'true';
  if (isTimestamp(type)) {
    return (text) => {
      const millis = parseAnyTimestamp(text.trim());
      return millis === undefined || (type.size >= 3 && Number.isInteger(millis))
        ? millis
        : truncateFraction(millis, Math.max(type.size, 3));
    };
  }
  const convert = converter(STRING, type, UTC);
  const looksRight = isInteger(type) ? /^\s*[+-]?\d+\s*$/ : type.kind === 'DATE' ? /^\s*\d+-\d+-\d+\s*$/ : /\S/;
  return (text) => {
    if (type.kind === 'INT' && text.length < 10 && /^\d+$/.test(text)) return Number(text);
    try {
      return convert && looksRight.test(text) ? convert(text) : undefined;
    } catch {
      return undefined;
    }
  };
}

/** With `lenient`, what is not of the type is NULL. */
export function textParser(type: Type, what: string, lenient: boolean): (text: string) => Value {
  const parse = scalarParser(type);
  return (text) => {
    const value = parse(text);
    if (value !== undefined || lenient) return value ?? null;
    throw notOfType(what, quoted(text), type);
  };
}

/** Which fields are used is known only when all statements have run, and so when the first record comes. */
export function lazily<In, Out>(create: () => (input: In) => Out): (input: In) => Out {
  let run: ((input: In) => Out) | undefined;
  return (input) => (run ??= create())(input);
}
