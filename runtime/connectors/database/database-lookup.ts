import { type Duration, toMillis } from '../../api/index.ts';
import { checkOptions, invalidOption, wholeNumber } from '../common/options.ts';
import type { ServiceHost } from '../common/service.ts';
import { stringifyJson } from '../formats/json-text.ts';
import { CONNECTION_OPTIONS, Database, type DatabaseConnection, dialectOf, relationOf } from './database.ts';
import type { Row } from './dialect.ts';

export interface DatabaseLookupOptions extends DatabaseConnection {
  table?: string;
  query?: string;
  /** The columns that the values are compared with. */
  key: string | readonly string[];
  /** Default: all. */
  columns?: readonly string[];
  /** Default: 10,000 keys for 1m each, those without rows too. */
  cache?: false | { size?: number; ttl?: Duration; missing?: boolean };
  /** Default: 4. */
  connections?: number;
}

/** A lookup is called by `mapAsync`, which has no context and no end. So it closes connections that fall idle. */
const IDLE_MS = 3000;

const DETACHED: ServiceHost = {
  signal: new AbortController().signal,
  subtask: { attempt: 0 },
  log: { warn() {} },
  metrics: { counter: () => ({ inc() {} }) },
};

/** Gives a function for `mapAsync`, from the values of `key` to the rows that have them. */
export function databaseLookup<T = Row>(options: DatabaseLookupOptions): (...key: unknown[]) => Promise<T[]> {
  checkOptions('databaseLookup', options, `table query key! columns cache connections ${CONNECTION_OPTIONS}`);
  const cacheOptions = options.cache === false ? { size: 0 } : (options.cache ?? {});
  checkOptions('cache', cacheOptions, 'size ttl missing');
  const { size = 10_000, ttl = '1m', missing = true } = cacheOptions;
  const ttlMs = toMillis(ttl, 'cache.ttl');
  const dialect = dialectOf(options.url);
  const key = [options.key].flat();
  const where = key.map((name, index) => `${dialect.quote(name)} = ${dialect.placeholder(index + 1)}`).join(' AND ');
  const sql = `SELECT ${options.columns?.map(dialect.quote) ?? '*'} FROM ${relationOf(dialect, 'databaseLookup', options)} WHERE ${where}`;
  const pool = Array.from(
    { length: wholeNumber(options.connections ?? 4, 'connections') },
    () => new Database(DETACHED, options),
  );
  /** In the order of last use. It holds promises, so that calls for one key share a query. */
  const cache = new Map<string, { rows: Promise<Row[]>; expiresAt: number }>();
  let calls = 0;
  let running = 0;
  let idle: NodeJS.Timeout | undefined;

  async function fetch(values: unknown[]): Promise<Row[]> {
    clearTimeout(idle);
    running++;
    try {
      return (await pool[calls++ % pool.length].query(`look up in ${options.table ?? 'the query'}`, sql, values)).rows;
    } finally {
      if (--running === 0) idle = setTimeout(() => pool.forEach((database) => database.close()), IDLE_MS).unref();
    }
  }

  return async (...values) => {
    if (values.length !== key.length)
      throw invalidOption(`The lookup takes a value for each of ${key.join(', ')}, but got ${values.length}.`);
    const name = stringifyJson(values);
    let entry = cache.get(name);
    cache.delete(name);
    if (!entry || entry.expiresAt <= Date.now()) {
      entry = { rows: fetch(values), expiresAt: Date.now() + ttlMs };
      entry.rows.then(
        ({ length }) => length > 0 || missing || cache.delete(name),
        () => cache.delete(name),
      );
    }
    cache.set(name, entry);
    if (cache.size > size) cache.delete(cache.keys().next().value!);
    return structuredClone(await entry.rows) as T[];
  };
}
