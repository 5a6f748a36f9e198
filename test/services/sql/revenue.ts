// The input and the expected output of examples/sql-kafka-mysql.
import { readFileSync } from 'node:fs';
import { createConnection } from 'mysql2/promise';
import { expect } from 'vitest';
import { MYSQL_URL } from '../support/index.ts';

export const MANIFEST = 'examples/sql-kafka-mysql/streamjob.yaml';

export async function mysql(sql) {
  const connection = await createConnection({ uri: MYSQL_URL, dateStrings: true });
  return (await connection.query(sql).finally(() => connection.end()))[0];
}

export async function createRevenueTable() {
  await mysql('DROP TABLE IF EXISTS revenue');
  await mysql(readFileSync('examples/sql-kafka-mysql/schema.sql', 'utf8'));
}

export const revenue = () => mysql('SELECT * FROM revenue ORDER BY minute_start, product');

/** One order a second, pens and ink in turn. */
export function orders(fromSecond, toSecond) {
  return Array.from({ length: toSecond - fromSecond }, (_, index) => {
    const second = fromSecond + index;
    const ts = new Date(Date.UTC(2026, 0, 1, 10, 0, second)).toISOString().slice(0, 19).replace('T', ' ');
    return second % 2 ? { product: 'pen', amount: 0.1, ts } : { product: 'ink', amount: 7.25, ts };
  });
}

export function expectedRevenue(minutes) {
  return Array.from({ length: minutes }, (_, minute) => `2026-01-01 10:0${minute}:00`).flatMap((start) => [
    { minute_start: expect.stringContaining(start), product: 'ink', orders: 30, total: '217.50' },
    { minute_start: expect.stringContaining(start), product: 'pen', orders: 30, total: '3.00' },
  ]);
}
