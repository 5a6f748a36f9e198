import { registeredName } from './classes.ts';
import { type Fields, type Shape, shapeOf, ShapeTable } from './shapes.ts';
import * as tag from './tags.ts';
import { UNSUPPORTED } from './unsupported.ts';

const BEYOND_LATIN1 = /[\u0100-\uffff]/;
const EMPTY = Buffer.alloc(0);
const EMPTY_VIEW = new DataView(new ArrayBuffer(0));

/** Appends values to a buffer that grows. After it has thrown, its bytes are of no use. */
export class Encoder {
  bytes: Buffer = EMPTY;
  length = 0;
  readonly table: ShapeTable;
  private view: DataView = EMPTY_VIEW;
  private capacity = 0;

  /** It writes over `room`, until that is too small. */
  constructor(table: ShapeTable = new ShapeTable(), room?: Buffer) {
    this.table = table;
    if (room !== undefined) this.use(room);
  }

  /** Valid until the next write. */
  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Starts again, and gives back the memory that one huge value took. */
  reset(): void {
    this.length = 0;
    if (this.capacity > 1 << 20) this.resize(1024);
  }

  reserve(count: number): void {
    if (this.length + count > this.capacity) this.resize(Math.max(256, this.length * 2, this.length + count + 64));
  }

  private resize(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.use(bytes);
  }

  private use(bytes: Buffer): void {
    this.bytes = bytes;
    this.capacity = bytes.length;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** An unsigned number below 2^32, seven bits to a byte. */
  count(value: number): void {
    this.reserve(5);
    for (; value > 127; value >>>= 7) this.bytes[this.length++] = value | 128;
    this.bytes[this.length++] = value;
  }

  /** A tag and eight bytes. */
  float(prefix: number, value: number): void {
    this.reserve(9);
    this.bytes[this.length] = prefix;
    this.view.setFloat64(this.length + 1, value, true);
    this.length += 9;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  number(value: number): void {
    if ((value | 0) !== value || (value === 0 && 1 / value < 0)) return this.float(tag.FLOAT64, value);
    this.reserve(5);
    if (value >= 0 && value < 128) {
      this.bytes[this.length++] = value;
    } else {
      this.bytes[this.length] = tag.INT32;
      this.view.setInt32(this.length + 1, value, true);
      this.length += 5;
    }
  }

  string(value: string): void {
    const size = value.length;
    if (size < tag.SHORT_STRING_LIMIT) {
      // A loop beats the call into Node for a string this short.
      this.reserve(size + 1);
      const bytes = this.bytes;
      const start = this.length + 1;
      let seen = 0;
      for (let i = 0; i < size; i++) {
        const code = value.charCodeAt(i);
        seen |= code;
        bytes[start + i] = code;
      }
      if (seen < 256) {
        bytes[start - 1] = tag.SHORT_STRING + size;
        this.length = start + size;
        return;
      }
    }
    this.longString(value);
  }

  private longString(value: string): void {
    const wide = BEYOND_LATIN1.test(value);
    const size = wide ? value.length * 2 : value.length;
    this.byte(wide ? tag.UTF16 : tag.LATIN1);
    this.count(size);
    this.reserve(size);
    this.length += this.bytes.write(value, this.length, size, wide ? 'utf16le' : 'latin1');
  }

  shape(shape: Shape): void {
    this.byte(tag.SHAPED);
    this.count(this.table.idOf(shape));
  }

  /** The table's shapes from the one numbered `from`. `Decoder.shapes` reads them. */
  shapes(from = 0): void {
    const shapes = this.table.shapes.slice(from);
    this.count(shapes.length);
    for (const { names } of shapes) this.value(names, 0);
  }

  /** Throws UNSUPPORTED. */
  value(value: unknown, depth: number): void {
    if (typeof value === 'object') {
      if (value === null) return this.byte(tag.NULL);
      if (depth >= tag.MAX_DEPTH) throw UNSUPPORTED;
      if (Array.isArray(value)) return this.array(value, depth + 1);
      if (ArrayBuffer.isView(value) || !shapeOf(value)?.write(this, value as Fields, depth + 1)) {
        this.exotic(value, depth + 1);
      }
    } else if (typeof value === 'number') this.number(value);
    else if (typeof value === 'string') this.string(value);
    else if (value === undefined) this.byte(tag.UNDEFINED);
    else if (typeof value === 'boolean') this.byte(value ? tag.TRUE : tag.FALSE);
    else if (typeof value === 'bigint') {
      this.byte(tag.BIGINT);
      this.string(value.toString());
    } else throw UNSUPPORTED;
  }

  private array(items: unknown[], depth: number): void {
    this.byte(tag.ARRAY);
    this.count(items.length);
    for (let i = 0; i < items.length; i++) this.value(items[i], depth);
  }

  private exotic(value: object, depth: number): void {
    const prototype: object | null = Object.getPrototypeOf(value);
    if (prototype === Date.prototype) return this.float(tag.DATE, (value as Date).getTime());
    if (value instanceof Uint8Array) {
      this.byte(Buffer.isBuffer(value) ? tag.BUFFER : tag.BYTES);
      this.count(value.length);
      this.raw(value);
    } else if (prototype === Map.prototype) {
      this.byte(tag.MAP);
      this.count((value as Map<unknown, unknown>).size);
      for (const [key, item] of value as Map<unknown, unknown>) {
        this.value(key, depth);
        this.value(item, depth);
      }
    } else if (prototype === Set.prototype) {
      this.byte(tag.SET);
      this.count((value as Set<unknown>).size);
      for (const item of value as Set<unknown>) this.value(item, depth);
    } else {
      if (prototype === null || prototype === Object.prototype) this.byte(tag.DICTIONARY);
      else {
        const name = registeredName(prototype);
        if (name === undefined) throw UNSUPPORTED;
        this.byte(tag.INSTANCE);
        this.string(name);
      }
      const names = Object.keys(value);
      this.count(names.length);
      for (const name of names) {
        this.string(name);
        this.value((value as Fields)[name], depth);
      }
    }
  }
}

/** A value with the shapes that it needs, for `decodeValue`. */
export function encodeValue(value: unknown): Buffer {
  const body = new Encoder();
  body.value(value, 0);
  const whole = new Encoder(body.table);
  whole.shapes();
  whole.raw(body.written());
  return whole.written();
}
