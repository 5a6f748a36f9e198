// kafka and upsert-kafka.
import type { Source } from '../../api/index.ts';
import { bytes, type Format } from '../../connectors/formats/index.ts';
import { type KafkaRecord, kafkaSink, kafkaSource, type KafkaSourceOptions } from '../../connectors/kafka/index.ts';
import { dataError, invalid, suggest } from '../errors.ts';
import { formatOf, type TableFormat } from '../formats/index.ts';
import { DELETE, retracts, type Row, UPDATE_AFTER } from '../steps/changes.ts';
import { physicalColumns, type Table, type TableColumn } from '../table.ts';
import { BIGINT, BYTES, INT, mapOf, STRING, TIMESTAMP_LTZ, type Value } from '../types/types.ts';
import {
  type Connector,
  mapSource,
  type Metadata,
  metadataReaders,
  metadataWriters,
  type Reading,
  rowMaker,
  type Writing,
} from './connector.ts';
import { connectionOf } from './kafka-client.ts';
import { names, type Options } from './options.ts';

type Message = KafkaRecord<Value, Value[]>;
type Bound = KafkaSourceOptions<unknown>['end'];

const SHARED_OPTIONS =
  names(`topic topic-pattern properties.* key.format key.fields-prefix value.format value.fields-include
  scan.bounded.mode scan.bounded.specific-offsets scan.bounded.timestamp-millis scan.topic-partition-discovery.interval
  sink.delivery-guarantee sink.transactional-id-prefix`);
const PLAIN_OPTIONS =
  names(`format key.fields scan.startup.mode scan.startup.specific-offsets scan.startup.timestamp-millis
  sink.partitioner sink.semantic`);

const WRITABLE: Metadata<Message> = {
  topic: { type: STRING, read: (message) => message.topic },
  headers: { type: mapOf(STRING, BYTES), read: (message) => new Map(Object.entries(message.headers)) },
  timestamp: { type: TIMESTAMP_LTZ, read: (message) => message.timestamp },
};
const READABLE: Metadata<Message> = {
  ...WRITABLE,
  partition: { type: INT, read: (message) => message.partition },
  offset: { type: BIGINT, read: (message) => message.offset },
};

const valueFormatKey = (options: Options) => (options.text('value.format') === undefined ? 'format' : 'value.format');

/** Which columns the key and the value of a message hold. */
function layoutOf(table: Table, options: Options, upsert: boolean) {
  const all = physicalColumns(table);
  const keyFormat = upsert || options.text('key.format') !== undefined ? formatOf(options, 'key.format') : undefined;
  const valueFormat = formatOf(options, upsert ? 'value.format' : valueFormatKey(options));
  const named = (name: string) => {
    const column = all.find((each) => each.name === name);
    if (!column)
      throw options.wrong(
        'key.fields',
        `names '${name}', which is no column.${suggest(
          name,
          all.map((each) => each.name),
        )}`,
      );
    return column;
  };
  if (upsert && table.primaryKey.length === 0)
    throw invalid('An upsert-kafka table needs a PRIMARY KEY.', table.name.at);
  if (!upsert && (keyFormat || options.text('key.fields')))
    ['key.format', 'key.fields'].forEach((key) => options.required(key));
  if (keyFormat?.changes === 'retract' || (upsert && valueFormat.changes === 'retract')) {
    throw invalid('A changelog format can only be the value format of a kafka table.', table.name.at);
  }
  const key = upsert ? table.primaryKey : (options.list('key.fields') ?? []).map(named);
  const prefix = options.text('key.fields-prefix') ?? '';
  if (key.some((column) => !column.name.startsWith(prefix)))
    throw options.wrong('key.fields-prefix', 'must start the name of every key column.');
  const exceptKey = options.oneOf('value.fields-include', ['ALL', 'EXCEPT_KEY']) === 'EXCEPT_KEY';
  const value = all.filter((column) => !exceptKey || !key.includes(column));
  return { key, keyFormat, keyName: (column: TableColumn) => column.name.slice(prefix.length), value, valueFormat };
}

