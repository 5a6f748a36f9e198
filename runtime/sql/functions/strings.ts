import { createHash } from 'node:crypto';
import { dataError, invalid, quoted } from '../errors.ts';
import { parseDouble } from '../expressions/cast.ts';
import { type Expression, inline, nullAware, strict, total } from '../expressions/expression.ts';
import {
  arrayOf,
  BOOLEAN,
  BYTES,
  INT,
  isBinary,
  isInteger,
  isNumeric,
  isString,
  MAX_LENGTH,
  sized,
  STRING,
  type Type,
} from '../types/types.ts';
import { asBuffer, bytesOf, characters, sliceCharacters } from '../values/text.ts';
import { printf } from './printf.ts';
import { form, type Functions, orNull, simple, unify, withNullArguments } from './registry.ts';

const length = (text: string) => characters(text).length;
const varying = (type: Type) => (isString(type) ? sized('VARCHAR', type.size) : STRING);

function substring(text: string, position: number, count = MAX_LENGTH): string | null {
  if (count < 0) return null;
  const start = position > 0 ? position - 1 : position < 0 ? length(text) + position : 0;
  return start < 0 ? '' : sliceCharacters(text, start, start + count);
}

function trim(text: string, marks: string, leading: boolean, trailing: boolean): string {
  const all = characters(text);
  let [start, end] = [0, all.length];
  while (leading && start < end && marks.includes(all[start])) start++;
  while (trailing && end > start && marks.includes(all[end - 1])) end--;
  return sliceCharacters(text, start, end);
}

const trimming = (leading: boolean, trailing: boolean) =>
  simple('string string?', varying, (text, marks = ' ') => trim(text, marks, leading, trailing));

/** Where the nth `part` from `start` is, counting from 1. A negative start searches backwards. */
function find(text: string, part: string, start = 1, nth = 1): number {
  if (nth <= 0) throw dataError('The occurrence to find must be positive.');
  if (start === 0) return 0;
  if (start < 0) {
    const found = find(reverse(text), reverse(part), -start, nth);
    return found && length(text) + 2 - found - length(part);
  }
  let index = sliceCharacters(text, 0, start - 1).length - 1;
  for (let count = 0; count < nth; count++) {
    index = text.indexOf(part, index + 1);
    if (index < 0 || part === '') break;
  }
  return index < 0 ? 0 : length(text.slice(0, index)) + 1;
}

const reverse = (text: string) => [...text].reverse().join('');
const position = (part: string, text: string, start = 1) => (part === '' ? 1 : find(text, part, Math.max(start, 1)));

const padding = (pad: (text: string, size: number, fill: string) => string) =>
  simple('string int string', STRING, (text, size, fill) =>
    size < 0 || fill === '' ? null : pad(text.slice(0, size), size, fill),
  );

function overlay(text: string, part: string, start: number, count = part.length): string {
  if (start <= 0 || start > text.length) return text;
  return text.slice(0, start - 1) + part + (count > 0 ? text.slice(start - 1 + count) : '');
}

function translate(text: string | null, from: string | null, to: string | null): string | null {
  if (!text || !from) return text;
  const [sources, targets] = [[...from], [...(to ?? '')]];
  return [...text].map((each) => (sources.includes(each) ? (targets[sources.indexOf(each)] ?? '') : each)).join('');
}

function concatenation(args: Expression[]): Expression {
  const size = Math.min(
    MAX_LENGTH,
    args.reduce((sum, arg) => sum + arg.type.size, 0),
  );
  const type = sized(args.every((arg) => arg.type.kind === 'CHAR') ? 'CHAR' : 'VARCHAR', size);
  return total(inline('CONCAT', args, type, (values) => values.join(' + ')));
}

