import { JobError } from '../api/index.ts';

export interface Script {
  text: string;
  fileName?: string;
}

/** A place in a script. Views are bound long after they are parsed, so a place carries its script. */
export interface Place {
  script: Script;
  offset: number;
}

type Code = 'SqlSyntax' | 'SqlInvalid' | 'SqlUnsupported' | 'SqlLimit' | 'SqlOption';

const EXCERPT_WIDTH = 100;
const SECRET_OPTION =
  /('[^'\n]*(?:pass|secret|token|jaas|user-info|api-key|url|uri|hosts)[^'\n]*'\s*=\s*')((?:[^']|'')*)/gi;

/** Keeps every offset, so that a caret still points at the right place. */
function hideSecrets(text: string): string {
  return text.replace(SECRET_OPTION, (_, key: string, value: string) => key + value.replace(/[^\n]/g, '*'));
}

function locate({ script, offset }: Place): { where: string; excerpt: string } {
  const lines = hideSecrets(script.text).split('\n');
  let line = 0;
  let column = offset;
  while (line < lines.length - 1 && column > lines[line].length) column -= lines[line++].length + 1;
  const start = Math.max(0, column - EXCERPT_WIDTH + 30);
  const shown = lines[line].slice(start, start + EXCERPT_WIDTH).replace(/\s/g, ' ');
  const gutter = String(line + 1);
  return {
    where: script.fileName ? `${script.fileName}:${gutter}:${column + 1}` : `line ${gutter}, column ${column + 1}`,
    excerpt: `  ${gutter} | ${shown.trimEnd()}\n  ${' '.repeat(gutter.length)} | ${' '.repeat(column - start)}^`,
  };
}

/** A statement that is refused before any data is read. */
export function sqlError(code: Code, message: string, at: Place | undefined, fix?: string): JobError {
  if (!at) return new JobError(message, { code, fix });
  const { where, excerpt } = locate(at);
  return new JobError(`${message}\n  at ${where}\n${excerpt}`, { code, fix });
}

export function invalid(message: string, at: Place | undefined, fix?: string): JobError {
  return sqlError('SqlInvalid', message, at, fix);
}

export function unsupported(what: string, at: Place | undefined, fix?: string): JobError {
  return sqlError('SqlUnsupported', `${what} is not supported.`, at, fix);
}

/** A value that a query cannot work with. Starting again would meet the same value. */
export function dataError(message: string, fix?: string): JobError {
  return new JobError(message, { code: 'SqlData', fix });
}

export function quoted(value: unknown): string {
  const text = String(value);
  return `'${text.length > 80 ? `${text.slice(0, 80)}…` : text}'`;
}

/** Edit distance, in which swapping two neighbours is one edit. */
function distance(a: string, b: string): number {
  const table = Array.from({ length: a.length + 1 }, (_, i) => [i]);
  for (let j = 1; j <= b.length; j++) table[0][j] = j;
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const replace = table[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? table[i - 2][j - 2] + 1 : replace;
      table[i][j] = Math.min(table[i - 1][j] + 1, table[i][j - 1] + 1, replace, swap);
    }
  }
  return table[a.length][b.length];
}

export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > 100) return undefined;
  let best: string | undefined;
  let shortest = Math.max(1, Math.floor(name.length / 3)) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) >= shortest) continue;
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < shortest) [best, shortest] = [candidate, edits];
  }
  return best;
}

/** The end of a message about an unknown name: the nearest valid one, or else the valid ones. */
export function suggest(name: string, candidates: Iterable<string>, plural?: string): string {
  const all = [...new Set(candidates)];
  const best = nearest(name, all);
  if (best !== undefined) return ` Did you mean '${best}'?`;
  if (!plural || all.length === 0) return '';
  return ` The ${plural} are: ${all.slice(0, 40).join(', ')}${all.length > 40 ? ', …' : ''}.`;
}
