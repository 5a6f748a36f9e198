// Tables that are declared as data.
import { createRequire } from 'node:module';
import type * as Yaml from 'js-yaml';
import { messageOf } from '../api/index.ts';
import type { Declaration } from './binding/declare.ts';
import { invalid, suggest } from './errors.ts';
import type { Name, TableElement } from './syntax/ast.ts';
import { parseElements } from './syntax/parse.ts';

/** What goes between the parentheses of CREATE TABLE, or what follows each column's name there. */
export type Schema = string | Readonly<Record<string, string>>;

export interface TableDefinition {
  columns: Schema;
  /** The event-time column and the expression of its watermark. */
  watermark?: { column: string; as: string };
  primaryKey?: readonly string[];
  partitionedBy?: readonly string[];
  options?: Readonly<Record<string, string | number | boolean>>;
}

const FIELDS = ['columns', 'watermark', 'primaryKey', 'partitionedBy', 'options'];

export const nameOf = (text: string): Name => ({ text, at: { script: { text }, offset: 0 } });

const quotedName = (name: string) => `\`${String(name).replaceAll('`', '``')}\``;
const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function elementsOf(table: string, { columns, watermark, primaryKey }: TableDefinition): TableElement[] {
  if (
    typeof columns !== 'string' &&
    !(isRecord(columns) && Object.values(columns).every((each) => typeof each === 'string'))
  ) {
    throw invalid(
      `The columns of '${table}' must be text, or names with their types.`,
      undefined,
      "For example: { id: 'INT', price: 'DECIMAL(10, 2)' }.",
    );
  }
  if (watermark && (typeof watermark.column !== 'string' || typeof watermark.as !== 'string')) {
    throw invalid(
      `The watermark of '${table}' needs a column and an expression.`,
      undefined,
      "For example: { column: 'ts', as: \"ts - INTERVAL '5' SECOND\" }.",
    );
  }
  const texts =
    typeof columns === 'string'
      ? [columns]
      : Object.entries(columns).map(([name, rest]) => `${quotedName(name)} ${rest}`);
  if (watermark) texts.push(`WATERMARK FOR ${quotedName(watermark.column)} AS ${watermark.as}`);
  if (primaryKey) texts.push(`PRIMARY KEY (${[primaryKey].flat().map(quotedName).join(', ')}) NOT ENFORCED`);
  return texts.flatMap(parseElements);
}

export function declarationOf(table: string, definition: TableDefinition): Declaration {
  if (!isRecord(definition)) throw invalid(`The table '${table}' needs its columns and options.`, undefined);
  const stray = Object.keys(definition).find((field) => !FIELDS.includes(field));
  if (stray)
    throw invalid(
      `The table '${table}' has the unknown field '${stray}'.${suggest(stray, FIELDS, 'fields')}`,
      undefined,
    );
  const options = Object.entries(definition.options ?? {}).map(([key, value]) => {
    if (typeof value === 'object')
      throw invalid(
        `The option '${key}' of '${table}' must be text, a number or a boolean.`,
        undefined,
        "Write a dotted name in full: 'csv.header'.",
      );
    return { key, value: String(value), at: nameOf(`${table}: ${key}`).at };
  });
  return {
    name: nameOf(table),
    elements: elementsOf(table, definition),
    partitionedBy: [definition.partitionedBy ?? []].flat().map(nameOf),
    options,
  };
}

/** The text maps each table's name to its definition. */
export function definitionsIn(text: string): [string, TableDefinition][] {
  const yaml: typeof Yaml = createRequire(import.meta.url)('js-yaml');
  let tables: unknown;
  try {
    tables = yaml.load(text);
  } catch (error) {
    // The rest of the message quotes the text, which may hold a password.
    throw invalid(`The tables are not valid YAML: ${messageOf(error).split('\n')[0]}.`, undefined);
  }
  if (!isRecord(tables)) throw invalid("The YAML must map each table's name to its columns and options.", undefined);
  return Object.entries(tables) as [string, TableDefinition][];
}

/** For `createView`, which takes the columns alone too. */
export function definitionOf(schema: Schema | TableDefinition): TableDefinition {
  const isWhole =
    isRecord(schema) &&
    'columns' in schema &&
    (typeof schema.columns === 'object' ||
      Object.keys(schema)
        .slice(1)
        .some((key) => typeof (schema as Record<string, unknown>)[key] === 'object'));
  return (isWhole ? schema : { columns: schema }) as TableDefinition;
}
