import { Link } from '../common/link.ts';
import { invalidOption, type Tls } from '../common/options.ts';
import { Service, type ServiceHost, type ServiceOptions, splitSecrets } from '../common/service.ts';
import { stringifyJson } from '../formats/json-text.ts';
import type { Dialect, Result, Session } from './dialect.ts';
import { mysql } from './mysql.ts';
import { postgres } from './postgres.ts';

export interface DatabaseConnection extends ServiceOptions {
  /** `postgres://user:password@host/database` or `mysql://…`. */
  url: string;
  tls?: Tls;
}

export const CONNECTION_OPTIONS = 'url! tls timeout retryFor';

export function dialectOf(url: string): Dialect {
  const dialect = /^postgres(ql)?:\/\//.test(url) ? postgres : /^(mysql|mariadb):\/\//.test(url) ? mysql : undefined;
  if (dialect && URL.canParse(url)) return dialect;
  throw invalidOption(
    `"${splitSecrets(url).address}" is not the URL of a database.`,
    'Write postgres://user:password@host/database or mysql://…, with special characters percent-encoded.',
  );
}

/** A dot parts the schema from the table. */
export const tableName = (dialect: Dialect, table: string): string => table.split('.').map(dialect.quote).join('.');

/** What follows FROM, for a table or for a query of the user's. */
export function relationOf(
  dialect: Dialect,
  what: string,
  { table, query }: { table?: string; query?: string },
): string {
  if (!table === !query) throw invalidOption(`${what} needs either a table or a query.`);
  return table ? tableName(dialect, table) : `(${query!.replace(/[\s;]+$/, '')}\n) AS millrace_query`;
}

/** A value as the client must be given it, so that it arrives unchanged. */
export function bound(dialect: Dialect, value: unknown, isJson = false): unknown {
  if (typeof value !== 'object' || value === null) {
    if (typeof value === 'bigint' || (isJson && typeof value === 'boolean')) return String(value);
    return value ?? null;
  }
  if (isJson) return stringifyJson(value);
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? 'Invalid Date' : dialect.bindDate(value);
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  return Array.isArray(value) && dialect.hasArrays ? value.map((item) => bound(dialect, item)) : stringifyJson(value);
}

/** One connection, which serves one call at a time. */
export class Database {
  readonly dialect: Dialect;
  readonly service: Service;
  readonly #link: Link<Session>;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(host: ServiceHost, options: DatabaseConnection) {
    const dialect = (this.dialect = dialectOf(options.url));
    const { address, secrets } = splitSecrets(options.url);
    const reset = () => this.#link.drop();
    this.service = new Service(host, options, {
      name: `${dialect.name} at ${address}`,
      secrets,
      classify: dialect.classify,
      reset,
    });
    this.#link = new Link(
      () => dialect.connect(options.url, options.tls, this.service.timeoutMs),
      (session) => session.destroy(),
    );
  }

  /** `work` is run again, on a new connection, after a passing fault. */
  call<T>(what: string, work: (session: Session) => Promise<T>, options?: { isFirst: boolean }): Promise<T> {
    const done = this.#turn.then(() => this.service.call(what, () => this.#link.get().then(work), options));
    this.#turn = done.catch(() => this.#link.drop());
    return done;
  }

  query(what: string, sql: string, values: unknown[] = []): Promise<Result> {
    return this.call(what, (session) =>
      session.run(
        sql,
        values.map((value) => bound(this.dialect, value)),
      ),
    );
  }

  close(): void {
    this.#link.drop();
  }
}
