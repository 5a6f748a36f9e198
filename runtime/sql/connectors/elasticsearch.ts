// elasticsearch-6, elasticsearch-7 and opensearch.
import { elasticsearchSink, type ElasticsearchSinkOptions } from '../../connectors/elasticsearch/index.ts';
import { invalid, suggest } from '../errors.ts';
import { JSON_OPTIONS, jsonStyleOf } from '../formats/json.ts';
import { retracts, type Row } from '../steps/changes.ts';
import { physicalColumns, type Table, type TableColumn } from '../table.ts';
import { isPrimitive, isTemporal, rowOf, type Type, type Value } from '../types/types.ts';
import { DAY, formatTimestamp } from '../values/calendar.ts';
import { absolute, decimalToDouble, formatDecimal } from '../values/exact.ts';
import { exporter } from '../values/external.ts';
import { formatByPattern } from '../values/time-pattern.ts';
import { type Connector, fieldName, metadataWriters, valuesReader } from './connector.ts';
import { javaText } from './console.ts';
import { names, type Options } from './options.ts';

const OPTIONS = names(`hosts index username password document-id.key-delimiter failure-handler format allow-insecure
  sink.flush-on-checkpoint sink.delivery-guarantee sink.bulk-flush.max-actions sink.bulk-flush.max-size sink.bulk-flush.interval
  sink.bulk-flush.backoff.strategy sink.bulk-flush.backoff.max-retries sink.bulk-flush.backoff.delay
  connection.path-prefix connection.timeout connection.request-timeout socket.timeout`);

const CLOCK = /^(now|current_timestamp)\(?\)?$/i;

/** `{column}` stands for a value, and `{column|yyyy-MM-dd}` or `{now()|yyyy-MM-dd}` for a time. */
function indexOf(table: Table, options: Options): (row: Row) => string {
  const parts = options
    .required('index')
    .split(/\{([^{}]+)\}/)
    .map((part, position) => {
      if (position % 2 === 0) return () => part;
      const [name, pattern] = part.split('|').map((text) => text.trim());
      const columns = physicalColumns(table);
      const column = columns.find((each) => each.name === name);
      if (!column && pattern && CLOCK.test(name)) return () => formatByPattern(table.zone.toLocal(Date.now()), pattern);
      if (!column)
        throw options.wrong(
          'index',
          `uses '${name}', which is no column.${suggest(
            name,
            columns.map((each) => each.name),
            'columns',
          )}`,
        );
      const { type } = column;
      if (pattern ? !isTemporal(type) : !isPrimitive(type))
        throw options.wrong('index', `cannot use '${name}' in this way, because of its type.`);
      if (pattern) formatByPattern(0, pattern);
      const local = (value: number) =>
        type.kind === 'DATE' ? value * DAY : type.kind === 'TIMESTAMP_LTZ' ? table.zone.toLocal(value) : value;
      const [field, write] = [fieldName(table, column), javaText(type)];
      return (row: Row) =>
        pattern && row[field] !== null ? formatByPattern(local(row[field]), pattern) : write(row[field]);
    });
  return (row) => parts.map((part) => part(row)).join('');
}

function documentOf(table: Table, options: Options): (row: Row) => Value {
  options.oneOf('format', ['json']);
  const { separator } = jsonStyleOf(options.under('json.'));
  const columns = physicalColumns(table);
  const special = ({ kind, scale }: Type) => {
    if (kind.startsWith('TIMESTAMP'))
      return (value: number) => formatTimestamp(value, undefined, separator) + (kind === 'TIMESTAMP' ? '' : 'Z');
    // A decimal with more digits than a double keeps is sent as text, which a numeric field accepts.
    return kind === 'DECIMAL'
      ? (value: Value) => (absolute(value) < 1e15 ? decimalToDouble : formatDecimal)(value, scale)
      : undefined;
  };
  const [valuesOf, write] = [valuesReader(table, columns), exporter(rowOf(columns), special)!];
  return (row) => write(valuesOf(row));
}

function idOf(table: Table, key: TableColumn[], delimiter: string): (row: Row) => string {
  const nested = key.find((column) => column.type.children.length > 0);
  if (nested)
    throw invalid(`The column '${nested.name}' cannot be part of a document's id, because of its type.`, table.name.at);
  const [valuesOf, writers] = [valuesReader(table, key), key.map((column) => javaText(column.type))];
  return (row) =>
    valuesOf(row)
      .map((value, index) => writers[index](value))
      .join(delimiter);
}

function settingsOf(options: Options): ElasticsearchSinkOptions<Row> {
  const [bulk, backoff] = [options.under('sink.bulk-flush.'), options.under('sink.bulk-flush.backoff.')];
  const strategy = backoff.oneOf('strategy', ['DISABLED', 'CONSTANT', 'EXPONENTIAL']);
  // Flink takes 0 and -1 for no limit.
  const limit = (value: number | undefined, none: number) => (value !== undefined && value <= 0 ? none : value);
  const atCheckpoint =
    options.flag('sink.flush-on-checkpoint') ??
    options.oneOf('sink.delivery-guarantee', ['at-least-once', 'exactly-once', 'none']) !== 'none';
  const username = options.text('username');
  return {
    hosts: (options.required('hosts'), options.list('hosts')!),
    pathPrefix: options.text('connection.path-prefix'),
    auth: username ? { username, password: options.required('password') } : undefined,
    tls: options.flag('allow-insecure') ? { rejectUnauthorized: false } : undefined,
    timeout: options.duration('socket.timeout') ?? options.duration('connection.timeout'),
    bulk: {
      actions: limit(bulk.number('max-actions', -1), 1_000_000),
      bytes: limit(bulk.bytes('max-size'), 64 << 20),
      every: limit(bulk.duration('interval'), DAY),
      atCheckpoint,
    },
    backoff: {
      type: strategy === 'CONSTANT' ? 'constant' : undefined,
      delay: backoff.duration('delay'),
      retries: strategy === 'DISABLED' ? 0 : backoff.number('max-retries'),
    },
    onFailure: options
      .oneOf('failure-handler', ['fail', 'ignore', 'retry-rejected', 'retry_rejected'])
      ?.replace('_', '-') as 'fail' | undefined,
  };
}

export const elasticsearch = (typed: boolean): Connector => ({
  options: () => [...OPTIONS, ...(typed ? ['document-type'] : []), ...JSON_OPTIONS.map((name) => `json.${name}`)],
  write(table, options) {
    metadataWriters(table, {});
    const type = typed ? { mappingType: options.required('document-type') } : {};
    const settings = {
      ...settingsOf(options),
      ...type,
      index: indexOf(table, options),
      document: documentOf(table, options),
    };
    const delimiter = options.text('document-id.key-delimiter') ?? '_';
    const upserts = (key: TableColumn[]) => ({
      id: idOf(table, key, delimiter),
      action: (row: Row) => (retracts(row) ? ('delete' as const) : ('upsert' as const)),
    });
    return {
      takes: 'upsert',
      infersKey: 'always',
      attach: (rows, key) => rows.sink(elasticsearchSink<Row>({ ...settings, ...(key.length > 0 && upserts(key)) })),
    };
  },
});
