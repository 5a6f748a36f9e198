import { type RedisCommand, redisSink } from '../../connectors/redis/index.ts';
import { invalid, suggest } from '../errors.ts';
import { formatOf } from '../formats/index.ts';
import { retracts, type Row } from '../steps/changes.ts';
import { physicalColumns, type Table, type TableColumn } from '../table.ts';
import { isBinary, isNumeric, type Value } from '../types/types.ts';
import { jsonWriter } from '../values/json.ts';
import { textWriter } from '../values/text.ts';
import { UTC } from '../values/zone.ts';
import { type Connector, fieldName, metadataWriters } from './connector.ts';
import { names, type Options } from './options.ts';

const KEYED = ['HSET', 'SET', 'ZADD'] as const;
const APPENDING = ['RPUSH', 'LPUSH', 'SADD', 'PFADD', 'PUBLISH'] as const;

type Commands = (row: Row) => RedisCommand | RedisCommand[];

function textOf(table: Table, column: TableColumn): (row: Row) => Value {
  const { type } = column;
  const field = fieldName(table, column);
  const plain = type.kind === 'BOOLEAN' ? String : textWriter(type, UTC);
  const write =
    type.children.length > 0 ? jsonWriter(type, { separator: ' ' }) : isBinary(type) ? (bytes: Value) => bytes : plain;
  return (row) => (row[field] === null ? null : write(row[field]));
}

function payloadOf(table: Table, options: Options): (row: Row) => Value {
  options.oneOf('format', ['json', 'csv', 'raw']);
  const format = formatOf(options, 'format').rowEncoding(table, physicalColumns(table));
  return (row) => format.encode!(row, {});
}

function keyedCommands(command: (typeof KEYED)[number], table: Table, key: TableColumn[], options: Options): Commands {
  if (key.length === 0)
    throw invalid(`Redis's ${command} needs a PRIMARY KEY, or a query with a GROUP BY.`, table.name.at);
  const parts = key.map((column) => textOf(table, column));
  const [prefix, delimiter] = [options.text('key-prefix') ?? '', options.text('key-delimiter') ?? ':'];
  const nameOf = (row: Row) => prefix + parts.map((part) => String(part(row))).join(delimiter);
  const columns = physicalColumns(table);
  if (command === 'SET') {
    const payload = payloadOf(table, options);
    return (row) => (retracts(row) ? ['DEL', nameOf(row)] : ['SET', nameOf(row), payload(row)]);
  }
  if (command === 'ZADD') {
    const [set, name] = [options.required('key'), options.required('score')];
    const column = columns.find((each) => each.name === name && isNumeric(each.type));
    if (!column)
      throw options.wrong(
        'score',
        `must name a numeric column.${suggest(
          name,
          columns.map((each) => each.name),
        )}`,
      );
    const score = textOf(table, column);
    return (row) =>
      retracts(row) || score(row) === null ? ['ZREM', set, nameOf(row)] : ['ZADD', set, score(row), nameOf(row)];
  }
  const texts = columns.map((column) => textOf(table, column));
  return (row) => {
    if (retracts(row)) return ['DEL', nameOf(row)];
    const fields = columns.map((column, index) => [column.name, texts[index](row)]);
    const [present, absent] = [
      fields.filter(([, text]) => text !== null).flat(),
      fields.filter(([, text]) => text === null).map(([name]) => name),
    ];
    return [
      ['HSET', nameOf(row), ...present],
      ['HDEL', nameOf(row), ...absent],
    ].filter((each) => each.length > 2);
  };
}

export const redis: Connector = {
  options: (options) => [
    ...names('url command key key-prefix key-delimiter score ttl format sink.delivery-guarantee'),
    ...(options.text('format') ? formatOf(options, 'format').optionNames : []),
  ],
  write(table, options) {
    metadataWriters(table, {});
    const name = options.oneOf('command', [...KEYED, ...APPENDING]) ?? 'HSET';
    const keyed = KEYED.find((each) => each === name);
    const appending = (): Commands => {
      const [key, payload] = [options.required('key'), payloadOf(table, options)];
      return (row) => [name, key, payload(row)];
    };
    const settings = {
      url: options.required('url'),
      expire: options.duration('ttl'),
      guarantee: options.oneOf('sink.delivery-guarantee', ['at-least-once', 'exactly-once']),
    };
    return {
      takes: keyed ? 'upsert' : 'append',
      infersKey: 'always',
      attach: (rows, key) =>
        rows.sink(
          redisSink<Row>({ ...settings, command: keyed ? keyedCommands(keyed, table, key, options) : appending() }),
        ),
    };
  },
};