function boundOf(scan: Options, mode: string | undefined, topic: string | undefined): Bound | 'earliest' {
  if (mode === 'timestamp') return (scan.required('timestamp-millis'), { timestamp: scan.number('timestamp-millis')! });
  if (mode !== 'specific-offsets')
    return ({ 'earliest-offset': 'earliest', 'latest-offset': 'latest', 'group-offsets': 'committed' } as const)[
      mode as 'group-offsets'
    ];
  const offsets = scan
    .required('specific-offsets')
    .split(';')
    .map((pair) => /^\s*partition:(\d+),\s*offset:(\d+)\s*$/.exec(pair));
  if (!topic || offsets.includes(null))
    throw scan.wrong('specific-offsets', "needs one topic, and the form 'partition:0,offset:42;partition:1,offset:7'.");
  return { offsets: { [topic]: Object.fromEntries(offsets.map((match) => [match![1], Number(match![2])])) } };
}

function sourceSettings(options: Options, upsert: boolean) {
  const pattern = options.text('topic-pattern');
  const list = pattern === undefined ? (options.required('topic'), options.list('topic')!) : undefined;
  const only = list?.length === 1 ? list[0] : undefined;
  const modes = ['latest-offset', 'group-offsets', 'timestamp', 'specific-offsets'];
  const startMode = upsert
    ? 'earliest-offset'
    : (options.oneOf('scan.startup.mode', ['earliest-offset', ...modes]) ?? 'group-offsets');
  const groupId = options.text('properties.group.id');
  if (startMode === 'group-offsets' && !groupId) {
    throw options.wrong(
      'scan.startup.mode',
      "is 'group-offsets', which needs 'properties.group.id'.",
      "Add it, or start from 'earliest-offset'.",
    );
  }
  let topics: string[] | RegExp;
  try {
    topics = list ?? new RegExp(`^(?:${pattern})$`);
  } catch {
    throw options.wrong('topic-pattern', 'is not a valid regular expression.');
  }
  const reset = options.oneOf('properties.auto.offset.reset', ['earliest', 'latest', 'none']);
  return {
    ...connectionOf(options),
    topics,
    groupId,
    start: boundOf(options.under('scan.startup.'), startMode, only),
    end: boundOf(
      options.under('scan.bounded.'),
      options.oneOf('scan.bounded.mode', ['unbounded', ...modes]),
      only,
    ) as Bound,
    discoverEvery: options.duration('scan.topic-partition-discovery.interval') || undefined,
    isolation:
      options.oneOf('properties.isolation.level', ['read_committed', 'read_uncommitted']) === 'read_uncommitted'
        ? ('read-uncommitted' as const)
        : undefined,
    onOffsetLost: reset === 'none' ? undefined : reset,
  };
}

function reading(table: Table, options: Options, upsert: boolean): Reading {
  const { key, keyFormat, keyName, value, valueFormat } = layoutOf(table, options, upsert);
  const settings = { ...sourceSettings(options, upsert), onError: valueFormat.onError };
  const ofValue = Object.entries(valueFormat.metadata).map(([name, { type, read }]) => [
    `value.${name}`,
    { type, read: (message: Message) => read!(message.value.envelope) },
  ]);
  const others = metadataReaders<Message>(table, { ...READABLE, ...Object.fromEntries(ofValue) });
  const withMessage = upsert || others.size > 0 || key.some((column) => !value.includes(column));
  const plain = withMessage ? undefined : valueFormat.rowDecoding(table, value);
  key.forEach((column, index) => others.set(column, (message) => message.key?.[index] ?? null));
  const make = rowMaker(table, value, others);
  // A deletion has only its key.
  const makeDeletion = rowMaker(
    table,
    [],
    new Map([...value.map((column) => [column, () => null] as const), ...others]),
  );
  const toRows = (message: Message) => {
    if (upsert && message.key === null)
      throw dataError(`The record at offset ${message.offset} of ${message.topic}:${message.partition} has no key.`);
    if (message.value === null) return upsert ? makeDeletion([], message, DELETE) : undefined;
    if (valueFormat.changes === 'append') return make(message.value, message, upsert ? UPDATE_AFTER : undefined);
    return message.value.changes.map(({ k, values }: Row) => make(values, message, k));
  };
  const source = (used: ReadonlySet<TableColumn>): Source<Value, Value> => {
    if (plain) return kafkaSource({ ...settings, format: plain(used) });
    const keyFields = key.map((column) => ({ name: keyName(column), type: column.type }));
    const formats = {
      format: valueFormat.decoding(value, (index) => used.has(value[index])),
      keyFormat: (keyFormat?.decoding(keyFields, () => true) ?? bytes()) as Format<Value>,
    };
    return mapSource(kafkaSource({ ...settings, ...formats, metadata: true }), toRows);
  };
  return { changes: upsert ? 'upsert' : valueFormat.changes, several: valueFormat.changes !== 'append', source };
}

