import { type Format, mapFormat, type OnError, type Origin } from '../../connectors/formats/index.ts';
import { type Metadata, rowMaker, valuesReader } from '../connectors/connector.ts';
import type { Options } from '../connectors/options.ts';
import type { Row } from '../steps/changes.ts';
import type { Table, TableColumn } from '../table.ts';
import type { Field, Value } from '../types/types.ts';
import { avroCodec } from './avro.ts';
import type { Changes, Codec } from './codec.ts';
import { csvCodec } from './csv.ts';
import { debeziumCodec, jsonCodec } from './json.ts';
import { rawCodec } from './raw.ts';

const CODECS: Record<string, Codec> = {
  json: jsonCodec,
  csv: csvCodec,
  'avro-confluent': avroCodec,
  'debezium-json': debeziumCodec,
  raw: rawCodec,
};

/** A format with its options. */
export class TableFormat {
  readonly changes: 'append' | 'retract';
  readonly optionNames: string[];
  readonly metadata: Metadata<Value>;
  readonly onError: OnError;
  readonly #codec: Codec;
  readonly #options: Options;
  readonly #inFiles: boolean;

  constructor(codec: Codec, options: Options, prefix: string, inFiles: boolean) {
    this.#codec = codec;
    this.#options = options.under(prefix);
    this.#inFiles = inFiles;
    this.changes = codec.changelog ? 'retract' : 'append';
    this.optionNames = codec.options.map((name) => prefix + name);
    this.metadata = codec.metadata ?? {};
    this.onError = this.#options.flag('ignore-parse-errors') ? 'skip' : 'fail';
  }

  /** Gives the values of the fields, or for a changelog format its `Changes`. */
  decoding(fields: readonly Field[], used: (index: number) => boolean): Format<Value> {
    const { format, decode } = this.#codec.reader(this.#options, fields, used, this.#inFiles);
    return mapFormat(format, { decode });
  }

  /** Gives a row, or for a changelog format an array of them. It checks the options at once. */
  rowDecoding(
    table: Table,
    columns: TableColumn[],
    others?: ReadonlyMap<TableColumn, (origin: Origin) => Value>,
  ): (used: ReadonlySet<TableColumn>) => Format<Value> {
    this.decoding(columns, () => true);
    const make = rowMaker(table, columns, others);
    const ofChanges = ({ changes }: Changes, origin: Origin) => changes.map(({ k, values }) => make(values, origin, k));
    return (used) =>
      mapFormat(
        this.decoding(columns, (index) => used.has(columns[index])),
        { decode: this.changes === 'append' ? make : ofChanges },
      );
  }

  rowEncoding(table: Table, columns: TableColumn[], nameOf = (column: TableColumn) => column.name): Format<Row> {
    const fields = columns.map((column) => ({ name: nameOf(column), type: column.type }));
    const { format, encode } = this.#codec.writer(this.#options, fields, this.#inFiles);
    const valuesOf = valuesReader(table, columns);
    return mapFormat(format, { encode: (row: Row) => encode(valuesOf(row), row.k) });
  }
}

/** `key` is the option that names the format, such as `format` or `value.format`. */
export function formatOf(options: Options, key: string, inFiles = false): TableFormat {
  options.required(key);
  const name = options.oneOf(key, Object.keys(CODECS))!;
  return new TableFormat(CODECS[name], options, `${key.slice(0, -'format'.length)}${name}.`, inFiles);
}