const CHARSETS: Record<string, { encode(text: string): Buffer; decode(bytes: Buffer): string }> = {
  'UTF-8': { encode: (text) => Buffer.from(text), decode: (bytes) => bytes.toString() },
  'US-ASCII': {
    encode: (text) => Buffer.from(text.replace(/[^\0-\x7f]/gu, '?')),
    decode: (bytes) => bytes.toString('latin1').replace(/[\x80-\xff]/g, '\ufffd'),
  },
  'ISO-8859-1': {
    encode: (text) => Buffer.from(text.replace(/[^\0-\xff]/gu, '?'), 'latin1'),
    decode: (bytes) => bytes.toString('latin1'),
  },
  'UTF-16LE': { encode: (text) => Buffer.from(text, 'utf16le'), decode: (bytes) => bytes.toString('utf16le') },
  'UTF-16BE': {
    encode: (text) => Buffer.from(text, 'utf16le').swap16(),
    decode: (bytes) => new TextDecoder('utf-16be').decode(bytes),
  },
  'UTF-16': {
    encode: (text) => Buffer.from(text && `\ufeff${text}`, 'utf16le').swap16(),
    decode: (bytes) => new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-16be').decode(bytes),
  },
};

export function charset(name: string): (typeof CHARSETS)[string] {
  const found = CHARSETS[name.toUpperCase().replace(/^UTF8$/, 'UTF-8')];
  if (found) return found;
  throw dataError(`There is no character set ${quoted(name)}.`, `Use one of ${Object.keys(CHARSETS).join(', ')}.`);
}

function fromBase64(text: string): string {
  if (!/^[A-Za-z0-9+/]*={0,2}$/.test(text)) throw dataError(`${quoted(text)} is not Base64.`);
  return Buffer.from(text, 'base64').toString();
}

/** An odd first digit gives a zero byte, as in Flink. */
const unhex = (text: string) =>
  /^[\da-f]*$/i.test(text) ? bytesOf(text.length % 2 ? `00${text.slice(1)}` : text, 'hex') : null;

const digest = (algorithm: string, text: string) => createHash(algorithm).update(text).digest('hex');
const hash = (algorithm: string, size: number) =>
  simple('string', sized('CHAR', size), (text) => digest(algorithm, text));
const SHA2_BITS = [224, 256, 384, 512];

const textTest = (test: (text: string) => boolean, ofNumbers: (type: Type) => boolean) =>
  form('any', (args, { name }) => {
    const { type } = args[0];
    return nullAware(
      name,
      args,
      BOOLEAN,
      (value) => value !== null && (isString(type) ? test(value) : ofNumbers(type)),
    );
  });

const latin1 = (bytes: Uint8Array) => asBuffer(bytes).toString('latin1');

