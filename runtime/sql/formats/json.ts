// json and debezium-json.
import { json, lines } from '../../connectors/formats/index.ts';
import { names, type Options } from '../connectors/options.ts';
import { dataError, quoted } from '../errors.ts';
import { compile } from '../expressions/code.ts';
import { DELETE, INSERT, UPDATE_AFTER, UPDATE_BEFORE } from '../steps/changes.ts';
import {
  type Field,
  fieldsOf,
  isInteger,
  isMapLike,
  isString,
  mapOf,
  rowOf,
  STRING,
  TIMESTAMP_LTZ,
  type Type,
  type Value,
} from '../types/types.ts';
import { ownField } from '../values/external.ts';
import { type JsonStyle, jsonWriter } from '../values/json.ts';
import { type Changes, type Codec, lazily, notOfType, textParser } from './codec.ts';

export const JSON_OPTIONS = names(`ignore-parse-errors fail-on-missing-field timestamp-format.standard map-null-key.mode
  map-null-key.literal encode.decimal-as-plain-number encode.ignore-null-fields decode.json-parser.enabled`);

interface Rules {
  lenient: boolean;
  needsAll: boolean;
}

type Convert = (value: Value) => Value;

const isObject = (value: Value) => typeof value === 'object' && value !== null && !Array.isArray(value);

function textOf(value: Value): string {
  if (typeof value !== 'object' || value === null)
    return typeof value === 'string' ? JSON.stringify(value) : String(value);
  if (Array.isArray(value)) return `[${value.map(textOf).join()}]`;
  return `{${Object.entries(value)
    .map(([key, item]) => `${JSON.stringify(key)}:${textOf(item)}`)
    .join()}}`;
}

function objectReader(fields: readonly Field[], path: string, rules: Rules, used = (_index: number) => true): Convert {
  const missing = (name: string) => {
    throw dataError(`the field '${path}${name}' is missing`, "Add it, or turn off 'json.fail-on-missing-field'.");
  };
  return compile('object', (code) => {
    const values = fields.map(({ name, type }, index) => {
      if (!used(index)) return 'null';
      const held = code.temporary();
      const field =
        name in Object.prototype
          ? `${code.constant(ownField)}(object, ${code.constant(name)})`
          : `object[${JSON.stringify(name)}]`;
      const absent = rules.needsAll ? `${code.constant(missing)}(${code.constant(name)})` : 'null';
      return `(${held} = ${field}) === undefined ? ${absent} : ${held} === null ? null : ${code.constant(presentReader(type, path + name, rules))}(${held})`;
    });
    return `return [${values.join()}];`;
  });
}

function presentReader(type: Type, path: string, rules: Rules): Convert {
  const what = `the field '${path}'`;
  const refuse: Convert = (value) => {
    if (rules.lenient) return null;
    throw notOfType(what, quoted(textOf(value)), type);
  };
  if (type.kind === 'ROW') {
    const read = objectReader(fieldsOf(type), `${path}.`, rules);
    return (value) => (isObject(value) ? read(value) : refuse(value));
  }
  const children = type.children
    .map((child) => presentReader(child, path, rules))
    .map((read) => (value: Value) => (value === null ? null : read(value)));
  if (type.kind === 'ARRAY') return (value) => (Array.isArray(value) ? value.map(children[0]) : refuse(value));
  if (isMapLike(type)) {
    return (value) =>
      isObject(value)
        ? new Map(Object.entries(value).map(([key, item]) => [children[0](key), children[1](item)]))
        : refuse(value);
  }
  if (isString(type)) return (value) => (typeof value === 'string' ? value : textOf(value));
  const parse = textParser(type, what, rules.lenient);
  const other: Convert = (value) => (typeof value === 'object' ? refuse(value) : parse(String(value)));
  if (type.kind === 'DOUBLE') return (value) => (typeof value === 'number' ? value : other(value));
  if (!isInteger(type)) return other;
  const limit = type.kind === 'BIGINT' ? 2 ** 53 : type.kind === 'INT' ? 2 ** 31 : 128;
  return (value) =>
    typeof value !== 'number'
      ? other(value)
      : value < limit && value > -limit
        ? Math.trunc(value) + 0
        : other(Math.trunc(value));
}

