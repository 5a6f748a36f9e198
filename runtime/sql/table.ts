import type { DataStream } from '../api/index.ts';
import type { Column, Expression } from './expressions/expression.ts';
import type { Name, Option, TableElement } from './syntax/ast.ts';
import type { Zone } from './values/zone.ts';

export interface TableColumn extends Column {
  /** Reads only columns that are not computed. */
  readonly computed?: Expression;
  readonly metadata?: { key: string; virtual: boolean };
}

/** A table as declared. Its options are checked when a statement reads or writes it, as in Flink. */
export interface Table {
  name: Name;
  /** As written, for CREATE TABLE … LIKE. */
  elements: TableElement[];
  columns: TableColumn[];
  primaryKey: TableColumn[];
  partitionedBy: TableColumn[];
  /** Without `value`, the source's own watermarks are used. */
  watermark?: { column: TableColumn; value?: Expression };
  options: Option[];
  zone: Zone;
  /** Set for a view of a stream or of a list of rows, which has no connector. */
  origin?: { records: DataStream<unknown> | readonly unknown[]; changelog: boolean };
}

export const physicalColumns = (table: Table): TableColumn[] =>
  table.columns.filter((column) => !column.computed && !column.metadata);

/** The columns that an INSERT fills. */
export const writtenColumns = (table: Table): TableColumn[] =>
  table.columns.filter((column) => !column.computed && !column.metadata?.virtual);

export function withOptions(table: Table, options: readonly Option[]): Table {
  if (options.length === 0) return table;
  return { ...table, options: [...new Map([...table.options, ...options].map((each) => [each.key, each])).values()] };
}
