// One column that is the whole of a message, or of a line.
import { bytes, lines } from '../../connectors/formats/index.ts';
import type { Options } from '../connectors/options.ts';
import { dataError, invalid } from '../errors.ts';
import { charset } from '../functions/strings.ts';
import { type Field, isBinary, isString, type Value } from '../types/types.ts';
import { narrow } from '../values/exact.ts';
import { asBuffer, bytesOf } from '../values/text.ts';
import type { Codec } from './codec.ts';

/** Each type's width, and the name that DataView knows it by. */
const FIXED = {
  BOOLEAN: [1, 'Int8'],
  TINYINT: [1, 'Int8'],
  SMALLINT: [2, 'Int16'],
  INT: [4, 'Int32'],
  BIGINT: [8, 'BigInt64'],
  FLOAT: [4, 'Float32'],
  DOUBLE: [8, 'Float64'],
} as const;

function conversions(
  options: Options,
  fields: readonly Field[],
): { read(message: Uint8Array): Value; write(value: Value): Uint8Array } {
  if (fields.length !== 1)
    throw invalid(`The raw format holds one column, but here it has ${fields.length}.`, options.at);
  const [{ name, type }] = fields;
  if (isBinary(type)) return { read: (message) => message, write: (value) => value };
  if (isString(type)) {
    const { encode, decode } = charset(options.text('charset') ?? 'UTF-8');
    return { read: (message) => decode(asBuffer(message)), write: encode };
  }
  if (!(type.kind in FIXED))
    throw invalid(`The raw format cannot hold the column '${name}', because of its type.`, options.at);
  const [width, accessor] = FIXED[type.kind as keyof typeof FIXED];
  const little = options.oneOf('endianness', ['big-endian', 'little-endian']) === 'little-endian';
  const viewOf = (message: Uint8Array) => new DataView(message.buffer, message.byteOffset, width);
  return {
    read(message) {
      if (message.length !== width) throw dataError(`it has ${message.length} bytes, but a ${type.kind} has ${width}`);
      const value = viewOf(message)[`get${accessor}`](0, little);
      return type.kind === 'BOOLEAN' ? value !== 0 : typeof value === 'bigint' ? narrow(value) : value;
    },
    write(value) {
      const message = new Uint8Array(width);
      viewOf(message)[`set${accessor}`](0, (type.kind === 'BIGINT' ? BigInt(value) : Number(value)) as never, little);
      return message;
    },
  };
}

export const rawCodec: Codec = {
  options: ['charset', 'endianness'],
  reader(options, fields, _used, inFiles) {
    const { read } = conversions(options, fields);
    if (!inFiles) return { format: bytes(), decode: (message) => [read(message)] };
    return {
      format: lines({ encoding: options.text('charset') }),
      decode: (line) => [isString(fields[0].type) ? line : read(bytesOf(line))],
    };
  },
  writer(options, fields, inFiles) {
    const { write } = conversions(options, fields);
    if (!inFiles) return { format: bytes(), encode: ([value]) => (value === null ? null : write(value)) };
    if (!isString(fields[0].type)) throw invalid('In files, the raw format writes only a STRING.', options.at);
    return { format: lines(), encode: ([value]) => value ?? '' };
  },
};
