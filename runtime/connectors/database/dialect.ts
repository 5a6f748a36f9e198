import type { FaultKind } from '../common/service.ts';
import type { Tls } from '../common/options.ts';
import { parseJson } from '../formats/json-text.ts';

export type Row = Record<string, unknown>;

export interface Result {
  rows: Row[];
  /** How many rows a statement changed. */
  count: number;
  columns: { name: string; isJson: boolean }[];
}

export interface Session {
  /** Values are always bound, never put into the text. */
  run(sql: string, values?: unknown[]): Promise<Result>;
  /** Checks a statement without running it. */
  check(sql: string): Promise<void>;
  destroy(): void;
}

/** What differs between PostgreSQL and MySQL. Names that it is given are quoted already. */
export interface Dialect {
  name: string;
  connect(url: string, tls: Tls | undefined, timeoutMs: number): Promise<Session>;
  classify(error: unknown): FaultKind;
  /** Whether the values of a row are at fault, and not the statement or the server. */
  isAboutRow(error: unknown): boolean;
  quote(name: string): string;
  /** From 1. */
  placeholder(position: number): string;
  /** Follows an INSERT, and makes it set the `others` where the `key` exists. */
  onConflict(key: string[], others: string[]): string;
  asText(expression: string): string;
  /** The columns of each unique index, the primary key first. */
  uniqueKeys(session: Session, table: string): Promise<string[][]>;
  bindDate(date: Date): unknown;
  /** Whether an array is a value of its own, and not only JSON. */
  hasArrays: boolean;
  tableOptions: string;
}

/** A number while that is exact, and then a bigint. */
export const wholeValue = (digits: string): number | bigint =>
  Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits);

export const jsonValue = (text: string): unknown => parseJson(text, { maxDepth: 100, inexact: 'string' });

/** A time without a zone is UTC. What is no Date, such as `infinity`, stays text. */
export function timeValue(text: string): Date | string {
  const date = new Date(`${text.replace(' ', 'T').replace(/\+00$/, '')}Z`);
  return Number.isNaN(date.getTime()) ? text : date;
}

export function groupColumns(rows: Row[], index: string, column: string): string[][] {
  const keys = new Map<unknown, string[]>();
  for (const row of rows) keys.set(row[index], [...(keys.get(row[index]) ?? []), row[column] as string]);
  return [...keys.values()];
}
