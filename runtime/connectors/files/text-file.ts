import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { JobError, messageOf } from '../../api/index.ts';
import type { ObjectStore } from '../../storage/index.ts';
import { sniffUtf16 } from '../formats/text.ts';

const HEAD_BYTES = 64 << 10;

const FOREIGN: [signature: RegExp, kind: string][] = [
  [/^504b0304/, 'a ZIP archive or an Excel workbook'],
  [/^d0cf11e0/, 'an Excel workbook'],
  [/^5041523115/, 'a Parquet file'],
  [/^28b52ffd/, 'compressed with zstd'],
  [/^425a683.314159/, 'compressed with bzip2'],
  [/^fd377a58/, 'compressed with xz'],
  [/^(fffe0000|0000feff)/, 'UTF-32 text'],
];

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

async function take(chunks: AsyncIterable<Uint8Array>, length: number): Promise<Buffer> {
  const taken: Uint8Array[] = [];
  let total = 0;
  for await (const chunk of chunks) {
    taken.push(chunk);
    if ((total += chunk.length) >= length) break;
  }
  return Buffer.concat(taken, Math.min(total, length));
}

async function* toUtf8(chunks: AsyncIterable<Uint8Array>, encoding: string): AsyncIterable<Uint8Array> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}

/** A file's text as bytes in which ASCII is itself: unzipped, and without a byte-order mark. Offsets count these. */
export class TextFile {
  head: Buffer = Buffer.alloc(0);
  /** What is left for the reader of each record to decode. */
  encoding: string | undefined;
  readonly path: string;
  readonly #stored: (offset: number, length?: number) => AsyncIterable<Uint8Array>;
  #isZipped = false;
  #recodeFrom: string | undefined;
  #markBytes = 0;

  constructor(path: string, { store, key }: { store: ObjectStore; key: string }, signal: AbortSignal) {
    this.path = path;
    this.#stored = (offset, length) => store.read(key, { offset, length, signal });
  }

  get isWhole(): boolean {
    return this.head.length < HEAD_BYTES;
  }

  /** Whether a read can start in the middle without passing over all that is before. */
  get isSeekable(): boolean {
    return !this.#isZipped && !this.#recodeFrom;
  }

  async open(encoding: string | undefined): Promise<this> {
    let start = await this.slice(0, HEAD_BYTES);
    this.#isZipped = start[0] === 0x1f && start[1] === 0x8b;
    if (this.#isZipped) start = await this.slice(0, HEAD_BYTES);
    const signature = start.toString('hex', 0, 8);
    const kind = FOREIGN.find(([pattern]) => pattern.test(signature))?.[1];
    if (kind) throw this.#unreadable(`it is ${kind}`, 'Save it as UTF-8 text, plain or with gzip.');
    const hasMark = signature.startsWith('efbbbf');
    this.encoding = hasMark ? 'utf-8' : (sniffUtf16(start) ?? encoding);
    if (this.encoding && this.encoding !== 'utf-8' && this.encoding !== 'windows-1252') {
      this.#recodeFrom = this.encoding;
      this.encoding = 'utf-8';
    }
    this.#markBytes = hasMark ? 3 : 0;
    this.head = hasMark || this.#recodeFrom ? await this.slice(0, HEAD_BYTES) : start;
    return this;
  }

  slice(offset: number, length: number): Promise<Buffer> {
    return take(this.from(offset, length), length);
  }

  /** May give more than `length` bytes. */
  async *from(offset: number, length?: number): AsyncGenerator<Buffer> {
    offset += this.#markBytes;
    let chunks = this.isSeekable ? this.#stored(offset, length) : this.#stored(0);
    let skip = this.isSeekable ? 0 : offset;
    if (this.#isZipped) {
      chunks = pipeline(Readable.from(chunks, { highWaterMark: 1 }), createGunzip({ chunkSize: 256 << 10 }), () => {});
    }
    if (this.#recodeFrom) chunks = toUtf8(chunks, this.#recodeFrom);
    try {
      for await (const chunk of chunks) {
        if (skip < chunk.length) yield asBuffer(chunk).subarray(skip);
        skip = Math.max(0, skip - chunk.length);
      }
    } catch (error) {
      const { code = '' } = error as { code?: string };
      if (code === 'ObjectMissing')
        throw this.#unreadable('it was removed before it was read to its end', 'Put it back.');
      if (!/^(Z_|ERR_ENCODING)/.test(code)) throw error;
      throw this.#unreadable(`it is cut short or damaged (${messageOf(error)})`, 'Replace it with a whole copy.');
    }
  }

  #unreadable(reason: string, fix: string): JobError {
    return new JobError(`Cannot read ${this.path}: ${reason}.`, { code: 'UnreadableFile', fix });
  }
}
