import type avsc from 'avsc';
import { messageOf } from '../../api/index.ts';
import { badValue, excerpt } from '../common/bad-records.ts';
import { checkOptions, invalidOption } from '../common/options.ts';
import { loadClient } from '../common/service.ts';
import { type Format, MAX_RECORD_BYTES, type Origin } from './format.ts';
import { type RegistryOptions, SchemaRegistry, type StoredSchema } from './schema-registry.ts';
import { tooLarge } from './text.ts';

export interface AvroOptions {
  /** A Confluent-style registry. Without one, a message is bare Avro in `schema`. */
  registry?: string | RegistryOptions;
  /** What is written, and what is read into. Default: the subject's latest, and each message's own. */
  schema?: object | string;
  /** Default: `<topic>-value`, or `<topic>-key`. */
  subject?: string;
  /** False fails on a schema that the subject lacks, in place of adding it. */
  register?: boolean;
}

const HEADER_BYTES = 5;
const library = async () => (await loadClient('avsc', () => import('avsc'))).default;

/** A long is a number while that is exact, and then a bigint. */
function exactLong({ types }: typeof avsc): avsc.Type {
  const narrow = (value: bigint) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);
  return types.LongType.__with({
    fromBuffer: (bytes: Buffer) => narrow(bytes.readBigInt64LE()),
    toBuffer(value: number | bigint) {
      const bytes = Buffer.alloc(8);
      bytes.writeBigInt64LE(BigInt(value));
      return bytes;
    },
    fromJSON: (value: number) => narrow(BigInt(value)),
    toJSON: Number,
    isValid: (value: unknown) =>
      typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value),
    compare: (a: bigint, b: bigint) => (a < b ? -1 : a > b ? 1 : 0),
  });
}

/** The library makes instances of its own classes, which are no records of a job. */
function plain(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > 100) throw badValue('the record is nested more than 100 deep');
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (Array.isArray(value)) return value.map((item) => plain(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, plain(field, depth + 1)]));
}

function writable(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  if (value instanceof Date) return value.getTime();
  if (Array.isArray(value)) return value.map(writable);
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return Object.fromEntries(entries.map(([name, field]) => [name, writable(field)]));
}

/** Gives a promise only until the value is there, so that the usual call is synchronous. */
function cached<Key, Value>(load: (key: Key) => Promise<Value>): (key: Key) => Value | Promise<Value> {
  const values = new Map<Key, Value>();
  return (key) => values.get(key) ?? load(key).then((value) => values.set(key, value).get(key)!);
}

/** For messages. Logical types stay their underlying values, but a Date is written as milliseconds. Needs `avsc`. */
export function avro<T = unknown>(options: AvroOptions): Format<T> {
  checkOptions('avro', options, 'registry schema subject register');
  const { registry: place, register = true } = options;
  const schema = typeof options.schema === 'object' ? JSON.stringify(options.schema) : options.schema;
  if (!place && !schema) throw invalidOption('avro needs a registry, a schema or both.');
  const registry = place ? new SchemaRegistry(typeof place === 'string' ? { url: place } : place) : undefined;

  async function typeOf(stored: Omit<StoredSchema, 'id'>, named: Record<string, avsc.Type> = {}): Promise<avsc.Type> {
    if ((stored.schemaType ?? 'AVRO') !== 'AVRO') throw badValue(`its schema is ${stored.schemaType}, not Avro`);
    const avroLibrary = await library();
    const long = (named.long ??= exactLong(avroLibrary));
    for (const { subject, version } of stored.references ?? []) {
      const referred = await registry!.version(subject, version);
      const { name, namespace } = JSON.parse(referred.schema);
      if (!named[namespace ? `${namespace}.${name}` : name]) await typeOf(referred, named);
    }
    const typeHook = (part: avsc.Schema) => ((part as { type?: string }).type === 'long' ? long : undefined);
    return avroLibrary.Type.forSchema(JSON.parse(stored.schema), { registry: named, typeHook });
  }

  const ownType = () =>
    typeOf({ schema: schema! }).catch((error) => {
      throw error.code ? error : invalidOption(`The Avro schema is wrong: ${messageOf(error)}.`);
    });

  const decoder = cached(async (id: number) => {
    const written = registry ? await typeOf(await registry.byId(id)) : await ownType();
    const wanted = schema ? await ownType() : written;
    const resolver = wanted.equals(written) ? undefined : wanted.createResolver(written);
    return (bytes: Buffer) => plain(wanted.fromBuffer(bytes, resolver)) as T;
  });

  const encoder = cached(async (subject: string) => {
    const latest = schema ? undefined : await registry!.version(subject, 'latest');
    const type = await (latest ? typeOf(latest) : ownType());
    const header = Buffer.alloc(registry ? HEADER_BYTES : 0);
    if (registry) header.writeUInt32BE(latest?.id ?? (await registry.idOf(subject, schema!, register)), 1);
    return (value: T) => {
      try {
        return Buffer.concat([header, type.toBuffer(writable(value))]);
      } catch (error) {
        throw badValue(`The record ${excerpt(value)} does not fit its Avro schema: ${messageOf(error)}.`);
      }
    };
  });

  function subjectOf({ topic, isKey }: Origin): string {
    if (options.subject || !registry) return options.subject ?? '';
    if (topic === undefined) throw invalidOption('avro needs a subject where there is no topic.');
    return `${topic}-${isKey ? 'key' : 'value'}`;
  }

  return {
    name: 'avro',
    decode(bytes) {
      if (bytes.length > MAX_RECORD_BYTES) throw tooLarge(MAX_RECORD_BYTES);
      if (registry && (bytes.length < HEADER_BYTES || bytes[0] !== 0)) {
        throw badValue(
          'it does not start with the id of a registered schema',
          'For bare Avro, give avro() only a schema.',
        );
      }
      const decode = decoder(registry ? bytes.readUInt32BE(1) : 0);
      const body = registry ? bytes.subarray(HEADER_BYTES) : bytes;
      return decode instanceof Promise ? decode.then((loaded) => loaded(body)) : decode(body);
    },
    encode(value, origin) {
      const encode = encoder(subjectOf(origin));
      return encode instanceof Promise ? encode.then((loaded) => loaded(value)) : encode(value);
    },
  };
}
