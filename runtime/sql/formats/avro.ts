// avro-confluent, with the schemas that Flink derives from a table.
import { avro, type AvroOptions } from '../../connectors/formats/index.ts';
import { names, type Options } from '../connectors/options.ts';
import { dataError, invalid } from '../errors.ts';
import { isBinary, isMapLike, isString, isTimestamp, rowOf, type Type, typeName, type Value } from '../types/types.ts';
import { truncateFraction } from '../values/calendar.ts';
import { type Exact, narrow } from '../values/exact.ts';
import { exporter, importer, ownField } from '../values/external.ts';
import { asBuffer, bytesOf } from '../values/text.ts';
import type { Codec } from './codec.ts';

const PLAIN: Record<string, Value> = {
  BOOLEAN: 'boolean',
  TINYINT: 'int',
  SMALLINT: 'int',
  INT: 'int',
  BIGINT: 'long',
  FLOAT: 'float',
  DOUBLE: 'double',
  DATE: { type: 'int', logicalType: 'date' },
  TIME: { type: 'int', logicalType: 'time-millis' },
};

const inMicros = (type: Type) => type.size > 3;

function presentSchema(type: Type, name: string, options: Options): Value {
  const child = (index: number, label = name) => {
    const schema = presentSchema(type.children[index], label, options);
    return type.children[index].notNull ? schema : ['null', schema];
  };
  if (isString(type) || isBinary(type)) return isString(type) ? 'string' : 'bytes';
  if (isTimestamp(type)) return { type: 'long', logicalType: inMicros(type) ? 'timestamp-micros' : 'timestamp-millis' };
  if (type.kind === 'DECIMAL')
    return { type: 'bytes', logicalType: 'decimal', precision: type.size, scale: type.scale };
  if (type.kind === 'ARRAY') return { type: 'array', items: child(0) };
  if (isMapLike(type) && isString(type.children[0])) return { type: 'map', values: child(1) };
  if (type.kind === 'ROW') {
    const fields = type.names!.map((field, index) => ({
      name: field,
      type: child(index, `${name}_${field}`),
      ...(type.children[index].notNull ? {} : { default: null }),
    }));
    return { type: 'record', name, namespace: 'org.apache.flink.avro.generated', fields };
  }
  if (!PLAIN[type.kind]) throw invalid(`Avro cannot hold ${typeName(type)}.`, options.at);
  return PLAIN[type.kind];
}

/** Two's complement, most significant byte first. */
function decimalBytes(unscaled: Exact): Uint8Array {
  const value = BigInt(unscaled);
  const length = Math.floor((value < 0n ? ~value : value).toString(2).length / 8) + 1;
  return bytesOf(
    BigInt.asUintN(length * 8, value)
      .toString(16)
      .padStart(length * 2, '0'),
    'hex',
  );
}

function toAvro(type: Type): ((value: Value) => Value) | undefined {
  if (isTimestamp(type)) return (millis) => (inMicros(type) ? Math.round(millis * 1000) : millis);
  if (type.kind === 'DECIMAL') return decimalBytes;
  return type.kind === 'DATE' || type.kind === 'TIME' ? (value) => value : undefined;
}

function fromAvro(type: Type, path: string): (value: Value) => Value {
  const children = type.children.map((child, index) =>
    fromAvro(child, type.names ? `${path}${path && '.'}${type.names[index]}` : path),
  );
  const checked = importer(type, `the field '${path}'`);
  return (value) => {
    if (value === null || value === undefined) return null;
    if (type.kind === 'DECIMAL' && value instanceof Uint8Array)
      return narrow(BigInt.asIntN(value.length * 8, BigInt(`0x0${asBuffer(value).toString('hex')}`)));
    if (isTimestamp(type) && typeof value === 'number')
      return inMicros(type) ? truncateFraction(value / 1000, 6) : value;
    if ((type.kind === 'DATE' || type.kind === 'TIME') && typeof value === 'number') return value;
    if (children.length === 0 || typeof value !== 'object') return checked(value);
    if (type.kind === 'ROW') return children.map((read, index) => read(ownField(value, type.names![index])));
    if (Array.isArray(value) === isMapLike(type)) throw dataError(`the field '${path}' is not a ${typeName(type)}`);
    return Array.isArray(value)
      ? value.map(children[0])
      : new Map(Object.entries(value).map(([key, item]) => [key, children[1](item)]));
  };
}

function registryOf(options: Options): AvroOptions['registry'] {
  const url = options.text('schema-registry.url') ?? options.required('url');
  const [token, userInfo] = [options.text('bearer-auth.token'), options.text('basic-auth.user-info')];
  const [username, ...password] = userInfo?.split(':') ?? [];
  return { url, auth: token ? { token } : userInfo ? { username, password: password.join(':') } : undefined };
}

export const avroCodec: Codec = {
  options:
    names(`url subject schema schema-registry.url schema-registry.subject basic-auth.credentials-source basic-auth.user-info
    bearer-auth.credentials-source bearer-auth.token`),
  reader: (options, fields) => ({
    format: avro({ registry: registryOf(options), schema: options.text('schema') }),
    decode: fromAvro(rowOf(fields), ''),
  }),
  writer(options, fields) {
    const schema = options.text('schema') ?? presentSchema(rowOf(fields), 'record', options);
    const subject = options.text('subject') ?? options.text('schema-registry.subject');
    return {
      format: avro({ registry: registryOf(options), schema, subject }),
      encode: exporter(rowOf(fields), toAvro)!,
    };
  },
};
