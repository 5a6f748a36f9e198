import { JobError, type Source } from '../../api/index.ts';
import { checkOptions, wholeNumber } from '../common/options.ts';
import { perSubtask } from '../common/service.ts';
import { CONNECTION_OPTIONS, Database, type DatabaseConnection, dialectOf, relationOf } from './database.ts';
import type { Row } from './dialect.ts';

export interface DatabaseSourceOptions extends DatabaseConnection {
  table?: string;
  query?: string;
  /** Default: all. */
  columns?: readonly string[];
  /** An indexed column to order and page by. Default: the first of the table's primary key. */
  splitBy?: string;
  /** How many ranges a column of whole numbers is cut into. Default: the parallelism. */
  splits?: number;
  /** Default: 5,000. */
  pageSize?: number;
}

/** A split, as JSON. Without a column it is the whole relation. */
interface Range {
  column?: string;
  from?: string;
  below?: string;
  isNull?: boolean;
}

/** The value of the column up to which all rows are read, or `done` for a split that is read in one piece. */
type Position = { after?: unknown; done?: true };

type Condition = [operator: string, value?: unknown];

/** Rows that no column tells apart must be one batch, since a position cannot point between them. */
const MAX_UNPAGED_ROWS = 100_000;
const [VALUE, TEXT] = ['millrace_value', 'millrace_text'];

const isWhole = (value: unknown): value is number | bigint => typeof value === 'bigint' || Number.isSafeInteger(value);

function rangesOf(column: string, least: unknown, most: unknown, count: number): Range[] {
  if (!isWhole(least) || !isWhole(most)) return [{ column }];
  const cutAt = (index: number) =>
    String(BigInt(least) + ((BigInt(most) - BigInt(least) + 1n) * BigInt(index)) / BigInt(count));
  const cuts = [...new Set(Array.from({ length: count - 1 }, (_, index) => cutAt(index + 1)))];
  return [undefined, ...cuts].map((from, index) => ({ column, from, below: cuts[index] }));
}

/** Reads once, page by page. It is no snapshot: a row that changes meanwhile may show in either state. */
export function databaseSource<T = Row>(options: DatabaseSourceOptions): Source<T, Position> {
  checkOptions('databaseSource', options, `table query columns splitBy splits pageSize ${CONNECTION_OPTIONS}`);
  const dialect = dialectOf(options.url);
  const relation = relationOf(dialect, 'databaseSource', options);
  const selected = options.columns?.map(dialect.quote).join() ?? `${options.table ? relation : 'millrace_query'}.*`;
  const pageSize = wholeNumber(options.pageSize ?? 5000, 'pageSize');
  const what = `read ${options.table ? `the table ${options.table}` : 'the query'}`;
  const databases = perSubtask((ctx) => new Database(ctx, options));

  async function select(
    database: Database,
    column: string | undefined,
    conditions: Condition[],
    limit: number,
  ): Promise<Row[]> {
    if (!column) return (await database.query(what, `SELECT ${selected} FROM ${relation} LIMIT ${limit}`)).rows;
    const name = dialect.quote(column);
    const values: unknown[] = [];
    const where = conditions.map(
      ([operator, value]) =>
        `${name} ${operator} ${value === undefined ? '' : dialect.placeholder(values.push(value))}`,
    );
    const cursor = `${name} AS ${VALUE}, ${dialect.asText(name)} AS ${TEXT}`;
    const sql = `SELECT ${selected}, ${cursor} FROM ${relation} WHERE ${where.join(' AND ')} ORDER BY ${VALUE} LIMIT ${limit}`;
    return (await database.query(what, sql, values)).rows;
  }

  async function selectWhole(database: Database, column: string | undefined, condition: Condition): Promise<Row[]> {
    const rows = await select(database, column, [condition], MAX_UNPAGED_ROWS + 1);
    if (rows.length <= MAX_UNPAGED_ROWS) return rows;
    throw new JobError(
      `Cannot ${what}: more than ${MAX_UNPAGED_ROWS} rows ${column ? `share one value of "${column}"` : 'have no key'}.`,
      {
        code: 'InvalidOption',
        fix: 'Set splitBy to a column that tells the rows apart.',
      },
    );
  }

  const recordsOf = (rows: Row[]) => rows.map(({ [VALUE]: _value, [TEXT]: _text, ...record }) => record as T);
  // A Date would drop the microseconds.
  const cursorOf = (row: Row) => (row[VALUE] instanceof Date ? row[TEXT] : row[VALUE]);

  return {
    name: 'databaseSource',
    maxOpenSplits: 1,

    async splits(ctx, known) {
      if (known.length > 0) return known;
      const database = databases.of(ctx);
      await database.call(what, (session) => session.run(`SELECT ${selected} FROM ${relation} LIMIT 0`), {
        isFirst: true,
      });
      const keys =
        options.table && !options.splitBy
          ? await database.call(what, (session) => dialect.uniqueKeys(session, relation))
          : [];
      const column = options.splitBy ?? keys[0]?.[0];
      if (!column) return ['{}'];
      const name = dialect.quote(column);
      const extreme = async (order: string) =>
        (
          await database.query(
            what,
            `SELECT ${name} AS found FROM ${relation} WHERE ${name} IS NOT NULL ORDER BY 1 ${order} LIMIT 1`,
          )
        ).rows[0]?.found;
      const count = wholeNumber(options.splits ?? ctx.subtask.parallelism, 'splits');
      return [...rangesOf(column, await extreme('ASC'), await extreme('DESC'), count), { column, isNull: true }].map(
        (range) => JSON.stringify(range),
      );
    },

    async *read(split, position = {}, ctx) {
      const database = databases.of(ctx);
      const { column, from, below, isNull }: Range = JSON.parse(split);
      if (position.done) return;
      if (!column || isNull)
        return yield { records: recordsOf(await selectWhole(database, column, ['IS NULL'])), position: { done: true } };
      const upper: Condition = below === undefined ? ['IS NOT NULL'] : ['<', below];
      for (let { after } = position; ;) {
        const lower: Condition[] = after !== undefined ? [['>', after]] : from !== undefined ? [['>=', from]] : [];
        const page = await select(database, column, [upper, ...lower], pageSize);
        if (page.length < pageSize) return yield { records: recordsOf(page), position: { done: true } };
        // The page may end among rows that the server holds equal, such as 'a' and 'A'. They are read together.
        after = cursorOf(page.at(-1)!);
        const equal = await selectWhole(database, column, ['=', after]);
        const texts = new Set([page.at(-1)!, ...equal].map((row) => row[TEXT]));
        const end = page.findLastIndex((row) => !texts.has(row[TEXT])) + 1;
        const before =
          page[0][VALUE] instanceof Uint8Array
            ? page.filter((row) => Buffer.compare(row[VALUE] as Uint8Array, after as Uint8Array) !== 0)
            : page.slice(0, end);
        yield { records: recordsOf([...before, ...equal]), position: { after } };
      }
    },

    close: (ctx) => databases.existing(ctx)?.close(),
  };
}
