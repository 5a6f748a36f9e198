// MySQL and PostgreSQL, under the name and the URLs that Flink uses for them.
import {
  type DatabaseConnection,
  databaseLookup,
  databaseSink,
  databaseSource,
} from '../../connectors/database/index.ts';
import { retracts, type Row } from '../steps/changes.ts';
import { physicalColumns, type Table, type TableColumn } from '../table.ts';
import { isFloating, isInteger, isString, isTimestamp, type Type, type Value } from '../types/types.ts';
import { formatTimestamp } from '../values/calendar.ts';
import { exporter, importer, keepingNull } from '../values/external.ts';
import { type Connector, mapSource, metadataReaders, metadataWriters, rowMaker, valuesReader } from './connector.ts';
import { names, type Options } from './options.ts';

const OPTIONS = names(`url table-name driver username password compatible-mode connection.max-retry-timeout
  scan.partition.column scan.partition.num scan.partition.lower-bound scan.partition.upper-bound scan.fetch-size scan.auto-commit
  lookup.cache lookup.partial-cache.max-rows lookup.partial-cache.expire-after-write lookup.partial-cache.expire-after-access
  lookup.partial-cache.cache-missing-key lookup.cache.max-rows lookup.cache.ttl lookup.cache.caching-missing-key lookup.max-retries
  sink.buffer-flush.max-rows sink.buffer-flush.interval sink.max-retries sink.delivery-guarantee`);

function connectionOf(options: Options): DatabaseConnection {
  const text = options.required('url').replace(/^jdbc:/, '');
  if (!/^(mysql|mariadb|postgres|postgresql):\/\//.test(text) || !URL.canParse(text)) {
    throw options.wrong(
      'url',
      'must look like jdbc:mysql://host:3306/database or jdbc:postgresql://host:5432/database.',
    );
  }
  const url = new URL(text);
  // The rest of the query is meant for a Java driver.
  const given = new Map([...url.searchParams].map(([name, value]) => [name.toLowerCase(), value]));
  url.search = '';
  const [username, password] = [
    options.text('username') ?? given.get('user'),
    options.text('password') ?? given.get('password'),
  ];
  if (username) url.username = encodeURIComponent(username);
  if (password) url.password = encodeURIComponent(password);
  const mode = given.get('sslmode') ?? ([given.get('ssl'), given.get('usessl')].includes('true') ? 'verify' : '');
  const tls = /^verify/i.test(mode) ? true : /^require/i.test(mode) ? { rejectUnauthorized: false } : undefined;
  return { url: url.href, tls, retryFor: options.duration('connection.max-retry-timeout') };
}

/** A timestamp is sent as text, since a Date has no microseconds. Both drivers' sessions are in UTC. */
const toDatabase = (type: Type) => keepingNull(isTimestamp(type) ? (value) => formatTimestamp(value) : exporter(type));

function fromDatabase({ name, type }: TableColumn, table: Table): (value: Value) => Value {
  const read = importer(type, `The column '${name}' of '${table.name.text}'`);
  if (type.kind === 'BOOLEAN')
    return (value) =>
      read(typeof value === 'number' ? value !== 0 : value instanceof Uint8Array ? value[0] !== 0 : value);
  if (isFloating(type))
    return (value) => read(typeof value === 'string' || typeof value === 'bigint' ? Number(value) : value);
  if (isInteger(type)) return (value) => read(typeof value === 'boolean' ? Number(value) : value);
  if (!isString(type)) return read;
  return (value) =>
    read(
      value === null || typeof value === 'string'
        ? value
        : typeof value === 'object'
          ? JSON.stringify(value)
          : String(value),
    );
}

/** Flink caches nothing unless it is told to. */
function cacheOf(options: Options) {
  const [partial, legacy] = [options.under('lookup.partial-cache.'), options.under('lookup.cache.')];
  if (options.oneOf('lookup.cache', ['NONE', 'PARTIAL']) !== 'PARTIAL' && !legacy.number('max-rows', -1)) return false;
  return {
    size: Math.max(partial.number('max-rows') ?? legacy.number('max-rows', -1) ?? 100_000, 0),
    ttl:
      partial.duration('expire-after-write') ??
      partial.duration('expire-after-access') ??
      legacy.duration('ttl') ??
      Infinity,
    missing: partial.flag('cache-missing-key') ?? legacy.flag('caching-missing-key'),
  };
}

export const jdbc: Connector = {
  options: () => OPTIONS,

  read(table, options) {
    metadataReaders(table, {});
    const columns = physicalColumns(table);
    const relation = {
      ...connectionOf(options),
      table: options.required('table-name'),
      columns: columns.map((column) => column.name),
    };
    const [make, readers] = [rowMaker(table, columns), columns.map((column) => fromDatabase(column, table))];
    const toRow = (record: Row) => make(readers.map((read, index) => read(record[columns[index].name])));
    const scan = {
      splitBy: options.text('scan.partition.column'),
      splits: options.number('scan.partition.num', 1),
      pageSize: options.number('scan.fetch-size', -(2 ** 31)),
    };
    const cache = cacheOf(options);
    return {
      changes: 'append',
      source: () =>
        mapSource(
          databaseSource<Row>({ ...relation, ...scan, pageSize: scan.pageSize! > 0 ? scan.pageSize : undefined }),
          toRow,
        ),
      lookUp(rows, by, valuesOf) {
        const find = databaseLookup<Row>({ ...relation, key: by.map((column) => column.name), cache });
        const writers = by.map((column) => toDatabase(column.type));
        return rows.mapAsync(async (row) => {
          const values = valuesOf(row);
          const found = values.includes(null) ? [] : await find(...values.map((value, index) => writers[index](value)));
          return { row, found: found.map(toRow) };
        });
      },
    };
  },

  write(table, options) {
    metadataWriters(table, {});
    const columns = physicalColumns(table);
    const [valuesOf, writers] = [valuesReader(table, columns), columns.map((column) => toDatabase(column.type))];
    const settings = {
      ...connectionOf(options),
      table: options.required('table-name'),
      columns: columns.map((column) => column.name),
      row: (row: Row) =>
        Object.fromEntries(valuesOf(row).map((value, index) => [columns[index].name, writers[index](value)])),
      guarantee: options.oneOf('sink.delivery-guarantee', ['exactly-once', 'at-least-once']),
      batch: {
        records: options.number('sink.buffer-flush.max-rows') || undefined,
        every: options.duration('sink.buffer-flush.interval') || undefined,
      },
    };
    return {
      takes: 'upsert',
      // An upsert needs a unique index, which a table that only gets inserts may lack.
      infersKey: 'for updates',
      attach: (rows, key) =>
        rows.sink(
          databaseSink<Row>({
            ...settings,
            key: key.map((column) => column.name),
            delete: key.length > 0 ? retracts : undefined,
          }),
        ),
    };
  },
};
