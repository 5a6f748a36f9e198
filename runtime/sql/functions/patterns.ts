// LIKE, SIMILAR TO, regular expressions in Java's dialect, and URLs.
import { dataError, quoted } from '../errors.ts';
import { arrayOf, BIGINT, BOOLEAN, INT, mapOf, STRING } from '../types/types.ts';
import { memoize } from '../values/memo.ts';
import { type Functions, orNull, simple } from './registry.ts';

const escapeText = (text: string) =>
  text.replace(/[\\^$.*+?()[\]{}|/-]/g, (mark) => `\\x${mark.charCodeAt(0).toString(16)}`);

const CLASSES: Record<string, string> = {
  Lower: 'a-z',
  Upper: 'A-Z',
  Alpha: 'a-zA-Z',
  Digit: '0-9',
  Alnum: 'a-zA-Z0-9',
  Punct: '!-\\/:-@\\[-`\\{-~',
  Space: ' \\t-\\r',
  Blank: ' \\t',
  XDigit: '0-9a-fA-F',
  ASCII: '\\0-\\x7f',
  Graph: '!-~',
  Print: ' -~',
  Cntrl: '\\0-\\x1f\\x7f',
};
const ANCHORS: Record<string, string> = {
  A: '(?<![^])',
  z: '(?![^])',
  Z: '(?=\\n?(?![^]))',
  R: '(?:\\r\\n|[\\n-\\r])',
};
const JAVA_TOKEN =
  /\\Q([^]*?)(?:\\E|$)|\\([pP])\{(?:Is|In)?([\w=]+)\}|\\x\{(\w+)\}|\\([^])|\{\d+(?:,\d*)?\}\+?|[*+?]\+|[^]/gu;

/** Possessive quantifiers become greedy ones, which match the same text or more. */
function translateJava(pattern: string): string {
  let inClass = false;
  return pattern.replace(JAVA_TOKEN, (token, verbatim, p, property, hex, escaped, offset: number) => {
    const set = (members: string, negated = false) => (inClass ? members : `[${negated ? '^' : ''}${members}]`);
    if (verbatim !== undefined) return escapeText(verbatim);
    if (hex) return `\\u{${hex}}`;
    if (Object.hasOwn(CLASSES, property)) return set(CLASSES[property], p === 'P');
    if (property)
      return `\\${p}{${/^(Han|Latin|Greek|Cyrillic|Arabic|Hebrew|Hiragana|Katakana)$/.test(property) ? 'sc=' : ''}${property}}`;
    if (escaped === 'h') return set(' \\t\\xa0');
    if (escaped === 's') return set(CLASSES.Space);
    if (escaped) return ANCHORS[escaped] ?? (/\w/.test(escaped) && escaped !== '_' ? token : escapeText(escaped));
    if (inClass) {
      inClass = token !== ']';
      // After a class such as \w, Java takes a hyphen for itself.
      return token === '-' && /\\[wdsWDS]$/.test(pattern.slice(offset - 2, offset)) ? '\\-' : token;
    }
    inClass = token === '[';
    if (token === ']' || token === '}') return `\\${token}`;
    return token.length > 1 && token.endsWith('+') ? token.slice(0, -1) : token;
  });
}

