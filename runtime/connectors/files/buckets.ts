import { badValue, excerpt } from '../common/bad-records.ts';
import { digest } from '../common/names.ts';
import { timePattern } from '../common/time-pattern.ts';

/** A pattern for the record's event time in UTC, such as `yyyy-MM-dd/HH`, or a function. A `/` makes a subfolder. */
export type Bucket<T> = string | ((value: T, timestamp: number) => string);

const MAX_SEGMENT_BYTES = 200;
const MAX_PATH_BYTES = 700;

export function bucketFunction<T>(bucket: Bucket<T> | undefined): (value: T, timestamp: number) => string {
  if (typeof bucket !== 'string') return bucket ?? (() => '');
  const format = timePattern(bucket);
  return (_, timestamp) => {
    if (!Number.isNaN(timestamp)) return format(timestamp);
    throw badValue(
      'A record has no event time to bucket it by.',
      'Give the source an eventTime, or bucket a function.',
    );
  };
}

const percent = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

function shortened(name: string, maxBytes: number): string {
  if (Buffer.byteLength(name) <= maxBytes) return name;
  return `${name.slice(0, 50).replaceAll('/', '%2F').toWellFormed()}~${digest(name)}`;
}

/** The bucket's folder with a final slash. Whatever the data says, it is inside the sink's folder, and not hidden. */
export function folderOf(bucket: unknown): string {
  if (typeof bucket !== 'string' && typeof bucket !== 'number') {
    throw badValue(`The bucket of a record is ${excerpt(bucket)}.`, 'Return a string from the bucket function.');
  }
  const segments = String(bucket).toWellFormed().split('/').filter(Boolean);
  const safe = segments.map((name) => shortened(name.replace(/^[._]|[\\\p{Cc}]/gu, percent), MAX_SEGMENT_BYTES));
  return safe.length > 0 ? `${shortened(safe.join('/'), MAX_PATH_BYTES)}/` : '';
}
