import { type Place, sqlError } from './errors.ts';

/** What a script may hold. docs/sql.md states these. */
export const LIMITS = {
  scriptCharacters: 4 * 1024 * 1024,
  /** Parentheses, CASE, types and subqueries inside one another. */
  nesting: 64,
  /** Operators applied to one another's results, as in a long `a + b + c`. */
  expressionDepth: 400,
  /** Tables, views and subqueries that one statement reads, with views expanded. */
  relations: 1000,
  /** Steps that a row passes through in one statement, with views expanded. */
  planDepth: 400,
  groupingSets: 4096,
  /** Arrays and objects inside one another, in JSON text that a function reads. */
  jsonDepth: 1000,
  /** Windows that one row belongs to. */
  windowsPerRow: 100_000,
} as const;

export function overLimit(what: string, limit: number, at: Place | undefined, fix?: string): Error {
  return sqlError('SqlLimit', `${what} is over the limit of ${limit.toLocaleString('en-US')}.`, at, fix);
}
