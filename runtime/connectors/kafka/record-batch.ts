// Kafka's record batch, format 2. It is read and written here, in place in one buffer, because the library's general
// codec makes a bigint and several objects for each record. bench/connectors/kafka.ts compares the two.
import { JobError } from '../../api/index.ts';
import type { Library } from './cluster.ts';

export type Compression = 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd';
export type Payload = string | Uint8Array | null;

/** In the order of their numbers in a batch's attributes. */
export const COMPRESSIONS: readonly Compression[] = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];

const HEADER_BYTES = 61;
const AT = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastDelta: 23,
  firstTime: 27,
  maxTime: 35,
  producerId: 43,
  epoch: 51,
  sequence: 53,
  count: 57,
};
const APPEND_TIME = 8;
const TRANSACTIONAL = 16;
const CONTROL = 32;

const int64 = (bytes: Buffer, at: number): number => bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);

export interface FetchedBatch {
  bytes: Buffer;
  lastOffset: number;
  producerId: number;
  isTransactional: boolean;
  isControl: boolean;
}

/** A fetch may end in the middle of a batch, which is left out. */
export function splitBatches(fetched: Buffer, library: Library): FetchedBatch[] {
  const batches: FetchedBatch[] = [];
  for (let at = 0; at + HEADER_BYTES <= fetched.length;) {
    const end = at + AT.leaderEpoch + fetched.readInt32BE(at + AT.length);
    if (end > fetched.length) break;
    const bytes = fetched.subarray(at, end);
    if (bytes[AT.magic] !== 2) {
      throw new JobError(`The records at offset ${int64(bytes, 0)} are in a format from before Kafka 0.11.`, {
        code: 'ServiceRefused',
        fix: 'Start the source after them.',
      });
    }
    if (library.crc32c(bytes.subarray(AT.attributes)) !== bytes.readUInt32BE(AT.crc)) {
      throw new Error(`the batch at offset ${int64(bytes, 0)} fails its checksum`);
    }
    const attributes = bytes.readInt16BE(AT.attributes);
    batches.push({
      bytes,
      lastOffset: int64(bytes, 0) + bytes.readInt32BE(AT.lastDelta),
      producerId: int64(bytes, AT.producerId),
      isTransactional: (attributes & TRANSACTIONAL) !== 0,
      isControl: (attributes & CONTROL) !== 0,
    });
    at = end;
  }
  return batches;
}

/** Steps through the records of a batch. Its fields describe the current one. */
export class RecordCursor {
  offset = 0;
  timestamp = 0;
  value: Buffer | null = null;
  readonly #body: Buffer;
  readonly #firstOffset: number;
  readonly #firstTime: number;
  readonly #appendTime: number | undefined;
  #left: number;
  #at = 0;
  #next = 0;
  #keyAt = 0;
  #headersAt = 0;