export const STRINGS: Functions = {
  '||': [
    form('string string', concatenation),
    simple('bytes bytes', BYTES, (a, b) => new Uint8Array(Buffer.concat([a, b]))),
  ],
  CONCAT: form('string string*', (args) => ({ ...concatenation(args), type: STRING })),
  CONCAT_WS: withNullArguments('string string*', STRING, (separator, ...parts) =>
    separator === null ? null : parts.filter((part) => part !== null).join(separator),
  ),
  'CHAR_LENGTH, CHARACTER_LENGTH': simple('string', INT, length),
  UPPER: simple(
    'string',
    (type) => type,
    (text) => text.toUpperCase(),
  ),
  LOWER: simple(
    'string',
    (type) => type,
    (text) => text.toLowerCase(),
  ),
  INITCAP: simple(
    'string',
    (type) => type,
    (text: string) => text.replace(/[A-Za-z0-9]+/g, (word) => word[0].toUpperCase() + word.slice(1).toLowerCase()),
  ),
  TRIM: simple(
    'symbol string string',
    (_side, _marks, type) => varying(type),
    (side, marks, text) => trim(text, marks, side !== 'TRAILING', side !== 'LEADING'),
  ),
  LTRIM: trimming(true, false),
  RTRIM: trimming(false, true),
  BTRIM: simple('string string?', STRING, (text, marks = ' ') => trim(text, marks, true, true)),
  'SUBSTRING, SUBSTR': simple('string int int?', varying, substring),
  LEFT: simple('string int', varying, (text, count) => sliceCharacters(text, 0, Math.max(count, 0))),
  RIGHT: simple('string int', varying, (text, count) => (count <= 0 ? '' : sliceCharacters(text, -count))),
  'POSITION, LOCATE': simple('string string int?', INT, position),
  INSTR: simple('string string int? int?', INT, find),
  OVERLAY: simple('string string int int?', (a, b) => sized('VARCHAR', Math.min(MAX_LENGTH, a.size + b.size)), overlay),
  REPLACE: simple('string string string', STRING, (text: string, old, fresh) => text.replaceAll(old, () => fresh)),
  REPEAT: simple('string int', STRING, (text, count) => text.repeat(Math.max(count, 0))),
  REVERSE: simple('string', STRING, reverse),
  TRANSLATE: withNullArguments('string string string', STRING, translate),
  LPAD: padding((text, size, fill) => text.padStart(size, fill)),
  RPAD: padding((text, size, fill) => text.padEnd(size, fill)),
  STARTSWITH: [
    simple('string string', BOOLEAN, (text, start) => text.startsWith(start)),
    simple('bytes bytes', BOOLEAN, (bytes, start) => latin1(bytes).startsWith(latin1(start))),
  ],
  ENDSWITH: [
    simple('string string', BOOLEAN, (text, end) => text.endsWith(end)),
    simple('bytes bytes', BOOLEAN, (bytes, end) => latin1(bytes).endsWith(latin1(end))),
  ],
  SPLIT: simple('string string', arrayOf(STRING), (text, separator) =>
    separator && text ? text.split(separator) : [...text],
  ),
  SPLIT_INDEX: [
    simple('string string int', STRING, (text, separator, index) =>
      text ? (text.split(separator || /\s+/)[index] ?? null) : null,
    ),
    simple('string int int', STRING, (text, code, index) =>
      text && code > 0 && code < 256 ? (text.split(String.fromCharCode(code))[index] ?? null) : null,
    ),
  ],
  ELT: form('integer any any*', ([index, ...options], site) => {
    if (!options.every(({ type }) => isString(type) || isBinary(type) || type.kind === 'NULL')) return undefined;
    const all = unify(options, site);
    return nullAware(
      'ELT',
      [index, ...all],
      { ...all[0].type, notNull: false },
      (n, ...values) => values[Number(n) - 1] ?? null,
    );
  }),
  PRINTF: form('string any*', (args) => {
    const types = args.slice(1).map((arg) => arg.type);
    return nullAware(
      'PRINTF',
      args,
      STRING,
      orNull((format, ...values) => printf(format, values, types)),
    );
  }),
  ASCII: simple('string', INT, (text) => (text ? (Buffer.from(text.slice(0, 2))[0] << 24) >> 24 : 0)),
  CHR: simple('integer', STRING, (code) => (code < 0 ? '' : String.fromCharCode(Number(BigInt(code) & 255n)))),
  HEX: simple('string', STRING, (text) => Buffer.from(text).toString('hex').toUpperCase()),
  UNHEX: simple('string', BYTES, unhex),
  TO_BASE64: [
    simple('string', STRING, (text) => Buffer.from(text).toString('base64')),
    simple('bytes', STRING, (bytes) => asBuffer(bytes).toString('base64')),
  ],
  FROM_BASE64: [simple('string', STRING, fromBase64), simple('bytes', STRING, (bytes) => fromBase64(latin1(bytes)))],
  ENCODE: simple('string string', BYTES, (text, name) => new Uint8Array(charset(name).encode(text))),
  DECODE: simple('bytes string', STRING, (bytes, name) => charset(name).decode(asBuffer(bytes))),
  IS_ALPHA: textTest(
    (text) => /^\p{L}+$/u.test(text),
    () => false,
  ),
  IS_DIGIT: textTest((text) => /^\p{Nd}+$/u.test(text), isInteger),
  IS_DECIMAL: textTest((text) => parseDouble(text.trim()) !== undefined, isNumeric),
  MD5: hash('md5', 32),
  SHA1: hash('sha1', 40),
  ...Object.fromEntries(SHA2_BITS.map((bits) => [`SHA${bits}`, hash(`sha${bits}`, bits / 4)])),
  SHA2: form('string int', (args, { at }) => {
    const complaint = `SHA2 takes a length of ${SHA2_BITS.join(', ')}.`;
    const [, size] = args;
    if (size.kind === 'literal' && size.value !== null && !SHA2_BITS.includes(size.value)) throw invalid(complaint, at);
    return strict('SHA2', args, sized('VARCHAR', 128), (text, bits) => {
      if (!SHA2_BITS.includes(bits)) throw dataError(complaint);
      return digest(`sha${bits}`, text);
    });
  }),
};
