import { JobError, type Sink } from '../../api/index.ts';
import { batchLimits, type BatchOptions } from '../common/batcher.ts';
import { batchWriter, type JournalTransaction } from '../common/journal.ts';
import { checkOptions, invalidOption, oneOf } from '../common/options.ts';
import { checkOnRefused, type OnRefused, refusalHandler } from '../common/refusals.ts';
import { bound, CONNECTION_OPTIONS, Database, type DatabaseConnection, dialectOf, tableName } from './database.ts';
import type { Row, Session } from './dialect.ts';
import { type Change, type Statement, TableStatements } from './statements.ts';
import { TableTarget } from './table-target.ts';

export interface DatabaseSinkOptions<T> extends DatabaseConnection {
  table?: string;
  /** The columns of a unique index. With a key the sink upserts; without one it inserts. */
  key?: string | readonly string[];
  /** Default: the fields of each row that are not undefined. */
  columns?: readonly string[];
  /** Default: the record itself. */
  row?(record: T): Row;
  /** True deletes the row with the record's key. */
  delete?(record: T): boolean;
  /** In place of `table`: run for each record, with the server's own placeholders (`$1` or `?`) for `params`. */
  statement?: string;
  params?(record: T): readonly unknown[];
  /** Default: `at-least-once` with a key, where a repeat changes nothing, and else `exactly-once`. */
  guarantee?: 'exactly-once' | 'at-least-once';
  /** For exactly-once. Default: `millrace_commits`. */
  commitTable?: string;
  batch?: BatchOptions;
  /** Is given the row, or the statement's parameters. */
  onRefused?: OnRefused<Row | unknown[]>;
}

interface Planner<T> {
  change(record: T): Change;
  plan(changes: Change[]): Statement[];
}

function sizeOf({ values }: Change): number {
  let bytes = 0;
  for (const value of values) bytes += (value as { length?: number } | null)?.length ?? 8;
  return bytes;
}

async function tablePlanner<T>(
  database: Database,
  session: Session,
  options: DatabaseSinkOptions<T>,
  key: string[],
): Promise<Planner<T>> {
  const { dialect } = database;
  const table = tableName(dialect, options.table!);
  const columns = options.columns && [...new Set([...options.columns, ...key])];
  const named = columns ?? key;
  if (named.length > 0) await session.run(`SELECT ${named.map(dialect.quote)} FROM ${table} WHERE 1 = 0`);
  const sameAsKey = (index: string[]) => `${index.toSorted()}`.toLowerCase() === `${key.toSorted()}`.toLowerCase();
  if (key.length > 0 && !(await dialect.uniqueKeys(session, table)).some(sameAsKey)) {
    throw new JobError(`The table ${table} has no primary key or unique index on exactly (${key.join(', ')}).`, {
      code: 'ServiceRefused',
      fix: "Add one, or correct the sink's key: an upsert needs it to find the row.",
    });
  }
  const found = (await session.run(`SELECT * FROM ${table} WHERE 1 = 0`)).columns;
  const statements = new TableStatements(dialect, table, key, columns, found);
  return {
    change: (record) =>
      statements.change(options.row ? options.row(record) : (record as Row), options.delete?.(record) ?? false),
    plan: (changes) => statements.plan(changes),
  };
}

async function statementPlanner<T>(
  { dialect }: Database,
  session: Session,
  options: DatabaseSinkOptions<T>,
): Promise<Planner<T>> {
  const sql = options.statement!;
  const columns: string[] = [];
  await session.check(sql);
  return {
    change: (record) => ({
      columns,
      values: options.params!(record).map((value) => bound(dialect, value)),
      isDelete: false,
    }),
    plan: (changes) => changes.map(({ values }) => ({ sql, values })),
  };
}

/** Writes to PostgreSQL (with the package `pg`) or MySQL (with `mysql2`). */
export function databaseSink<T>(options: DatabaseSinkOptions<T>): Sink<T, JournalTransaction> {
  const own = 'table key columns row delete statement params guarantee commitTable batch onRefused';
  checkOptions('databaseSink', options, `${own} ${CONNECTION_OPTIONS}`);
  const dialect = dialectOf(options.url);
  const key = [options.key ?? []].flat();
  if (!options.table === !options.statement || !options.statement !== !options.params) {
    throw invalidOption('databaseSink needs either a table, or a statement with its params.');
  }
  if (options.delete && key.length === 0) throw invalidOption('databaseSink needs a key to delete by.');
  const guarantee = options.guarantee ?? (key.length > 0 ? 'at-least-once' : 'exactly-once');
  const isExact = oneOf(guarantee, ['exactly-once', 'at-least-once'], 'guarantee') === 'exactly-once';
  const limits = batchLimits(options.batch);
  const onRefused = checkOnRefused(options.onRefused);
  const what = options.table ? `write to the table ${options.table}` : 'run the statement';

  return {
    name: 'databaseSink',
    async open(ctx) {
      const database = new Database(ctx, options);
      const prepare = (session: Session) =>
        options.table ? tablePlanner(database, session, options, key) : statementPlanner(database, session, options);
      const { change, plan } = await database.call(what, prepare, { isFirst: !ctx.restored });
      const refuse = refusalHandler(ctx, options.table ? `The table ${options.table}` : dialect.name, onRefused);
      const target = new TableTarget(database, {
        what,
        plan,
        commits: tableName(dialect, options.commitTable ?? 'millrace_commits'),
        written: ctx.metrics.counter('records_sent_total'),
        refuse: ({ columns, values }, reason) =>
          refuse(options.table ? Object.fromEntries(columns.map((name, at) => [name, values[at]])) : values, reason),
      });
      if (isExact) await target.createCommitTable();
      return batchWriter<T, Change>(ctx, target, { limits, isExact }, (record, batcher) => {
        const made = change(record);
        batcher.add(made, sizeOf(made));
      });
    },
  };
}
