import { randomUUID } from 'node:crypto';
import { badValue, excerpt } from '../common/bad-records.ts';
import { holdsExactly, MAX_BIGINT_DIGITS } from './numbers.ts';

export interface JsonRules {
  maxDepth: number;
  inexact: 'fail' | 'round' | 'string';
}

/** Stands before a bigint's digits while they pass through JSON as a string. No data can guess it. */
const BIGINT = `bigint-${randomUUID()}:`;
const MARKED = new RegExp(`"${BIGINT}(-?\\d+)"`, 'g');
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

const isDigit = (code: number): boolean => code >= 48 && code <= 57;

/** The index of the quote that closes the string which opens at `at`, or the text's length. */
function stringEnd(text: string, at: number): number {
  for (;;) {
    at = text.indexOf('"', at + 1);
    if (at < 0) return text.length;
    let before = at - 1;
    while (text.charCodeAt(before) === 92) before--;
    if ((at - before) % 2 === 1) return at;
  }
}

/** What to parse in place of a number that a double may not hold. */
function exactToken(token: string, { inexact }: JsonRules): string {
  const value = Number(token);
  if (inexact === 'round' || !NUMBER.test(token)) return token;
  if (!/[.e]/i.test(token) && token.length <= MAX_BIGINT_DIGITS) {
    return Number.isSafeInteger(value) ? token : `"${BIGINT}${token}"`;
  }
  if (holdsExactly(token, value)) return token;
  if (inexact === 'string') return `"${token}"`;
  throw badValue(
    `the number ${excerpt(token)} would be rounded`,
    "Use json({ inexact: 'string' }) to keep its digits, or 'round' to accept that.",
  );
}

/** As `JSON.parse`, but with a depth limit, large integers as bigints, and raw control characters in strings. */
export function parseJson(text: string, rules: JsonRules, isRepaired = false): unknown {
  let rewritten = '';
  let copied = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 34) at = stringEnd(text, at);
    else if (code === 125 || code === 93) depth--;
    else if ((code === 123 || code === 91) && ++depth > rules.maxDepth) {
      throw badValue(`the record is nested more than ${rules.maxDepth} deep`, 'Raise json({ maxDepth }).');
    } else if (code === 45 || isDigit(code)) {
      const start = at;
      let hasExponent = false;
      for (let next; (next = text.charCodeAt(at + 1)) >= 43; at++) {
        if ((next | 32) === 101) hasExponent = true;
        else if (!isDigit(next) && next !== 43 && next !== 45 && next !== 46) break;
      }
      if (at - start < 15 && !hasExponent) continue;
      const token = text.slice(start, at + 1);
      const exact = exactToken(token, rules);
      if (exact === token) continue;
      rewritten += text.slice(copied, start) + exact;
      copied = at + 1;
    }
  }
  try {
    if (copied === 0) return JSON.parse(text);
    return JSON.parse(rewritten + text.slice(copied), (_, value) =>
      typeof value === 'string' && value.startsWith(BIGINT) ? BigInt(value.slice(BIGINT.length)) : value,
    );
  } catch (error) {
    const reason = (error as Error).message;
    if (!isRepaired && reason.includes('control character')) return parseJson(escapeControls(text), rules, true);
    throw badValue(`it is not JSON (${reason})`);
  }
}

function escapeControls(text: string): string {
  let escaped = '';
  let copied = 0;
  for (let at; (at = text.indexOf('"', copied)) >= 0;) {
    const end = stringEnd(text, at) + 1;
    const inside = text.slice(at, end).replace(/[^ -\uffff]/g, (char) => JSON.stringify(char).slice(1, -1));
    escaped += text.slice(copied, at) + inside;
    copied = end;
  }
  return escaped + text.slice(copied);
}

function replaceSpecial(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (typeof value === 'bigint') return BIGINT + value;
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
  if (value instanceof Map) return Object.fromEntries(value);
  return value instanceof Set ? [...value] : value;
}

function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  if (depth === 0) return false;
  if (Array.isArray(value)) return value.every((item) => isPlain(item, depth - 1));
  if (value.constructor !== Object) return value instanceof Date;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    if (typeof field !== 'string' && !isPlain(field, depth - 1)) return false;
  }
  return true;
}

/** As `JSON.stringify`, but it loses no bigint, bytes (base64), Map, Set, NaN or infinity (strings). */
export function stringifyJson(value: unknown): string {
  if (isPlain(value, 20)) return JSON.stringify(value) ?? 'null';
  return JSON.stringify(value, replaceSpecial).replace(MARKED, '$1');
}
