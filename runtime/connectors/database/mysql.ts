import type { FieldPacket, ResultSetHeader } from 'mysql2/promise';
import { tlsOptions } from '../common/options.ts';
import { loadClient } from '../common/service.ts';
import { type Dialect, groupColumns, jsonValue, type Row, timeValue, wholeValue } from './dialect.ts';

interface Fault {
  errno?: number;
  sqlState?: string;
}

const TYPES = { timestamp: 7, bigint: 8, datetime: 12, json: 245 };
const DENIED = [1044, 1045, 1130, 1142, 1143, 1698, 3159];
/** Disk full, too many connections, shutdown, lock timeout, deadlock, read-only, interrupted and killed. */
const PASSING = [1021, 1040, 1053, 1114, 1203, 1205, 1213, 1290, 1317, 1792, 1836, 1927];
/** Truncated, no default, a wrong value, a check, and invalid JSON. */
const ABOUT_ROW = [1265, 1364, 1366, 3819, 4025, 3140];

const isJson = (field: FieldPacket): boolean =>
  field.columnType === TYPES.json || (field as { extendedFormat?: string }).extendedFormat === 'json';

function exactValue(value: unknown, field: FieldPacket): unknown {
  if (value instanceof Uint8Array) return isJson(field) ? jsonValue(value.toString()) : new Uint8Array(value);
  if (typeof value !== 'string') return value;
  if (field.columnType === TYPES.bigint) return wholeValue(value);
  if (field.columnType === TYPES.timestamp || field.columnType === TYPES.datetime) return timeValue(value);
  return isJson(field) ? jsonValue(value) : value;
}

export const mysql: Dialect = {
  name: 'MySQL',

  async connect(url, tls, timeoutMs) {
    const { createConnection } = await loadClient('mysql2', () => import('mysql2/promise'));
    const ssl = tlsOptions(tls);
    const connection = await createConnection({
      uri: url.replace(/^mariadb:/, 'mysql:'),
      ssl: ssl && { verifyIdentity: ssl.rejectUnauthorized !== false, ...ssl },
      connectTimeout: timeoutMs,
      supportBigNumbers: true,
      bigNumberStrings: true,
      dateStrings: true,
      jsonStrings: true,
      maxPreparedStatements: 32,
      flags: ['-FOUND_ROWS', '-LOCAL_FILES'],
    });
    connection.on('error', () => {});
    try {
      // Without strict mode the server cuts a value that does not fit, and only warns.
      await connection.query(
        "SET time_zone = '+00:00', sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')",
      );
      // MariaDB can end the transaction of a client that is paused or cut off, which holds locks.
      await connection.query(`/*M! SET idle_transaction_timeout = ${Math.ceil(timeoutMs / 1000)} */`);
    } catch (error) {
      connection.destroy();
      throw error;
    }
    return {
      async run(sql, values) {
        const [answer, fields] = await (values ? connection.execute(sql, values as string[]) : connection.query(sql));
        if (!Array.isArray(answer)) return { rows: [], count: (answer as ResultSetHeader).affectedRows, columns: [] };
        const rows = (answer as Row[]).map((row) =>
          Object.fromEntries(fields.map((field) => [field.name, exactValue(row[field.name], field)])),
        );
        return {
          rows,
          count: rows.length,
          columns: fields.map((field) => ({ name: field.name, isJson: isJson(field) })),
        };
      },
      check: async (sql) => void (await connection.prepare(sql)),
      destroy: () => connection.destroy(),
    };
  },

  classify(error) {
    const { errno = 0, sqlState } = error as Fault;
    if (DENIED.includes(errno) || /not support secure/.test(String(error))) return 'denied';
    return errno > 0 && sqlState && !PASSING.includes(errno) ? 'refused' : 'passing';
  },

  isAboutRow: (error) =>
    /^(22|23|45)/.test((error as Fault).sqlState ?? '') || ABOUT_ROW.includes((error as Fault).errno ?? 0),
  quote: (name) => `\`${name.replaceAll('`', '``')}\``,
  placeholder: () => '?',
  onConflict: (key, others) =>
    `ON DUPLICATE KEY UPDATE ${others.length > 0 ? others.map((name) => `${name} = VALUES(${name})`) : `${key[0]} = ${key[0]}`}`,
  asText: (expression) => `CAST(${expression} AS CHAR)`,

  async uniqueKeys(session, table) {
    const { rows } = await session.run(`SHOW INDEX FROM ${table} WHERE Non_unique = 0`);
    return groupColumns(rows, 'Key_name', 'Column_name');
  },

  bindDate: (date) => date.toISOString().replace('T', ' ').slice(0, -1),
  hasArrays: false,
  tableOptions: ' ENGINE = InnoDB',
};
