import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { JobError } from '../base/errors.ts';

const WHY_UNREADABLE: Record<string, string> = {
  ENOENT: 'there is no such file',
  ENOTDIR: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** A file that a person wrote, as UTF-8 or UTF-16: without its byte-order mark, and with `\n` for each line end. */
export function readSourceText(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new JobError(`Cannot read ${path}: ${WHY_UNREADABLE[code] ?? message}.`, {
      code: 'FileUnreadable',
      fix: 'Check the path. In a cluster the file must be in the image or the ConfigMap.',
      cause: error,
    });
  }
  return cleanText(decode(bytes, path));
}

export function cleanText(text: string): string {
  return text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n');
}

function decode(bytes: Buffer, path: string): string {
  const [first, second] = bytes;
  if (bytes.length % 2 === 0) {
    // Code starts with an ASCII character, so a zero byte shows UTF-16 that has no mark.
    if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return bytes.toString('utf16le');
    if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return bytes.swap16().toString('utf16le');
  }
  const text = bytes.toString('utf8');
  if (isUtf8(bytes)) return text;
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  throw new JobError(`${path}:${line}: this line is neither UTF-8 nor UTF-16.`, {
    code: 'FileUnreadable',
    fix: 'Save the file as UTF-8.',
  });
}
