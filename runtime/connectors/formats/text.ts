import { isUtf8 } from 'node:buffer';
import { badValue } from '../common/bad-records.ts';
import { invalidOption, toBytes } from '../common/options.ts';
import { type FileReader, MAX_RECORD_BYTES, type TextOptions } from './format.ts';

export const LF = 10;
export const CR = 13;

/** Some Node versions decode this code page as Latin-1, which differs in these 32 places. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

export function textSettings({ encoding, maxRecordSize = MAX_RECORD_BYTES }: TextOptions): {
  encoding?: string;
  maxRecordBytes: number;
} {
  const maxRecordBytes = toBytes(maxRecordSize, 'maxRecordSize');
  try {
    return { encoding: encoding && new TextDecoder(encoding).encoding, maxRecordBytes };
  } catch {
    throw invalidOption(`The encoding "${encoding}" is unknown.`, 'Use a name such as utf-8, utf-16le or shift_jis.');
  }
}

export function tooLarge(maxBytes: number): Error {
  return badValue(
    `the record is larger than ${maxBytes} bytes`,
    "Look for a quote or bracket that is never closed, or raise the format's maxRecordSize.",
  );
}

/** The UTF-16 that a byte-order mark or the zero bytes of Latin text show, if any. */
export function sniffUtf16(head: Uint8Array): string | undefined {
  if (head.length < 2) return undefined;
  if ((head[0] === 0xff && head[1] === 0xfe) || (head[0] && !head[1] && head[2] && head[3] === 0)) return 'utf-16le';
  if ((head[0] === 0xfe && head[1] === 0xff) || (!head[0] && head[1] && head[2] === 0 && head[3])) return 'utf-16be';
}

function fromWindows1252(latin1: string): string {
  return latin1.replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252[char.charCodeAt(0) - 0x80]);
}

/** Western text has few accented letters in a row, and uses neither the unassigned bytes nor symbols inside words. */
const NOT_WESTERN =
  /[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xdf][\x80-\x8f\x98-\x9f\xa1-\xaa\xac-\xb3\xb5-\xba\xbc-\xbf]|[a-z][\x81-\x84\x86-\x8b\xa2-\xa8\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]/;

/** Decodes one record. With no `encoding`, bytes that are not UTF-8 are taken as Windows-1252 if they look like it. */
export function decodeText(bytes: Buffer, start: number, end: number, encoding: string | undefined): string {
  if (encoding === 'windows-1252') return fromWindows1252(bytes.toString('latin1', start, end));
  if (encoding !== undefined && encoding !== 'utf-8') {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes.subarray(start, end));
  }
  const text = bytes.toString(undefined, start, end);
  if (!text.includes('\ufffd') || isUtf8(bytes.subarray(start, end))) return text;
  const latin1 = bytes.toString('latin1', start, end);
  if (encoding === undefined && !NOT_WESTERN.test(latin1)) return fromWindows1252(latin1);
  throw badValue('the text is not UTF-8', "Set the format's encoding, such as 'windows-1251' or 'shift_jis'.");
}

export function messageText(bytes: Buffer, { encoding, maxRecordBytes }: ReturnType<typeof textSettings>): string {
  if (bytes.length > maxRecordBytes) throw tooLarge(maxRecordBytes);
  const text = decodeText(bytes, 0, bytes.length, encoding ?? sniffUtf16(bytes));
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

/** Line feed, unless the file ends its lines with a carriage return alone. */
export function lineBreakOf(head: Buffer): number {
  const firstCr = head.indexOf(CR);
  return firstCr >= 0 && firstCr < head.length - 1 && !head.includes(LF) ? CR : LF;
}

export function lineReader<T>(head: Buffer, parse: FileReader<T>['parse']): FileReader<T> {
  const separator = lineBreakOf(head);
  return { start: 0, separator, end: (bytes, start) => bytes.indexOf(separator, start) + 1 || -1, parse };
}
