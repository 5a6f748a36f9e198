import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { fileSink, fileSource } from '../../connectors/files/index.ts';
import type { Origin } from '../../connectors/formats/index.ts';
import { dataError } from '../errors.ts';
import { converter } from '../expressions/cast.ts';
import { formatOf } from '../formats/index.ts';
import type { Row } from '../steps/changes.ts';
import { physicalColumns, type Table, type TableColumn } from '../table.ts';
import { BIGINT, STRING, TIMESTAMP_LTZ, type Value } from '../types/types.ts';
import { memoize } from '../values/memo.ts';
import { textWriter } from '../values/text.ts';
import { type Connector, fieldName, type Metadata, metadataReaders, metadataWriters } from './connector.ts';
import { names, type Options } from './options.ts';

const OPTIONS = names(`path format partition.default-name source.monitor-interval sink.rolling-policy.file-size
  sink.rolling-policy.rollover-interval sink.rolling-policy.inactivity-interval sink.rolling-policy.check-interval
  auto-compaction compaction.file-size`);

const pathOf = (options: Options) => options.required('path').replace(/^s3[ap]:/, 's3:');
const defaultName = (options: Options) => options.text('partition.default-name') ?? '__DEFAULT_PARTITION__';
const storedIn = (table: Table) => physicalColumns(table).filter((column) => !table.partitionedBy.includes(column));

/** As Hive escapes the parts of a partition's folder. */
const escapePart = (text: string) =>
  text.replace(
    /[\p{Cc}"#%'*/:=?\\{}[\]^]/gu,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
const unescapePart = (text: string) =>
  text.replace(/%([\dA-F]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));

function fileMetadata(options: Options): Metadata<Origin> {
  const stat = memoize((path) => statSync(path));
  const ofLocalFiles: Metadata<Origin> = {
    'file.size': { type: BIGINT, read: ({ path }) => stat(path!).size },
    'file.modification-time': { type: TIMESTAMP_LTZ, read: ({ path }) => Math.floor(stat(path!).mtimeMs) },
  };
  return {
    'file.path': { type: STRING, read: ({ path }) => path },
    'file.name': { type: STRING, read: ({ path }) => basename(path!) },
    ...(pathOf(options).startsWith('s3:') ? {} : ofLocalFiles),
  };
}

function partitionReader(table: Table, column: TableColumn, options: Options): (origin: Origin) => Value {
  const convert = converter(STRING, column.type, table.zone)!;
  const label = `${escapePart(column.name)}=`;
  const read = memoize((path) => {
    const folder = path
      .split('/')
      .slice(0, -1)
      .findLast((part) => part.startsWith(label));
    if (!folder)
      throw dataError(
        `its path has no folder ${label}…`,
        'Move the file into its partition, or remove PARTITIONED BY.',
      );
    const text = unescapePart(folder.slice(label.length));
    return text === defaultName(options) ? null : convert(text);
  });
  return ({ path }) => read(path!);
}

function partitionFolder(table: Table, options: Options): (row: Row) => string {
  const parts = table.partitionedBy.map((column) => {
    const [field, write] = [
      fieldName(table, column),
      column.type.kind === 'BOOLEAN' ? String : textWriter(column.type, table.zone),
    ];
    return (row: Row) =>
      `${escapePart(column.name)}=${escapePart((row[field] !== null && write(row[field])) || defaultName(options))}`;
  });
  return (row) => parts.map((part) => part(row)).join('/');
}

export const filesystem: Connector = {
  options: (options) => [...OPTIONS, ...formatOf(options, 'format').optionNames],

  read(table, options) {
    const others = metadataReaders(table, fileMetadata(options));
    for (const column of table.partitionedBy) others.set(column, partitionReader(table, column, options));
    const format = formatOf(options, 'format', true);
    const decoding = format.rowDecoding(table, storedIn(table), others);
    const settings = {
      path: pathOf(options),
      watch: options.duration('source.monitor-interval'),
      onError: format.onError,
    };
    return {
      changes: format.changes,
      several: format.changes !== 'append',
      source: (used) => fileSource({ ...settings, format: decoding(used) }),
    };
  },

  write(table, options) {
    metadataWriters(table, {});
    const format = formatOf(options, 'format', true);
    const policy = options.under('sink.rolling-policy.');
    const roll = {
      size: policy.bytes('file-size'),
      every: policy.duration('rollover-interval'),
      idle: policy.duration('inactivity-interval'),
    };
    const sink = fileSink<Row>({
      path: pathOf(options),
      format: format.rowEncoding(table, storedIn(table)),
      bucket: table.partitionedBy.length > 0 ? partitionFolder(table, options) : undefined,
      roll: Object.values(roll).some(Boolean) ? roll : undefined,
      compact: options.flag('auto-compaction') ? { size: options.bytes('compaction.file-size') } : undefined,
    });
    // Files have no order, so a changelog in them could not be read back.
    return { takes: 'append', attach: (rows) => rows.sink(sink) };
  },
};
