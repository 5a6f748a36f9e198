import { defineField, registeredPrototype } from './classes.ts';
import { type Shape, shapeNamed } from './shapes.ts';
import * as tag from './tags.ts';

type StringReader = (bytes: Buffer, at: number) => string;

/** One for each length: a single `fromCharCode` call is several times faster than asking Node for a short string. */
const shortStringReaders: (StringReader | undefined)[] = new Array(tag.SHORT_STRING_LIMIT).fill(undefined);

function compileStringReader(size: number): StringReader {
  const codes = Array.from({ length: size }, (_, i) => `bytes[at + ${i}]`);
  return new Function('bytes', 'at', `return String.fromCharCode(${codes.join()})`) as StringReader;
}

/** Reads what an Encoder wrote. The bytes are trusted: a checksum or the transport vouches for them. */
export class Decoder {
  bytes!: Buffer;
  at = 0;
  table: Shape[];
  /** Gives an instance of an unknown class as a plain object, for tools that run without the job. */
  lenient = false;
  private view!: DataView;

  constructor(bytes: Uint8Array = new Uint8Array(), table: Shape[] = []) {
    this.table = table;
    this.open(bytes);
  }

  open(bytes: Uint8Array): void {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.at = 0;
  }

  count(): number {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.at++];
      value |= (byte & 127) << shift;
      if (!(byte > 127)) return value >>> 0;
    }
  }

  /** Steps over the next byte if it is this one. */
  skip(byte: number): boolean {
    if (this.bytes[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  float(): number {
    const value = this.view.getFloat64(this.at, true);
    this.at += 8;
    return value;
  }

  /** A view, not a copy. */
  raw(size: number): Buffer {
    return this.bytes.subarray(this.at, (this.at += size));
  }

  /** Adds to the table what `Encoder.shapes` wrote. */
  shapes(): void {
    for (let left = this.count(); left > 0; left--) this.table.push(shapeNamed(this.value() as string[]));
  }

  value(): unknown {
    const first = this.bytes[this.at++];
    if (first < 128) return first;
    if (first === tag.INT32) {
      const value = this.view.getInt32(this.at, true);
      this.at += 4;
      return value;
    }
    return first === tag.FLOAT64 ? this.float() : this.other(first);
  }

  private other(first: number): unknown {
    if (first === tag.SHAPED) return this.table[this.count()].read(this);
    if (first < tag.SHORT_STRING + tag.SHORT_STRING_LIMIT) {
      const size = first - tag.SHORT_STRING;
      const text = (shortStringReaders[size] ??= compileStringReader(size))(this.bytes, this.at);
      this.at += size;
      return text;
    }
    switch (first) {
      case tag.UNDEFINED:
        return undefined;
      case tag.NULL:
        return null;
      case tag.FALSE:
        return false;
      case tag.TRUE:
        return true;
      case tag.LATIN1:
      case tag.UTF16: {
        const size = this.count();
        return this.bytes.toString(first === tag.UTF16 ? 'utf16le' : 'latin1', this.at, (this.at += size));
      }
      case tag.ARRAY:
        return this.items();
      case tag.BIGINT:
        return BigInt(this.value() as string);
      case tag.DATE:
        return new Date(this.float());
      case tag.BYTES:
        return new Uint8Array(this.raw(this.count()));
      case tag.BUFFER:
        return Buffer.from(this.raw(this.count()));
      case tag.SET:
        return new Set(this.items());
      case tag.MAP: {
        const map = new Map<unknown, unknown>();
        for (let left = this.count(); left > 0; left--) map.set(this.value(), this.value());
        return map;
      }
      case tag.DICTIONARY:
        return this.fields({});
      case tag.INSTANCE: {
        const name = this.value() as string;
        return this.fields(this.lenient ? { $class: name } : Object.create(registeredPrototype(name)));
      }
      default:
        throw new Error(`Byte ${this.at - 1} starts no value.`);
    }
  }

  private items(): unknown[] {
    const size = this.count();
    const items = new Array<unknown>(size);
    for (let i = 0; i < size; i++) items[i] = this.value();
    return items;
  }

  private fields(target: Record<string, unknown>): object {
    for (let left = this.count(); left > 0; left--) {
      const name = this.value() as string;
      if (name in target) defineField(target, name, this.value());
      else target[name] = this.value();
    }
    return target;
  }
}

export function decodeValue(bytes: Uint8Array, lenient = false): unknown {
  const decoder = new Decoder(bytes);
  decoder.lenient = lenient;
  decoder.shapes();
  return decoder.value();
}