  constructor({ bytes }: FetchedBatch, library: Library) {
    const attributes = bytes.readInt16BE(AT.attributes);
    this.#left = bytes.readInt32BE(AT.count);
    const codec = library.compressionsAlgorithms[this.#left > 0 ? COMPRESSIONS[attributes & 7] : 'none'];
    const body = codec.decompressSync(bytes.subarray(HEADER_BYTES));
    this.#body = Buffer.from(body.buffer, body.byteOffset, body.length);
    this.#firstOffset = int64(bytes, 0);
    this.#firstTime = int64(bytes, AT.firstTime);
    this.#appendTime = attributes & APPEND_TIME ? int64(bytes, AT.maxTime) : undefined;
  }

  advance(): boolean {
    if (this.#left-- <= 0) return false;
    this.#at = this.#next;
    const length = this.#varint();
    this.#next = this.#at++ + length;
    const time = this.#firstTime + this.#varint();
    this.timestamp = this.#appendTime ?? time;
    this.offset = this.#firstOffset + this.#varint();
    this.#keyAt = this.#at;
    const keyLength = this.#varint();
    if (keyLength > 0) this.#at += keyLength;
    this.value = this.#bytes();
    this.#headersAt = this.#at;
    return true;
  }

  key(): Buffer | null {
    this.#at = this.#keyAt;
    return this.#bytes();
  }

  headers(): Record<string, Uint8Array | null> {
    this.#at = this.#headersAt;
    const entries = Array.from({ length: this.#varint() }, () => {
      const [name, value] = [this.#bytes(), this.#bytes()];
      return [String(name), value && new Uint8Array(value)];
    });
    return Object.fromEntries(entries);
  }

  #bytes(): Buffer | null {
    const length = this.#varint();
    return length < 0 ? null : this.#body.subarray(this.#at, (this.#at += length));
  }

  #varint(): number {
    let byte = this.#body[this.#at++];
    const isNegative = byte & 1;
    let value = (byte & 127) >> 1;
    for (let scale = 64; byte > 127; scale *= 128) value += ((byte = this.#body[this.#at++]) & 127) * scale;
    return isNegative ? -value - 1 : value;
  }
}

/** What a control batch says of its producer's transaction. */
export function markerOf(batch: FetchedBatch, library: Library): 'abort' | 'commit' | undefined {
  if (!batch.isControl) return undefined;
  const cursor = new RecordCursor(batch, library);
  return cursor.advance() ? (['abort', 'commit'] as const)[cursor.key()!.readInt16BE(2)] : undefined;
}

export interface Producer {
  producerId: bigint;
  producerEpoch: number;
  transactionalId: string | null;
}

const zigzag = (value: number): number => (value < 0 ? -2 * value - 1 : 2 * value);
export const sizeOf = (payload: Payload): number =>
  typeof payload === 'string' ? Buffer.byteLength(payload) : (payload?.length ?? -1);

function varintSize(value: number): number {
  let size = 1;
  for (let rest = zigzag(value); rest > 127; rest = Math.floor(rest / 128)) size++;
  return size;
}

const fieldSize = (length: number): number => varintSize(length) + Math.max(length, 0);

export class BatchBuilder {
  count = 0;
  size = HEADER_BYTES;
  #bytes: Buffer;
  #firstTime = 0;
  #maxTime = 0;

  constructor(expectedBytes: number) {
    this.#bytes = Buffer.allocUnsafe(HEADER_BYTES + expectedBytes);
  }

  /** False, with nothing added, if the batch has a record already and would pass `maxBytes`. */
  add(key: Payload, value: Payload, headers: [string, Payload][], timestamp: number, maxBytes: number): boolean {
    if (this.count === 0) this.#firstTime = timestamp;
    const timeDelta = timestamp - this.#firstTime;
    const [keyLength, valueLength] = [sizeOf(key), sizeOf(value)];
    let length = 1 + varintSize(timeDelta) + varintSize(this.count) + fieldSize(keyLength) + fieldSize(valueLength);
    length += varintSize(headers.length);
    for (const [name, content] of headers) length += fieldSize(sizeOf(name)) + fieldSize(sizeOf(content));
    const end = this.size + fieldSize(length);
    if (end > maxBytes && this.count > 0) return false;
    if (end > this.#bytes.length) {
      const grown = Buffer.allocUnsafe(Math.max(end, Math.min(maxBytes, this.#bytes.length * 4)));
      this.#bytes.copy(grown, 0, 0, this.size);
      this.#bytes = grown;
    }
    this.#varint(length);
    this.#bytes[this.size++] = 0;
    this.#varint(timeDelta);
    this.#varint(this.count++);
    this.#field(key, keyLength);
    this.#field(value, valueLength);
    this.#varint(headers.length);
    for (const header of headers) for (const part of header) this.#field(part, sizeOf(part));
    this.#maxTime = Math.max(this.#maxTime, timestamp);
    return true;
  }

  finish(producer: Producer, sequence: number, compression: Compression, library: Library): Buffer {
    let bytes = this.#bytes.subarray(0, this.size);
    if (compression !== 'none') {
      const body = library.compressionsAlgorithms[compression].compressSync(bytes.subarray(HEADER_BYTES));
      bytes = Buffer.concat([bytes.subarray(0, HEADER_BYTES), body]);
    }
    bytes.writeBigInt64BE(0n, 0);
    bytes.writeInt32BE(bytes.length - AT.leaderEpoch, AT.length);
    bytes.writeInt32BE(-1, AT.leaderEpoch);
    bytes[AT.magic] = 2;
    bytes.writeInt16BE(
      COMPRESSIONS.indexOf(compression) | (producer.transactionalId ? TRANSACTIONAL : 0),
      AT.attributes,
    );
    bytes.writeInt32BE(this.count - 1, AT.lastDelta);
    bytes.writeBigInt64BE(BigInt(this.#firstTime), AT.firstTime);
    bytes.writeBigInt64BE(BigInt(this.#maxTime), AT.maxTime);
    bytes.writeBigInt64BE(producer.producerId, AT.producerId);
    bytes.writeInt16BE(producer.producerEpoch, AT.epoch);
    bytes.writeInt32BE(producer.producerId < 0n ? -1 : sequence, AT.sequence);
    bytes.writeInt32BE(this.count, AT.count);
    bytes.writeUInt32BE(library.crc32c(bytes.subarray(AT.attributes)), AT.crc);
    return bytes;
  }

  #field(payload: Payload, length: number): void {
    this.#varint(length);
    if (payload === null) return;
    if (typeof payload === 'string') this.#bytes.write(payload, this.size);
    else this.#bytes.set(payload, this.size);
    this.size += length;
  }

  #varint(value: number): void {
    let rest = zigzag(value);
    for (; rest > 127; rest = Math.floor(rest / 128)) this.#bytes[this.size++] = (rest % 128) | 128;
    this.#bytes[this.size++] = rest;
  }
}