function rulesOf(options: Options): Rules {
  const rules = {
    lenient: options.flag('ignore-parse-errors') ?? false,
    needsAll: options.flag('fail-on-missing-field') ?? false,
  };
  if (rules.lenient && rules.needsAll)
    throw options.wrong('fail-on-missing-field', 'cannot be set together with ignore-parse-errors.');
  return rules;
}

export function jsonStyleOf(options: Options): JsonStyle {
  const mode = options.oneOf('map-null-key.mode', ['FAIL', 'DROP', 'LITERAL']) ?? 'FAIL';
  const standIn = options.text('map-null-key.literal') ?? 'null';
  return {
    separator: options.oneOf('timestamp-format.standard', ['SQL', 'ISO-8601']) === 'ISO-8601' ? 'T' : ' ',
    omitNulls: options.flag('encode.ignore-null-fields'),
    nullKey() {
      if (mode === 'FAIL')
        throw dataError('A map that is written as JSON has a NULL key.', "Set 'json.map-null-key.mode'.");
      return mode === 'DROP' ? undefined : standIn;
    },
  };
}

function checkedObject(value: Value): Value {
  if (isObject(value)) return value;
  throw dataError(`it is ${quoted(textOf(value))}, which is not a JSON object`);
}

function rowReader(options: Options, fields: readonly Field[], used: (index: number) => boolean): Convert {
  const rules = rulesOf(options);
  jsonStyleOf(options);
  const read = lazily(() => objectReader(fields, '', rules, used));
  return (value) => read(checkedObject(value));
}

const exactJson = () => json({ inexact: 'string' });
const jsonLines = () => ({ ...lines(), name: 'json', extension: '.jsonl' });

export const jsonCodec: Codec = {
  options: JSON_OPTIONS,
  reader: (options, fields, used) => ({ format: exactJson(), decode: rowReader(options, fields, used) }),
  writer: (options, fields) => ({ format: jsonLines(), encode: jsonWriter(rowOf(fields), jsonStyleOf(options)) }),
};

const ofSource = (name: string, type = STRING) => ({ type, read: (envelope: Value) => envelope.source?.[name] });

export const debeziumCodec: Codec = {
  options: ['schema-include', ...JSON_OPTIONS.filter((name) => name !== 'fail-on-missing-field')],
  changelog: true,
  metadata: {
    'ingestion-timestamp': { type: TIMESTAMP_LTZ, read: (envelope) => envelope.ts_ms },
    'source.timestamp': ofSource('ts_ms', TIMESTAMP_LTZ),
    'source.database': ofSource('db'),
    'source.schema': ofSource('schema'),
    'source.table': ofSource('table'),
    'source.properties': {
      type: mapOf(STRING, STRING),
      read: ({ source }) =>
        source && new Map(Object.entries(source).map(([key, value]) => [key, value === null ? null : String(value)])),
    },
  },
  reader(options, fields, used) {
    const [read, wrapped] = [rowReader(options, fields, used), options.flag('schema-include')];
    const decode = (message: Value): Changes => {
      const envelope = wrapped ? checkedObject(message).payload : message;
      // A tombstone follows each deletion.
      if (envelope === null) return { changes: [], envelope: {} };
      const { op, before, after } = checkedObject(envelope);
      if (!/^[rcud]$/.test(op)) {
        throw dataError(
          `its "op" is ${quoted(op)}`,
          "If it has a schema and a payload, set 'debezium-json.schema-include' = 'true'.",
        );
      }
      if (/[ud]/.test(op) && !before)
        throw dataError(
          'it lacks the row "before" its change',
          'In PostgreSQL, set REPLICA IDENTITY FULL on the table.',
        );
      const old = /[ud]/.test(op) ? [{ k: op === 'd' ? DELETE : UPDATE_BEFORE, values: read(before) }] : [];
      return {
        changes: op === 'd' ? old : [...old, { k: op === 'u' ? UPDATE_AFTER : INSERT, values: read(after) }],
        envelope,
      };
    };
    return { format: exactJson(), decode };
  },
  writer(options, fields) {
    const write = jsonWriter(rowOf(fields), jsonStyleOf(options));
    const encode = (values: Value[], kind: number) =>
      kind === INSERT || kind === UPDATE_AFTER
        ? `{"before":null,"after":${write(values)},"op":"c"}`
        : `{"before":${write(values)},"after":null,"op":"d"}`;
    return { format: jsonLines(), encode };
  },
};
