import { tlsOptions } from '../common/options.ts';
import { loadClient } from '../common/service.ts';
import { type Dialect, groupColumns, jsonValue, timeValue, wholeValue } from './dialect.ts';

const asIs = (text: string): string => text;
const JSON_TYPES = [114, 3802];
const TEXT_ARRAY = 1009;

/** By type id: where the client's own reading would round, use the local time zone, or make one of its classes. */
const READERS: Record<number, (text: string) => unknown> = {
  17: (text) => new Uint8Array(Buffer.from(text.slice(2), 'hex')),
  20: wholeValue,
  114: jsonValue,
  1082: asIs,
  1114: timeValue,
  1184: timeValue,
  1186: asIs,
  1700: asIs,
  3802: jsonValue,
};
const ELEMENTS: Record<number, number> = {
  1001: 17,
  1016: 20,
  199: 114,
  1182: 1082,
  1115: 1114,
  1185: 1184,
  1187: 1186,
  1231: 1700,
  3807: 3802,
};

const stateOf = (error: unknown): string => ('severity' in (error as object) ? (error as { code: string }).code : '');

export const postgres: Dialect = {
  name: 'PostgreSQL',

  async connect(url, tls, timeoutMs) {
    const { default: pg } = await loadClient('pg', () => import('pg'));
    const usual = pg.types.getTypeParser as (type: number) => (text: string) => unknown;
    function getTypeParser(type: number): (text: string) => unknown {
      const read = READERS[ELEMENTS[type]];
      const readAll = (item: unknown): unknown =>
        Array.isArray(item) ? item.map(readAll) : item === null ? null : read(item as string);
      return type in ELEMENTS ? (text) => readAll(usual(TEXT_ARRAY)(text)) : (READERS[type] ?? usual(type));
    }
    const settings = {
      connectionString: url,
      ssl: tlsOptions(tls),
      connectionTimeoutMillis: timeoutMs,
      keepAlive: true,
    };
    const client = new pg.Client({ ...settings, types: { getTypeParser } }).on('error', () => {});
    const destroy = () => void client.connection.stream.destroy();
    try {
      await client.connect();
      // The server must end the transaction of a client that is paused or cut off, since it holds locks.
      await client.query(
        `SET TIME ZONE 'UTC'; SET DateStyle = ISO; SET idle_in_transaction_session_timeout = ${Math.ceil(timeoutMs)}`,
      );
    } catch (error) {
      destroy();
      throw error;
    }
    return {
      async run(sql, values) {
        const { rows, rowCount, fields } = await client.query(sql, values);
        const columns = fields.map(({ name, dataTypeID }) => ({ name, isJson: JSON_TYPES.includes(dataTypeID) }));
        return { rows, count: rowCount ?? 0, columns };
      },
      async check(sql) {
        if (!/^\s*(insert|update|delete|merge|with|select)\b/i.test(sql)) return;
        // The extended protocol takes one statement only, so nothing after a semicolon can run.
        await client.query({ text: `PREPARE millrace_check AS ${sql}`, queryMode: 'extended' } as { text: string });
        await client.query('DEALLOCATE millrace_check');
      },
      destroy,
    };
  },

  classify(error) {
    const state = stateOf(error);
    if (/^(28|42501)/.test(state)) return 'denied';
    if (state === '') return /SASL|does not support SSL/.test(String(error)) ? 'denied' : 'passing';
    // Connection, read-only standby, idle timeout, deadlock, resources, lock, shutdown and system faults.
    return /^(08(?!P01)|25006|25P03|40|53|55P03|57|58)/.test(state) ? 'passing' : 'refused';
  },

  isAboutRow: (error) => /^(21|22|23|44|54000|P0001)/.test(stateOf(error)),
  quote: (name) => `"${name.replaceAll('"', '""')}"`,
  placeholder: (position) => `$${position}`,
  onConflict: (key, others) =>
    `ON CONFLICT (${key}) DO ${others.length > 0 ? `UPDATE SET ${others.map((name) => `${name} = EXCLUDED.${name}`)}` : 'NOTHING'}`,
  asText: (expression) => `CAST(${expression} AS text)`,

  async uniqueKeys(session, table) {
    const { rows } = await session.run(
      `SELECT indexrelid, attname FROM pg_index, generate_series(0, indnkeyatts - 1) AS place, pg_attribute
       WHERE indrelid = $1::regclass AND indisunique AND indpred IS NULL AND attrelid = indrelid AND attnum = indkey[place]
       ORDER BY indisprimary DESC, indexrelid, place`,
      [table],
    );
    return groupColumns(rows, 'indexrelid', 'attname');
  },

  bindDate: (date) => date.toISOString(),
  hasArrays: true,
  tableOptions: '',
};