function writing(table: Table, options: Options, upsert: boolean): Writing {
  const { key, keyFormat, keyName, value, valueFormat } = layoutOf(table, options, upsert);
  const { topic, headers, timestamp } = metadataWriters(table, WRITABLE);
  const topics = (options.required('topic'), options.list('topic')!);
  if (topics.length > 1 && !topic)
    throw options.wrong('topic', 'lists several topics, so the table needs a topic METADATA column.');
  const topicOf = (row: Row) => {
    const name = topic!(row) ?? topics[0];
    if (topics.includes(name)) return name;
    throw dataError(`A row goes to the topic '${name}', which the option 'topic' does not list.`);
  };
  const guarantees = ['at-least-once', 'exactly-once', 'none'] as const;
  const partitioner = options.oneOf('sink.partitioner', ['default', 'fixed', 'round-robin']);
  let [turn, subtask] = [0, 0];
  const sink = kafkaSink<Row, Row, Row>({
    ...connectionOf(options),
    topic: topic ? topicOf : topics[0],
    format: valueFormat.rowEncoding(table, value),
    value: upsert ? (row) => (retracts(row) ? null : row) : undefined,
    key: keyFormat && ((row) => row),
    keyFormat: keyFormat?.rowEncoding(table, key, keyName),
    headers: headers && ((row) => Object.fromEntries(headers(row) ?? [])),
    timestamp: timestamp && ((row) => timestamp(row) ?? Date.now()),
    partition:
      partitioner === 'fixed'
        ? (_, count) => subtask % count
        : partitioner === 'round-robin'
          ? (_, count) => turn++ % count
          : undefined,
    guarantee:
      options.oneOf('sink.delivery-guarantee', guarantees) ??
      options.oneOf('sink.semantic', guarantees) ??
      'at-least-once',
    transactionalIdPrefix: options.text('sink.transactional-id-prefix'),
    transactionTimeout: options.number('properties.transaction.timeout.ms', 1),
    compression: options.oneOf('properties.compression.type', ['none', 'gzip', 'snappy', 'lz4', 'zstd']),
  });
  // A thread runs one subtask of an operator.
  const open: typeof sink.open = (ctx) => ((subtask = ctx.subtask.index), sink.open(ctx));
  return { takes: upsert ? 'upsert' : valueFormat.changes, attach: (rows) => rows.sink({ ...sink, open }) };
}

function formatOptions(options: Options, valueKey: string): string[] {
  const formats: TableFormat[] = [
    formatOf(options, valueKey),
    ...(options.text('key.format') ? [formatOf(options, 'key.format')] : []),
  ];
  return formats.flatMap((format) => format.optionNames);
}

export const kafka: Connector = {
  options: (options) => [...SHARED_OPTIONS, ...PLAIN_OPTIONS, ...formatOptions(options, valueFormatKey(options))],
  read: (table, options) => reading(table, options, false),
  write: (table, options) => writing(table, options, false),
};

export const upsertKafka: Connector = {
  options: (options) => [
    ...SHARED_OPTIONS,
    'sink.buffer-flush.max-rows',
    'sink.buffer-flush.interval',
    ...formatOptions(options, 'value.format'),
  ],
  read: (table, options) => reading(table, options, true),
  write: (table, options) => writing(table, options, true),
};
