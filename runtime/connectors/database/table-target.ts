import type { Counter } from '../../api/index.ts';
import type { BatchTarget, Mark } from '../common/journal.ts';
import type { Database } from './database.ts';
import type { Session } from './dialect.ts';
import type { Change, Statement } from './statements.ts';

export interface TargetSettings {
  /** Completes "Cannot …". */
  what: string;
  /** The quoted name of the table that holds each writer's last batch number. */
  commits: string;
  plan(changes: Change[]): Statement[];
  refuse(change: Change, reason: string): Promise<void>;
  written: Counter;
}

/** Each change is its columns, whether it deletes, the number of its values, and these. */
function pack(changes: Change[]): unknown[] {
  const packed: unknown[] = [];
  for (const { columns, isDelete, values } of changes) {
    packed.push(columns, isDelete, values.length);
    for (const value of values) packed.push(value);
  }
  return packed;
}

function unpack(packed: unknown[]): Change[] {
  const changes: Change[] = [];
  for (let at = 0; at < packed.length; at += 3 + (packed[at + 2] as number)) {
    const values = packed.slice(at + 3, at + 3 + (packed[at + 2] as number));
    changes.push({ columns: packed[at] as string[], values, isDelete: packed[at + 1] as boolean });
  }
  return changes;
}

/** Applies a batch wholly or not at all, so that it can be sent again after a lost connection. */
export class TableTarget implements BatchTarget<Change> {
  readonly packing = { pack, unpack };
  readonly #database: Database;
  readonly #settings: TargetSettings;

  constructor(database: Database, settings: TargetSettings) {
    this.#database = database;
    this.#settings = settings;
  }

  async createCommitTable(): Promise<void> {
    const { commits } = this.#settings;
    const probe = `SELECT writer, batch FROM ${commits} WHERE 1 = 0`;
    const create = `CREATE TABLE IF NOT EXISTS ${commits} (writer VARCHAR(100) PRIMARY KEY, batch BIGINT NOT NULL)`;
    await this.#database.call(`create the table ${commits}, which exactly-once needs`, async (session) => {
      // A user who may not create tables can be given this one. Another subtask may be creating it right now.
      const exists = () => session.run(probe).then(Boolean, () => false);
      if (await exists()) return;
      await session.run(create + this.#database.dialect.tableOptions).catch(async (error) => {
        if (!(await exists())) throw error;
      });
    });
  }

  async apply(changes: Change[], mark?: Mark): Promise<void> {
    const { what, plan, written } = this.#settings;
    const statements = plan(changes);
    await this.#database.call(what, async (session) => {
      try {
        if (statements.length === 1 && !mark) await runAll(session, statements);
        else await this.#inTransaction(session, mark, () => runAll(session, statements));
      } catch (error) {
        if (!this.#database.dialect.isAboutRow(error)) throw error;
        await session.run('ROLLBACK');
        await this.#inTransaction(session, mark, () => this.#applyAllButRefused(session, changes));
      }
    });
    written.inc(changes.length);
  }

  async applied(writer: string): Promise<number> {
    const { commits } = this.#settings;
    const sql = `SELECT batch FROM ${commits} WHERE writer = ${this.#database.dialect.placeholder(1)}`;
    return Number((await this.#database.query(`read ${commits}`, sql, [writer])).rows[0]?.batch ?? 0);
  }

  close(): void {
    this.#database.close();
  }

  async #inTransaction(session: Session, mark: Mark | undefined, work: () => Promise<void>): Promise<void> {
    await session.run('BEGIN');
    if (!mark || (await this.#advance(session, mark))) await work();
    await session.run('COMMIT');
  }

  /** The row's lock makes a second attempt wait for the outcome of the first. */
  async #advance(session: Session, { writer, sequence }: Mark): Promise<boolean> {
    const { commits } = this.#settings;
    const { placeholder: at, onConflict } = this.#database.dialect;
    await session.run(`INSERT INTO ${commits} (writer, batch) VALUES (${at(1)}, 0) ${onConflict(['writer'], [])}`, [
      writer,
    ]);
    const update = `UPDATE ${commits} SET batch = ${at(1)} WHERE writer = ${at(2)} AND batch < ${at(3)}`;
    return (await session.run(update, [sequence, writer, sequence])).count === 1;
  }

  /** Halves the batch until the rows at fault stand alone. */
  async #applyAllButRefused(session: Session, changes: Change[]): Promise<void> {
    await session.run('SAVEPOINT millrace');
    const failure = await runAll(session, this.#settings.plan(changes)).catch((error: unknown) => {
      if (!this.#database.dialect.isAboutRow(error)) throw error;
      return error;
    });
    if (failure) await session.run('ROLLBACK TO SAVEPOINT millrace');
    await session.run('RELEASE SAVEPOINT millrace');
    if (!failure) return;
    if (changes.length === 1) return this.#settings.refuse(changes[0], this.#database.service.reason(failure));
    await this.#applyAllButRefused(session, changes.slice(0, changes.length >> 1));
    await this.#applyAllButRefused(session, changes.slice(changes.length >> 1));
  }
}

async function runAll(session: Session, statements: Statement[]): Promise<void> {
  for (const { sql, values } of statements) await session.run(sql, values);
}
