// What a connector gives SQL. In a table's rows, the column at index i is the field `c<i>`.
import type { DataStream, OperatorHandle, Source } from '../../api/index.ts';
import { invalid, suggest } from '../errors.ts';
import { converter } from '../expressions/cast.ts';
import { compile } from '../expressions/code.ts';
import type { Row } from '../steps/changes.ts';
import type { Table, TableColumn } from '../table.ts';
import { type Type, typeName, type Value } from '../types/types.ts';
import { keepingNull } from '../values/external.ts';
import type { Options } from './options.ts';

/** `upsert` gives a key's new row without its old one, and `retract` gives both. */
export type Changes = 'append' | 'upsert' | 'retract';

export interface Reading {
  changes: Changes;
  /** Each record is an array of rows. */
  several?: boolean;
  /** A column that is not in `used` when the first record is read may be left null. */
  source?(used: ReadonlySet<TableColumn>): Source<Value, Value>;
  /** Gives `{ row, found }` for each row, in order. */
  lookUp?(
    rows: DataStream<Row>,
    by: TableColumn[],
    valuesOf: (row: Row) => Value[],
  ): DataStream<{ row: Row; found: Row[] }>;
}

export interface Writing {
  /** `upsert` needs a key to take updates. */
  takes: Changes;
  /** When the query's own key stands in for a missing primary key. */
  infersKey?: 'always' | 'for updates';
  attach(rows: DataStream<Row>, key: TableColumn[]): OperatorHandle;
}

export interface Connector {
  /** The valid options, which may depend on the formats. */
  options(options: Options, table: Table): string[];
  read?(table: Table, options: Options): Reading;
  write?(table: Table, options: Options): Writing;
}

export interface Reader extends Reading {
  connector: string;
  parallelism?: number;
  watermarks?: { idleAfter?: number; maxDrift?: number; onEvent: boolean };
}

export interface Writer extends Writing {
  connector: string;
  parallelism?: number;
}

export const fieldName = (table: Table, column: TableColumn): string => `c${table.columns.indexOf(column)}`;

/** Gives the values of some of a row's columns. */
export function valuesReader(table: Table, columns: readonly TableColumn[]): (row: Row) => Value[] {
  return compile('row', () => `return [${columns.map((column) => `row.${fieldName(table, column)}`).join()}];`);
}

/** Makes a row from the `values` of `columns`. Each of `others` reads its column from what else is known of the record. */
export function rowMaker<Extra>(
  table: Table,
  columns: readonly TableColumn[],
  others: ReadonlyMap<TableColumn, (extra: Extra) => Value> = new Map(),
): (values: Value[], extra?: Extra, kind?: number) => Row {
  return compile('values, extra, k = 0', (code) => {
    const fields = table.columns.flatMap((column) => {
      const value = columns.includes(column)
        ? `values[${columns.indexOf(column)}]`
        : others.has(column) && `${code.constant(others.get(column))}(extra)`;
      return value ? `${fieldName(table, column)}: ${value}` : [];
    });
    return `return { k, ${fields.join()} };`;
  });
}

export type Metadata<Extra> = Record<string, { type: Type; read?: (extra: Extra) => Value }>;

function metadataOf<Extra>(table: Table, column: TableColumn, known: Metadata<Extra>, writing: boolean) {
  const { key } = column.metadata!;
  const what = `The table '${table.name.text}' has no metadata '${key}' to ${writing ? 'write' : 'read'}.`;
  const fix = writing ? 'To only read it, declare the column VIRTUAL.' : undefined;
  if (!Object.hasOwn(known, key)) throw invalid(what + suggest(key, Object.keys(known), 'keys'), table.name.at, fix);
  const { type, read } = known[key];
  const convert = writing ? converter(column.type, type, table.zone) : converter(type, column.type, table.zone);
  if (!convert)
    throw invalid(
      `The metadata '${key}' is ${typeName(type)}, but '${column.name}' is ${typeName(column.type)}.`,
      table.name.at,
    );
  return { key, read, convert: keepingNull(convert) };
}

export function metadataReaders<Extra>(
  table: Table,
  known: Metadata<Extra>,
): Map<TableColumn, (extra: Extra) => Value> {
  return new Map(
    table.columns
      .filter((column) => column.metadata)
      .map((column) => {
        const { read, convert } = metadataOf(table, column, known, false);
        return [column, (extra: Extra) => convert(read!(extra) ?? null)];
      }),
  );
}

/** By the key of the metadata. */
export function metadataWriters(
  table: Table,
  known: Metadata<never>,
): Record<string, ((row: Row) => Value) | undefined> {
  return Object.fromEntries(
    table.columns
      .filter((column) => column.metadata?.virtual === false)
      .map((column) => {
        const { key, convert } = metadataOf(table, column, known, true);
        const field = fieldName(table, column);
        return [key, (row: Row) => convert(row[field])];
      }),
  );
}

/** A record for which `convert` gives undefined is dropped. */
export function mapSource<From, To, Position>(
  source: Source<From, Position>,
  convert: (record: From) => To | undefined,
): Source<To, Position> {
  return {
    ...source,
    async *read(split, from, ctx) {
      for await (const batch of source.read(split, from, ctx)) {
        const records = batch.records.map(convert);
        if (!records.includes(undefined)) yield { ...batch, records: records as To[] };
        else {
          const timestamps = batch.timestamps?.filter((_, index) => records[index] !== undefined);
          yield { ...batch, timestamps, records: records.filter((record) => record !== undefined) };
        }
      }
    },
  };
}
