import { createToken, type IToken, Lexer } from 'chevrotain';
import { type Script, sqlError } from '../errors.ts';
import { LIMITS, overLimit } from '../limits.ts';

/** Words that cannot be a name without backticks. Flink reserves many more, which are harmless as names. */
export const RESERVED: ReadonlySet<string> = new Set(
  `ALL AND AS ASYMMETRIC BETWEEN BY CASE CREATE CROSS DISTINCT ELSE END ESCAPE EXCEPT EXISTS FALSE FETCH FOR FROM FULL
  GROUP HAVING IN INNER INSERT INTERSECT INTERVAL INTO IS JOIN LATERAL LEFT LIKE LIMIT MATCH_RECOGNIZE MINUS NATURAL NOT
  NULL OFFSET ON OR ORDER OUTER OVER OVERLAPS PARTITION PIVOT PRIMARY QUALIFY RIGHT SELECT SIMILAR SYMMETRIC TABLE
  TABLESAMPLE THEN TO TRUE UNION UNKNOWN UNPIVOT USING VALUES WHEN WHERE WINDOW WITH`.split(/\s+/),
);

const skipped = (name: string, pattern: RegExp) =>
  createToken({ name, pattern, group: Lexer.SKIPPED, line_breaks: false });

/** A regular expression would overflow the stack on a long literal. */
function delimited(name: string, mark: string) {
  const pattern = (text: string, start: number): [string] | null => {
    if (text[start] !== mark) return null;
    let end = text.indexOf(mark, start + 1);
    while (end >= 0 && text[end + 1] === mark) end = text.indexOf(mark, end + 2);
    return end < 0 ? null : [text.slice(start, end + 1)];
  };
  return createToken({ name, pattern, line_breaks: false });
}

export const Word = createToken({
  name: 'Word',
  pattern: /[A-Za-z_$\u00aa-\u1fff\u3040-\ud7ff][\w$\u00aa-\u1fff\u3040-\ud7ff]*/,
});
export const QuotedName = delimited('QuotedName', '`');
export const Text = delimited('Text', "'");
export const Digits = createToken({ name: 'Digits', pattern: /(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?/ });
export const Sign = createToken({
  name: 'Sign',
  pattern: /\/\*\+|\*\/|<>|!=|<=|>=|=>|\|\||[-+*%=<>()[\],.;&]|\/(?!\*)/,
});

export const VOCABULARY = [
  skipped('Space', /\s+/),
  skipped('LineComment', /(?:--|\/\/)[^\n\r]*/),
  skipped('BlockComment', /\/\*(?!\+)[^]*?\*\//),
  Word,
  QuotedName,
  Text,
  Digits,
  Sign,
];

/** `key` is a word in upper case or a sign, and `closer` the index of the parenthesis that matches an opening one. */
export type Token = IToken & { key?: string; closer?: number };

const STRAY: Record<string, [message: string, fix?: string]> = {
  "'": ['This string is never closed.', "Write a quote inside a string as two: 'it''s'."],
  '`': ['This quoted name is never closed.'],
  '/': ['This comment is never closed.'],
  '"': ['Double quotes mean nothing in Flink SQL.', "Put a string in 'single quotes' and a name in `backticks`."],
  '‘': ['This is a typographic quote.', "Put a string in plain 'single quotes'."],
  '{': ["Unexpected character '{'.", "A param can stand only in an option's value, as in 'topic' = '${topic}'."],
  '\0': ['The script holds a NUL character, so it is probably not UTF-8.', 'Save it as UTF-8.'],
};

let lexer: Lexer | undefined;

export function tokenize(script: Script): Token[] {
  if (script.text.length > LIMITS.scriptCharacters) {
    throw overLimit("The script's length", LIMITS.scriptCharacters, undefined);
  }
  lexer ??= new Lexer(VOCABULARY, {
    positionTracking: 'onlyOffset',
    skipValidations: true,
    safeMode: true,
    recoveryEnabled: false,
  });
  const { tokens, errors } = lexer.tokenize(script.text) as { tokens: Token[]; errors: { offset: number }[] };
  if (errors.length > 0) {
    const { offset } = errors[0];
    const [message, fix] = STRAY[script.text[offset]] ?? [`Unexpected character '${script.text[offset]}'.`];
    throw sqlError('SqlSyntax', message, { script, offset }, fix);
  }
  const open: Token[] = [];
  tokens.forEach((token, index) => {
    if (token.tokenType === Word || token.tokenType === Sign) token.key = token.image.toUpperCase();
    if (token.key === '(') open.push(token);
    else if (token.key === ')' && open.length > 0) open.pop()!.closer = index;
    if (open.length > LIMITS.nesting) throw overLimit('Nesting', LIMITS.nesting, { script, offset: token.startOffset });
  });
  return tokens;
}
