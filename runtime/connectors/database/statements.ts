import { badValue, excerpt } from '../common/bad-records.ts';
import { stringifyJson } from '../formats/json-text.ts';
import { bound } from './database.ts';
import type { Dialect, Result, Row } from './dialect.ts';

/** What one record asks of the database. With the user's own statement, `values` are its parameters. */
export interface Change {
  columns: string[];
  values: unknown[];
  isDelete: boolean;
}

export interface Statement {
  sql: string;
  values: unknown[];
}

/** Both protocols count parameters in 16 bits. */
const MAX_PARAMETERS = 65_535;
/** A longer chain of ORs is slow to plan. */
const MAX_DELETES = 200;

const sameColumns = (a: string[], b: string[]): boolean =>
  a === b || (a.length === b.length && a.every((name, index) => name === b[index]));

function chunks<T>(items: Iterable<T>, size: number): T[][] {
  const all = [...items];
  return Array.from({ length: Math.ceil(all.length / size) }, (_, index) =>
    all.slice(index * size, (index + 1) * size),
  );
}

/** Turns records into changes, and batches of changes into as few statements as keep their outcome. */
export class TableStatements {
  readonly #dialect: Dialect;
  readonly #table: string;
  readonly #key: string[];
  readonly #fixedColumns: string[] | undefined;
  readonly #jsonColumns: Set<string>;
  #lastColumns: string[] = [];
  #lastInsert = { columns: [] as string[], rows: 0, sql: '' };

  constructor(dialect: Dialect, table: string, key: string[], columns: string[] | undefined, found: Result['columns']) {
    this.#dialect = dialect;
    this.#table = table;
    this.#key = key;
    this.#fixedColumns = columns;
    this.#jsonColumns = new Set(found.filter(({ isJson }) => isJson).map(({ name }) => name));
  }

  change(row: Row, isDelete: boolean): Change {
    if (typeof row !== 'object' || row === null)
      throw badValue(`The record ${excerpt(row)} is no row.`, 'Give the sink a row function.');
    for (const name of this.#key) {
      if (row[name] == null) throw badValue(`The record ${excerpt(row, 200)} has no value for the key "${name}".`);
    }
    let columns = isDelete ? this.#key : this.#fixedColumns;
    if (!columns) {
      const own = Object.keys(row).filter((name) => row[name] !== undefined);
      columns = this.#lastColumns = sameColumns(own, this.#lastColumns) ? this.#lastColumns : own;
    }
    if (columns.length === 0) throw badValue('A record has no fields to write.');
    const values = columns.map((name) => bound(this.#dialect, row[name], this.#jsonColumns.has(name)));
    return { columns, values, isDelete };
  }

  /** A statement may touch a key only once, so of the changes to one key only the last is sent, after any delete. */
  plan(changes: Change[]): Statement[] {
    const statements: Statement[] = [];
    const deletes = new Map<unknown, Change>();
    const inserts = new Map<unknown, Change>();
    let columns: string[] = [];
    const finishRun = () => {
      for (const some of chunks(deletes.values(), MAX_DELETES)) statements.push(this.#delete(some));
      for (const some of chunks(inserts.values(), Math.floor(MAX_PARAMETERS / (columns.length || 1))))
        statements.push(this.#insert(some));
      deletes.clear();
      inserts.clear();
    };
    for (const [index, change] of changes.entries()) {
      if (!change.isDelete && !sameColumns(change.columns, columns)) {
        if (inserts.size > 0) finishRun();
        ({ columns } = change);
      }
      const key = this.#key.length === 0 ? index : this.#keyOf(change);
      inserts.delete(key);
      (change.isDelete ? deletes : inserts).set(key, change);
    }
    finishRun();
    return statements;
  }

  #keyOf(change: Change): unknown {
    const parts = this.#key.map((name) => change.values[change.columns.indexOf(name)]);
    return parts.length === 1 && typeof parts[0] !== 'object' ? parts[0] : stringifyJson(parts);
  }

  #insert(changes: Change[]): Statement {
    const { quote, placeholder, onConflict } = this.#dialect;
    const [{ columns }] = changes;
    if (this.#lastInsert.rows !== changes.length || !sameColumns(this.#lastInsert.columns, columns)) {
      const rows = changes.map((_, row) => `(${columns.map((_, at) => placeholder(row * columns.length + at + 1))})`);
      const others = columns.filter((name) => !this.#key.includes(name)).map(quote);
      const upsert = this.#key.length > 0 ? ` ${onConflict(this.#key.map(quote), others)}` : '';
      const sql = `INSERT INTO ${this.#table} (${columns.map(quote)}) VALUES ${rows}${upsert}`;
      this.#lastInsert = { columns, rows: changes.length, sql };
    }
    const values: unknown[] = [];
    for (const change of changes) for (const value of change.values) values.push(value);
    return { sql: this.#lastInsert.sql, values };
  }

  #delete(changes: Change[]): Statement {
    const { quote, placeholder } = this.#dialect;
    let position = 0;
    const matches = changes.map(({ columns }) =>
      columns.map((name) => `${quote(name)} = ${placeholder(++position)}`).join(' AND '),
    );
    return {
      sql: `DELETE FROM ${this.#table} WHERE ${matches.join(' OR ')}`,
      values: changes.flatMap(({ values }) => values),
    };
  }
}