/** Null if it is not a valid pattern. */
const javaRegex = memoize((pattern): RegExp | null => {
  const [prefix = '', flags = ''] = /^\(\?([imsuU]+)\)/.exec(pattern) ?? [];
  const source = translateJava(pattern.slice(prefix.length));
  const compile = (mode: string) => orNull(() => new RegExp(source, `g${flags.replace(/u/gi, '')}${mode}`))();
  // Unicode mode refuses a few things that Java allows, such as a brace that starts no count.
  return compile('u') ?? (/\\[pP]|\\u\{|\{(?!\d)/.test(source) ? null : compile(''));
});

function firstMatch(text: string, pattern: string): RegExpExecArray | null {
  const regex = javaRegex(pattern)!;
  regex.lastIndex = 0;
  return regex.exec(text);
}

/** As Java splits: without empty strings at the end. */
function splitBy(text: string, pattern: string, limit = Infinity): string[] {
  const regex = javaRegex(pattern);
  if (!regex) throw dataError(`${quoted(pattern)} is not a valid regular expression.`);
  const parts: string[] = [];
  let start = 0;
  for (const match of text.matchAll(new RegExp(regex))) {
    if (parts.length + 1 >= limit) break;
    if (match.index + match[0].length === 0) continue;
    parts.push(text.slice(start, match.index));
    start = match.index + match[0].length;
  }
  parts.push(text.slice(start));
  while (limit === Infinity && start > 0 && parts.at(-1) === '') parts.pop();
  return parts;
}

function escapeMark(escape: string | undefined): string {
  if (escape !== undefined && escape.length !== 1)
    throw dataError(`The escape ${quoted(escape)} is not one character.`);
  return escape ?? ' ';
}

/** Patterns are cached by their escape, which is marked as given or not, followed by their text. */
const cacheKey = (pattern: string, escape?: string) =>
  (escape === undefined ? '-' : '+') + escapeMark(escape) + pattern;

function* tokensOf(key: string, escapable: string): Generator<{ mark: string; escaped: boolean }> {
  const marks = [...key.slice(2)];
  for (let index = 0; index < marks.length; index++) {
    const escaped = key[0] === '+' && marks[index] === key[1];
    const mark = marks[escaped ? ++index : index];
    if (escaped && !(escapable + key[1]).includes(mark ?? 'the end')) {
      throw dataError(`The pattern ${quoted(key.slice(2))} has an escape before something that needs none.`);
    }
    yield { mark, escaped };
  }
}

/** Each run between two % is found as early as it can be, so the time is never exponential. */
const likeMatcher = memoize((key): ((text: string) => boolean) => {
  const runs = [''];
  for (const { mark, escaped } of tokensOf(key, '%_')) {
    if (mark === '%' && !escaped) runs.push('');
    else runs[runs.length - 1] += mark === '_' && !escaped ? '[^]' : escapeText(mark);
  }
  runs[runs.length - 1] += '$';
  const regexes = runs.map((run, index) =>
    run === '' || (run === '$' && index > 0) ? undefined : new RegExp(run, index ? 'gu' : 'yu'),
  );
  return (text) => {
    let from = 0;
    for (const regex of regexes) {
      if (!regex) continue;
      regex.lastIndex = from;
      if (!regex.test(text)) return false;
      from = regex.lastIndex;
    }
    return true;
  };
});

const similarRegex = memoize((key) => {
  const named = key.replace(/\[:(\w+):\]/g, (whole, name: string) => {
    const known = Object.keys(CLASSES).find((each) => each.toUpperCase() === name.toUpperCase().replace('WHITE', ''));
    return known ? CLASSES[known].replace('\\t-\\r', '\t-\r') : whole;
  });
  let source = '';
  for (const { mark, escaped } of tokensOf(named, '[]()|^-+*_%?{}')) {
    source += escaped || '$.\\'.includes(mark) ? escapeText(mark) : mark === '%' ? '[^]*' : mark === '_' ? '[^]' : mark;
  }
  const regex = orNull(() => new RegExp(`^(?:${source})$`))();
  if (!regex) throw dataError(`${quoted(key.slice(2))} is not a valid SIMILAR TO pattern.`);
  return regex as RegExp;
});

const URL_PARTS =
  /^(https?|ftp|file|jar|mailto):(?:\/\/((?:([^/?#]*)@)?(\[[^\]]*\]|[^/?#:]*)(?::\d*)?)(?=[/?#]|$))?([^?#]*)(?:\?([^#]*))?(?:#([^]*))?$/i;

/** As java.net.URL reads it: nothing is normalised or decoded. */
function parseUrl(url: string, part: string, key?: string): string | undefined {
  const [, protocol, authority, user, host = '', path, query, ref] = URL_PARTS.exec(url.trim())!;
  if (key !== undefined) {
    return part === 'QUERY'
      ? query
          ?.split('&')
          .find((pair) => pair.startsWith(`${key}=`))
          ?.slice(key.length + 1)
      : undefined;
  }
  const file = query === undefined ? path : `${path}?${query}`;
  const parts = { HOST: host, PATH: path, QUERY: query, REF: ref, FILE: file, AUTHORITY: authority, USERINFO: user };
  return part === 'PROTOCOL'
    ? protocol.toLowerCase()
    : Object.hasOwn(parts, part)
      ? parts[part as keyof typeof parts]
      : undefined;
}

function urlDecode(text: string): string | null {
  if (/%(?![\da-f]{2})/i.test(text)) return null;
  return text
    .replaceAll('+', ' ')
    .replace(/(?:%..)+/g, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** In a short form such as 127.1, the last part is the last byte. */
function addressNumber(text: string): number | null {
  const parts = /^\d{1,3}(\.\d{1,3}){0,3}$/.test(text) ? text.split('.').map(Number) : [256];
  if (parts.some((part) => part > 255)) return null;
  return parts.reduce((sum, part, index) => sum + part * 256 ** (index === parts.length - 1 ? 0 : 3 - index), 0);
}

const allMatches = (text: string, pattern: string) => [...text.matchAll(new RegExp(javaRegex(pattern)!))];

function extractAll(text: string, pattern: string, group = 1): (string | null)[] | null {
  const groups = new RegExp(`${javaRegex(pattern)!.source}|`, javaRegex(pattern)!.flags).exec('')!.length;
  return group < 0 || group >= groups ? null : allMatches(text, pattern).map((match) => match[group] ?? null);
}

export const PATTERNS: Functions = {
  LIKE: simple('string string string?', BOOLEAN, (text, pattern, escape) =>
    likeMatcher(cacheKey(pattern, escape))(text),
  ),
  'SIMILAR TO': simple('string string string?', BOOLEAN, (text, pattern, escape) =>
    similarRegex(cacheKey(pattern, escape)).test(text),
  ),
  REGEXP: simple(
    'string string',
    BOOLEAN,
    (text, pattern) => javaRegex(pattern) !== null && firstMatch(text, pattern) !== null,
  ),
  REGEXP_EXTRACT: simple(
    'string string int?',
    STRING,
    orNull((text, pattern, group = 0) => firstMatch(text, pattern)?.[group]),
  ),
  REGEXP_EXTRACT_ALL: simple('string string int?', arrayOf(STRING), orNull(extractAll)),
  REGEXP_SUBSTR: simple(
    'string string',
    STRING,
    orNull((text, pattern) => firstMatch(text, pattern)?.[0]),
  ),
  REGEXP_COUNT: simple('string string', INT, (text, pattern) => javaRegex(pattern) && allMatches(text, pattern).length),
  REGEXP_INSTR: simple(
    'string string',
    INT,
    orNull((text, pattern) => (firstMatch(text, pattern)?.index ?? -1) + 1),
  ),
  REGEXP_REPLACE: simple('string string string', STRING, (text: string, pattern, replacement) => {
    const regex = javaRegex(pattern);
    return regex && text.replace(regex, () => replacement);
  }),
  STR_TO_MAP: simple('string string? string?', mapOf(STRING, STRING), (text, between = ',', within = '=') => {
    const pairs = (text ? splitBy(text, between) : []).map((pair) => splitBy(pair, within, 2));
    return new Map(pairs.map(([key, value]) => [key, value ?? null]));
  }),
  PARSE_URL: simple('string string string?', STRING, orNull(parseUrl)),
  URL_ENCODE: simple('string', STRING, (text) => new URLSearchParams([['', text]]).toString().slice(1)),
  URL_DECODE: simple('string', STRING, urlDecode),
  INET_ATON: simple('string', BIGINT, addressNumber),
  INET_NTOA: simple('integer', STRING, (number) =>
    number >= 0 && number < 2 ** 32 ? [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join('.') : null,
  ),
};
