// Written by hand because every process and thread loads it: a logging library would add to each one's start.
import { writeSync } from 'node:fs';
import { inspect } from 'node:util';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../operators/context.ts';
import { ENV } from './run-config.ts';
import { type Colour, paint, printable } from './terminal.ts';

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
type Level = (typeof LEVELS)[number];
const COLOURS: Record<Level, Colour> = { debug: 'dim', info: 'cyan', warn: 'yellow', error: 'red' };
const STANDARD_ERROR = 2;

/** Each call writes one entry to standard error before it returns. `fields` go into every entry. */
export function createLog(fields: object = {}): Log {
  const wanted = LEVELS.indexOf(process.env[ENV.logLevel]?.toLowerCase() as Level);
  const lowest = wanted < 0 ? LEVELS.indexOf('info') : wanted;
  const format = process.env[ENV.logFormat] === 'text' ? asText : asJson;
  const at = (level: Level) => (message: string, more?: object) => {
    if (LEVELS.indexOf(level) < lowest) return;
    const own = more instanceof Error ? { error: more } : more;
    write(`${withoutSecrets(format(level, String(message), { ...fields, ...own }))}\n`);
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

function plain(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  if (value instanceof Map || value instanceof Set) return [...value];
  return value instanceof Error ? messageOf(value) : value;
}

function toJson(value: unknown): string {
  try {
    return JSON.stringify(value, plain) ?? 'null';
  } catch {
    return JSON.stringify(inspect(value, { breakLength: Infinity }));
  }
}

function asJson(level: Level, message: string, fields: object): string {
  const head = { time: new Date().toISOString(), level, message };
  const named = Object.entries(fields).map(([key, value]) => [Object.hasOwn(head, key) ? `_${key}` : key, value]);
  const entries = [...Object.entries(head), ...named].filter(([, value]) => value !== undefined);
  return `{${entries.map(([key, value]) => `${JSON.stringify(key)}:${toJson(value)}`).join(',')}}`;
}

function asText(level: Level, message: string, fields: object): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => ` ${key}=${toJson(value).replace(/^"([\w./:@-]+)"$/, '$1')}`);
  const time = new Date().toTimeString().slice(0, 8);
  const text = printable(message).replaceAll('\n', '\n    ');
  return `${paint('dim', time)} ${paint(COLOURS[level], level.padEnd(5))} ${text}${paint('dim', printable(pairs.join('')))}`;
}

function withoutSecrets(line: string): string {
  let clean = line.replace(/(:\/\/[^\s/:@"]*:)[^\s/"]+@/g, '$1***@');
  for (const name of [ENV.token, 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN']) {
    const secret = process.env[name];
    if (secret && secret.length >= 12) clean = clean.replaceAll(secret, '***');
  }
  return clean;
}

function write(text: string): void {
  const bytes = Buffer.from(text);
  const deadline = Date.now() + 5000;
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(STANDARD_ERROR, bytes, written);
    } catch (error) {
      // A full pipe is waited for. A closed or deserted one loses the entry, which must not fail the job.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN' || Date.now() > deadline) return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    }
  }
}
