import { isAscii, isUtf8 } from 'node:buffer';
import type { Log } from '../../api/index.ts';
import type { BadRecords } from '../common/bad-records.ts';
import { badValue } from '../common/bad-records.ts';
import { type FileReader, NO_RECORD } from '../formats/format.ts';
import { CR, decodeText, LF, lineBreakOf, tooLarge } from '../formats/text.ts';
import type { TextFile } from './text-file.ts';

export interface RangeSettings {
  maxRecordBytes: number;
  batchSize: number;
  bad: BadRecords;
  log: Log;
}

const NOTHING = Buffer.alloc(0);
const NEARBY_BYTES = 256 << 10;

/** Buffer has this without declaring it. It skips the checks of `toString`, which cost as much as the copy. */
type Sliceable = Buffer & { latin1Slice(start: number, end: number): string };

/** Reads the records that start in one range of a file. */
export class RangeReader<T> {
  readonly #file: TextFile;
  readonly #reader: FileReader<T>;
  readonly #settings: RangeSettings;
  /** The unread bytes are `#bytes` from `#at` on, and `#bytes` starts at the offset `#base`. */
  #bytes: Buffer = NOTHING;
  #at = 0;
  #base = 0;
  #isAscii = true;
  #hasWarned = false;
  #failure: { error: unknown; offset: number; bytes: Uint8Array } | undefined;
  /** Lines are counted only when an error needs one, by a second read that follows the first. */
  #counted: { chunks: AsyncGenerator<Buffer>; rest: Buffer; offset: number; line: number } | undefined;

  constructor(file: TextFile, reader: FileReader<T>, settings: RangeSettings) {
    this.#file = file;
    this.#reader = reader;
    this.#settings = settings;
  }

  get offset(): number {
    return this.#base + this.#at;
  }

  /** `isExact` says that a record starts at `start`. After each batch, `offset` is where the next record starts. */
  async *read(start: number, end: number, isExact: boolean): AsyncGenerator<T[]> {
    const { maxRecordBytes } = this.#settings;
    const { separator } = this.#reader;
    this.#base = isExact ? start : await this.#knownStart(start);
    const chunks = this.#file.from(this.#base);
    let isDiscarding = false;
    try {
      for (let atEnd = false; !atEnd && (this.offset < end || isDiscarding);) {
        const next = await chunks.next();
        atEnd = next.done === true;
        this.#append(next.done ? NOTHING : next.value);
        if (isDiscarding) {
          this.#at = this.#bytes.indexOf(separator!) + 1;
          isDiscarding = this.#at === 0;
          if (isDiscarding) this.#at = this.#bytes.length;
        }
        for (let before = -1; before !== this.#at;) {
          before = this.#at;
          const records = this.#parse(start - this.#base, Math.min(end - this.#base, this.#bytes.length), atEnd);
          if (this.#failure) await this.#report();
          if (before !== this.#at && this.offset > start) yield records;
        }
        if (this.offset >= end || this.#bytes.length - this.#at <= maxRecordBytes) continue;
        const error = tooLarge(maxRecordBytes);
        if (separator === undefined) throw await this.#fatal(error);
        if (this.offset >= start) this.#failure = { error, offset: this.offset, bytes: NOTHING };
        if (this.#failure) await this.#report();
        this.#at = this.#bytes.length;
        isDiscarding = true;
      }
      if (isDiscarding || this.offset >= start) yield [];
    } finally {
      await Promise.all([chunks.return(undefined), this.#counted?.chunks.return(undefined)]);
    }
  }

  /** Each record gets a string of its own: a slice of a large one would keep all of that alive in a job's state. */
  #parse(first: number, stop: number, atEnd: boolean): T[] {
    const records: T[] = [];
    const bytes = this.#bytes as Sliceable;
    const reader = this.#reader;
    const { batchSize, maxRecordBytes } = this.#settings;
    const isAsciiOnly = this.#isAscii;
    let at = this.#at;
    let end = at;
    try {
      for (; at < stop && records.length < batchSize; at = end) {
        end = reader.end(bytes, at);
        const isCut = end < 0;
        if (isCut && !atEnd) break;
        if (isCut) end = bytes.length;
        if (at < first) continue;
        let last = end;
        if (bytes[last - 1] === LF) last--;
        if (last > at && bytes[last - 1] === CR) last--;
        if (last - at > maxRecordBytes) throw tooLarge(maxRecordBytes);
        const record = reader.parse(isAsciiOnly ? bytes.latin1Slice(at, last) : this.#decode(at, last), isCut);
        if (record !== NO_RECORD) records.push(record);
      }
    } catch (error) {
      const lead = /^[[,]?\s*\n/.exec(bytes.toString('latin1', at, Math.min(end - 1, at + 200)))?.[0].length ?? 0;
      this.#failure = {
        error,
        offset: this.#base + at + lead,
        bytes: end - at > maxRecordBytes ? NOTHING : bytes.subarray(at, end),
      };
      at = end;
    }
    this.#at = at;
    return records;
  }

  #decode(start: number, end: number): string {
    const { encoding, path } = this.#file;
    const text = decodeText(this.#bytes, start, end, encoding);
    if (!encoding && !this.#hasWarned && text.length === end - start && !isUtf8(this.#bytes.subarray(start, end))) {
      this.#hasWarned = true;
      this.#settings.log.warn(
        `${path} is not UTF-8, and is read as Windows-1252. Set the format's encoding to choose.`,
      );
    }
    // Files that were joined keep their marks.
    return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  }

  #append(chunk: Buffer): void {
    const rest = this.#bytes.subarray(this.#at);
    this.#base += this.#at;
    this.#at = 0;
    this.#bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    this.#isAscii = isAscii(this.#bytes);
  }

  /** A place at or before `offset` from which the ends of records are found rightly. */
  async #knownStart(offset: number): Promise<number> {
    const reader = this.#reader;
    if (reader.separator !== undefined) return offset - 1;
    for (const length of reader.findStart ? [NEARBY_BYTES, this.#settings.maxRecordBytes + NEARBY_BYTES] : []) {
      if (offset - length <= reader.start) break;
      const found = reader.findStart!(await this.#file.slice(offset - length, length));
      if (found >= 0) return offset - length + found;
    }
    return reader.start;
  }

  async #report(): Promise<void> {
    const { error, offset, bytes } = this.#failure!;
    this.#failure = undefined;
    this.#settings.bad.report(await this.#place(offset), error, bytes);
  }

  async #fatal({ message, fix }: Error & { fix?: string }): Promise<Error> {
    return badValue(`Cannot read ${await this.#place(this.offset)}: ${message}.`, fix);
  }

  async #place(offset: number): Promise<string> {
    const lineBreak = lineBreakOf(this.#file.head);
    const counted = (this.#counted ??= { chunks: this.#file.from(0), rest: NOTHING, offset: 0, line: 1 });
    while (counted.offset < offset) {
      if (counted.rest.length === 0) counted.rest = (await counted.chunks.next()).value ?? NOTHING;
      if (counted.rest.length === 0) break;
      const passed = counted.rest.subarray(0, offset - counted.offset);
      for (let at = -1; (at = passed.indexOf(lineBreak, at + 1)) >= 0;) counted.line++;
      counted.offset += passed.length;
      counted.rest = counted.rest.subarray(passed.length);
    }
    return `${this.#file.path}:${counted.line}`;
  }
}
