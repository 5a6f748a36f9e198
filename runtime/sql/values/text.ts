// Values as text, as CAST gives them.
import { isBinary, type Type, type Value } from '../types/types.ts';
import { DAY, formatDate, formatTime, formatTimestamp, pad } from './calendar.ts';
import { formatDecimal } from './exact.ts';
import type { Zone } from './zone.ts';

export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
/** A Buffer is not among the values that records may hold, and it may share its memory with others. */
export const bytesOf = (text: string, encoding: BufferEncoding = 'utf8'): Uint8Array =>
  new Uint8Array(Buffer.from(text, encoding));

/** As Java prints it: 1.0, 1.0E10. */
function formatDouble(value: number): string {
  if (!Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  const magnitude = Math.abs(value);
  if (magnitude >= 1e-3 && magnitude < 1e7) return Number.isInteger(value) ? `${value}.0` : String(value);
  const [digits, exponent] = value.toExponential().split('e');
  return `${digits.includes('.') ? digits : `${digits}.0`}E${Number(exponent)}`;
}

/** The shortest decimal that is the same FLOAT: 0.1, not 0.10000000149. */
export function shortestFloat(value: number): number {
  for (let digits = 1; digits < 10 && value !== 0; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}

export function textWriter(type: Type, zone: Zone): (value: Value) => string {
  const [first, second, ...rest] = type.children.map((child) => {
    const write = textWriter(child, zone);
    return (value: Value) => (value === null ? 'NULL' : write(value));
  });
  if (isBinary(type)) return (value) => asBuffer(value).toString();
  const sign = (value: number) => (value < 0 ? '-' : '+');
  switch (type.kind) {
    case 'BOOLEAN':
      return (value) => (value ? 'TRUE' : 'FALSE');
    case 'FLOAT':
      return (value) => formatDouble(shortestFloat(value));
    case 'DOUBLE':
      return formatDouble;
    case 'DECIMAL':
      return (value) => formatDecimal(value, type.scale);
    case 'DATE':
      return formatDate;
    case 'TIME':
      return (value) => formatTime(value, type.size).replace(/(\.\d+?)0+$/, '$1');
    case 'TIMESTAMP':
      return (value) => formatTimestamp(value, type.size);
    case 'TIMESTAMP_LTZ':
      return (value) => formatTimestamp(zone.toLocal(value), type.size);
    case 'INTERVAL MONTH':
      return (value) => `${sign(value)}${Math.floor(Math.abs(value) / 12)}-${pad(Math.abs(value) % 12)}`;
    case 'INTERVAL SECOND':
      return (value) => `${sign(value)}${Math.floor(Math.abs(value) / DAY)} ${formatTime(Math.abs(value), 3)}`;
    case 'ARRAY':
      return (value) => `[${value.map(first).join(', ')}]`;
    case 'MAP':
    case 'MULTISET':
      return (value) => `{${[...value].map(([key, item]) => `${first(key)}=${second(item)}`).join(', ')}}`;
    case 'ROW':
      return (value) =>
        `(${[first, second, ...rest]
          .slice(0, value.length)
          .map((write, i) => write(value[i]))
          .join(', ')})`;
    default:
      return String;
  }
}

const SURROGATE = /[\ud800-\udfff]/;

/** SQL counts code points. Most strings have no others than their own characters, and are returned as they are. */
export const characters = (text: string): string | string[] => (SURROGATE.test(text) ? [...text] : text);

export function sliceCharacters(text: string, start: number, end?: number): string {
  const slice = characters(text).slice(start, end);
  return typeof slice === 'string' ? slice : slice.join('');
}
