// Finds a table's connector. A connector loads its client library only when the job runs it.
import { invalid } from '../errors.ts';
import type { Table } from '../table.ts';
import type { Connector, Reader, Writer } from './connector.ts';
import { blackhole, print } from './console.ts';
import { generator } from './datagen.ts';
import { elasticsearch } from './elasticsearch.ts';
import { filesystem } from './filesystem.ts';
import { jdbc } from './jdbc.ts';
import { kafka, upsertKafka } from './kafka.ts';
import { names, Options } from './options.ts';
import { rabbitmq } from './rabbitmq.ts';
import { redis } from './redis.ts';

const CONNECTORS: Record<string, Connector> = {
  kafka,
  'upsert-kafka': upsertKafka,
  filesystem,
  jdbc,
  'elasticsearch-6': elasticsearch(true),
  'elasticsearch-7': elasticsearch(false),
  opensearch: elasticsearch(false),
  'opensearch-2': elasticsearch(false),
  redis,
  rabbitmq,
  datagen: generator,
  print,
  blackhole,
};

const FOR_SOURCES = names(`scan.parallelism scan.watermark.idle-timeout scan.watermark.emit.strategy
  scan.watermark.alignment.group scan.watermark.alignment.max-drift scan.watermark.alignment.update-interval`);

function connectorOf(table: Table, ability: 'read' | 'write') {
  const options = new Options(table.options, table.name.at);
  options.required('connector');
  const name = options.oneOf('connector', Object.keys(CONNECTORS))!;
  const connector = CONNECTORS[name];
  if (!connector[ability])
    throw invalid(`'${table.name.text}' is a ${name} table, which a query cannot ${ability}.`, table.name.at);
  const common = [
    'connector',
    ...(connector.read ? FOR_SOURCES : []),
    ...(connector.write ? ['sink.parallelism'] : []),
  ];
  options.check([...common, ...connector.options(options, table)], `The connector ${name}`);
  return { name, connector, options };
}

function createReader(table: Table): Reader {
  if (table.origin) {
    return {
      connector: 'stream',
      changes: !table.origin.changelog ? 'append' : table.primaryKey.length > 0 ? 'upsert' : 'retract',
    };
  }
  const { name, connector, options } = connectorOf(table, 'read');
  const reading = connector.read!(table, options);
  if (table.watermark && !table.watermark.value) {
    throw invalid(
      'SOURCE_WATERMARK() is for a view of a stream.',
      table.name.at,
      "Write one, such as ts - INTERVAL '5' SECOND.",
    );
  }
  const watermark = options.under('scan.watermark.');
  return {
    ...reading,
    connector: name,
    parallelism: options.number('scan.parallelism', 1),
    watermarks: {
      idleAfter: watermark.duration('idle-timeout') || undefined,
      maxDrift: watermark.duration('alignment.max-drift'),
      onEvent: watermark.oneOf('emit.strategy', ['on-periodic', 'on-event']) === 'on-event',
    },
  };
}

const readers = new WeakMap<Table, Reader>();

export function readerOf(table: Table): Reader {
  return readers.get(table) ?? readers.set(table, createReader(table)).get(table)!;
}

export function writerOf(table: Table): Writer {
  if (table.origin) throw invalid(`'${table.name.text}' is a view, which a query cannot write.`, undefined);
  const { name, connector, options } = connectorOf(table, 'write');
  return { ...connector.write!(table, options), connector: name, parallelism: options.number('sink.parallelism', 1) };
}
