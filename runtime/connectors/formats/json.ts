import { badValue } from '../common/bad-records.ts';
import { checkOptions, oneOf, wholeNumber } from '../common/options.ts';
import { type FileReader, type Format, NO_RECORD, type TextOptions } from './format.ts';
import { jsonParser } from './json-shape.ts';
import { type JsonRules, stringifyJson } from './json-text.ts';
import { LF, lineReader, messageText, textSettings } from './text.ts';

export interface JsonOptions extends TextOptions {
  /** For a decimal that a double cannot hold. Default: `fail`. A large integer is a bigint, unless this is `round`. */
  inexact?: JsonRules['inexact'];
  /** Default: 100. */
  maxDepth?: number;
  /** Whether a file has a value on each line, or is one array of them. Default: as its start shows. */
  layout?: 'lines' | 'array';
}

/** The index of the first `wanted` byte from `at` on that is outside all strings and brackets, or -1. */
function findOutside(bytes: Buffer, at: number, wanted: number): number {
  for (let depth = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === wanted && depth <= 0) return at;
    if (byte === 123 || byte === 91) depth++;
    else if (byte === 125 || byte === 93) depth--;
    else if (byte === 34) for (at++; at < bytes.length && bytes[at] !== 34;) at += bytes[at] === 92 ? 2 : 1;
  }
  return -1;
}

/** A record is an element with the bracket or comma before it. The last one runs to the end of the file. */
function arrayReader<T>(start: number, parse: (text: string) => T): FileReader<T> {
  return {
    start,
    end: (bytes, at) => findOutside(bytes, at + 1, 44),
    parse(text, atEnd) {
      if (!atEnd) return parse(text.slice(1).trim());
      if (!text.trimEnd().endsWith(']')) throw badValue('the file ends before its array does');
      const last = text.trimEnd().slice(1, -1).trim();
      return last === '' && text[0] === '[' ? NO_RECORD : parse(last);
    },
  };
}

function fileReader<T>(head: Buffer, layout: JsonOptions['layout'], parse: (text: string) => T): FileReader<T> {
  const parseLine = (text: string) => (text.charCodeAt(0) === 123 || text.trim() !== '' ? parse(text) : NO_RECORD);
  const opening = head.toString('latin1');
  const start = opening.search(/\S/);
  if (layout === 'lines' || start < 0) return lineReader(head, parseLine);
  if (opening[start] === '[') {
    const end = findOutside(head, start, LF);
    if (layout === 'array' || end < 0 || opening.slice(end).trim() === '') return arrayReader(start, parse);
  } else if (layout === 'array') {
    throw badValue('the file does not start with "["', "Remove json({ layout: 'array' }).");
  }
  const isIndented = /^\s*\{[ \t]*\r?\n/.test(opening);
  if (!isIndented) return lineReader(head, parseLine);
  return { start, end: (bytes, at) => findOutside(bytes, at, LF) + 1 || -1, parse: parseLine };
}

/** JSON lines in a file, and one value in a message. `T` is a promise of yours: it is not checked. */
export function json<T = unknown>(options: JsonOptions = {}): Format<T> {
  checkOptions('json', options, 'inexact maxDepth layout encoding maxRecordSize');
  const settings = textSettings(options);
  const layout = options.layout && oneOf(options.layout, ['lines', 'array'], 'layout');
  const parse = jsonParser({
    maxDepth: wholeNumber(options.maxDepth ?? 100, 'maxDepth'),
    inexact: oneOf(options.inexact ?? 'fail', ['fail', 'round', 'string'], 'inexact'),
  }) as (text: string) => T;
  return {
    name: 'json',
    extension: '.jsonl',
    ...settings,
    decode: (bytes) => parse(messageText(bytes, settings)),
    encode: stringifyJson,
    readFile: (head) => fileReader(head, layout, parse),
    writeFile: () => ({ header: '', row: (value) => `${stringifyJson(value)}\n` }),
  };
}
