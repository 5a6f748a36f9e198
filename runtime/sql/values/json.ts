// JSON that keeps every digit of its numbers and the order of its keys, which JSON.parse does not.
import { LIMITS } from '../limits.ts';
import { isBinary, isString, type Type, type Value } from '../types/types.ts';
import { formatDate, formatTime, formatTimestamp } from './calendar.ts';
import { asBuffer, textWriter } from './text.ts';
import { UTC } from './zone.ts';

export class JsonNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Json = null | boolean | string | JsonNumber | Json[] | Map<string, Json>;

const SCALAR = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

/** Flink reads a number as a BigDecimal, which writes an exponent in its own way. */
function javaDecimalText(token: string): string {
  const match = /^(-?)(\d+)\.?(\d*)e(.+)$/i.exec(token);
  if (!match) return token;
  const [, sign, whole, fraction, exponent] = match;
  const digits = (whole + fraction).replace(/^0+(?=.)/, '');
  const scale = fraction.length - Number(exponent);
  const power = digits.length - 1 - scale;
  if (scale >= 0 && power >= -6)
    return sign + digits.padStart(scale + 1, '0').replace(new RegExp(`(?=\\d{${scale}}$)`), scale ? '.' : '');
  return `${sign}${digits[0]}${digits.length > 1 ? '.' : ''}${digits.slice(1)}E${power < 0 ? '' : '+'}${power}`;
}

/** Throws a SyntaxError. */
export function parseJson(text: string): Json {
  let index = 0;
  const fail = (): never => {
    throw new SyntaxError(`The text is not valid JSON at character ${index + 1}.`);
  };
  const next = () => {
    while (index < text.length && ' \n\r\t'.includes(text[index])) index++;
    return text[index];
  };
  const skip = (mark: string) => next() === mark && ++index > 0;
  const string = (): string => {
    if (next() !== '"') fail();
    const start = index++;
    while (index < text.length && text[index] !== '"') index += text[index] === '\\' ? 2 : 1;
    return JSON.parse(text.slice(start, ++index));
  };
  const items = (closer: string, item: () => unknown) => {
    if (skip(closer)) return;
    do item();
    while (skip(','));
    if (!skip(closer)) fail();
  };
  const value = (depth: number): Json => {
    if (depth > LIMITS.jsonDepth) throw new SyntaxError(`The JSON is nested deeper than ${LIMITS.jsonDepth} levels.`);
    if (next() === '"') return string();
    if (skip('[')) {
      const array: Json[] = [];
      items(']', () => array.push(value(depth + 1)));
      return array;
    }
    if (skip('{')) {
      const object = new Map<string, Json>();
      items('}', () => object.set(string(), skip(':') ? value(depth + 1) : fail()));
      return object;
    }
    SCALAR.lastIndex = index;
    const [token] = SCALAR.exec(text) ?? fail();
    index += token.length;
    return token === 'null'
      ? null
      : token === 'true' || token === 'false'
        ? token === 'true'
        : new JsonNumber(javaDecimalText(token));
  };
  const result = value(0);
  return next() === undefined ? result : fail();
}

export function objectText(entries: Iterable<[string, string]>, sorted = false): string {
  const all = sorted ? [...entries].sort(([a], [b]) => (a < b ? -1 : 1)) : [...entries];
  return `{${all.map(([key, text]) => `${JSON.stringify(key)}:${text}`).join()}}`;
}

export function jsonText(value: Json, sorted = false): string {
  if (value instanceof JsonNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map((item) => jsonText(item, sorted)).join()}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return objectText(
    [...value].map(([key, item]) => [key, jsonText(item, sorted)]),
    sorted,
  );
}

export interface JsonStyle {
  /** Between the date and the time of a timestamp. */
  separator: ' ' | 'T';
  sortKeys?: boolean;
  omitNulls?: boolean;
  /** Gives the text for a map's null key, or undefined to drop the entry. */
  nullKey?: () => string | undefined;
}

export function jsonWriter(type: Type, style: JsonStyle): (value: Value) => string {
  const write = presentWriter(type, style);
  return (value) => (value === null ? 'null' : write(value));
}

function presentWriter(type: Type, style: JsonStyle): (value: Value) => string {
  const children = type.children.map((child) => jsonWriter(child, style));
  const plain = textWriter(type, UTC);
  if (isString(type)) return (value) => JSON.stringify(value);
  if (isBinary(type)) return (value) => `"${asBuffer(value).toString('base64')}"`;
  switch (type.kind) {
    case 'FLOAT':
    case 'DOUBLE':
      return (value) => (Number.isFinite(value) ? plain(value) : `"${value}"`);
    case 'DECIMAL':
      return plain;
    case 'DATE':
      return (value) => `"${formatDate(value)}"`;
    case 'TIME':
      return (value) => `"${formatTime(value)}"`;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const zone = type.kind === 'TIMESTAMP' ? '' : 'Z';
      return (value) => `"${formatTimestamp(value, undefined, style.separator)}${zone}"`;
    }
    case 'ARRAY':
      return (value) => `[${value.map(children[0]).join()}]`;
    case 'MAP':
    case 'MULTISET': {
      const keyText = textWriter(type.children[0], UTC);
      const entry = ([key, item]: Value[]): [string, string][] => {
        const name = key !== null ? keyText(key) : style.nullKey ? style.nullKey() : 'null';
        return name === undefined ? [] : [[name, children[1](item)]];
      };
      return (value) => objectText([...value].flatMap(entry), style.sortKeys);
    }
    case 'ROW': {
      const fields = type.names!.map((name, index) => ({ name, index, label: `${JSON.stringify(name)}:` }));
      if (style.sortKeys) fields.sort((a, b) => (a.name < b.name ? -1 : 1));
      return (value) => {
        let text = '';
        for (const { index, label } of fields) {
          if (value[index] !== null || !style.omitNulls) text += (text && ',') + label + children[index](value[index]);
        }
        return `{${text}}`;
      };
    }
    default:
      return String;
  }
}
