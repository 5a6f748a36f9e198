import { badValue, excerpt } from '../common/bad-records.ts';
import { checkOptions } from '../common/options.ts';
import type { Format, TextOptions } from './format.ts';
import { lineReader, messageText, textSettings } from './text.ts';

function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value !== 'object' && value !== undefined) return String(value);
  throw badValue(`lines() writes text, but the record is ${excerpt(value)}.`, 'Use json(), or map it to a string.');
}

/** A string for each line of a file, or for each message. */
export function lines(options: TextOptions = {}): Format<string> {
  checkOptions('lines', options, 'encoding maxRecordSize');
  const settings = textSettings(options);
  return {
    name: 'lines',
    extension: '.txt',
    ...settings,
    decode: (bytes) => messageText(bytes, settings),
    encode: asText,
    readFile: (head) => lineReader(head, (text) => text),
    writeFile: () => ({ header: '', row: (value) => `${asText(value)}\n` }),
  };
}

/** The bytes of each message, as they are. */
export function bytes(): Format<Uint8Array> {
  return { name: 'bytes', decode: (message) => new Uint8Array(message), encode: (value) => value };
}
