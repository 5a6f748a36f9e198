import { invalid, quoted } from '../errors.ts';
import { type Expression, literal } from '../expressions/expression.ts';
import { UNIT_MILLIS, UNIT_MONTHS } from '../functions/time.ts';
import type { Node } from '../syntax/ast.ts';
import {
  BIGINT,
  BOOLEAN,
  DATE,
  decimal,
  DOUBLE,
  INT,
  MAX_PRECISION,
  MILLIS,
  MONTHS,
  NULL,
  sized,
  SYMBOL,
} from '../types/types.ts';
import { parseDate, parseTime, parseTimestamp } from '../values/calendar.ts';
import { negate, parseDecimal } from '../values/exact.ts';
import { bytesOf } from '../values/text.ts';

type LiteralNode = Extract<Node, { kind: 'literal' }>;

export function bindNumber({ text, at }: LiteralNode, negative = false): Expression {
  if (/e/i.test(text)) {
    if (!Number.isFinite(Number(text))) throw invalid(`The number ${quoted(text)} is too large for a DOUBLE.`, at);
    return literal(negative ? 0 - Number(text) : Number(text), DOUBLE);
  }
  const [whole, fraction = ''] = text.split('.');
  const precision = whole.replace(/^0+(?=.)/, '').length + fraction.length;
  if (precision > MAX_PRECISION + 1)
    throw invalid(`The number ${quoted(text)} has more than ${MAX_PRECISION} digits.`, at);
  const magnitude = parseDecimal(text, fraction.length)!;
  const value = negative ? negate(magnitude) : magnitude;
  const fits = (bits: bigint) => fraction === '' && value >= -(2n ** bits) && value < 2n ** bits;
  if (!text.includes('.') && !fits(63n))
    throw invalid(`The number ${quoted(text)} is too large for a BIGINT.`, at, 'Add .0 to make it a DECIMAL.');
  return literal(
    value,
    fits(31n) ? INT : fits(63n) ? BIGINT : decimal(Math.min(precision, MAX_PRECISION), fraction.length),
  );
}

export function bindLiteral(node: LiteralNode): Expression {
  const { form, text, at } = node;
  const checked = <T>(value: T | undefined, example: string): T => {
    if (value === undefined) throw invalid(`${quoted(text)} is not a valid ${form}.`, at, `Write it like ${example}.`);
    return value;
  };
  const digits = /\.(\d+)$/.exec(text)?.[1].length ?? 0;
  switch (form) {
    case 'number':
      return bindNumber(node);
    case 'string':
      return literal(text, sized('CHAR', text.length));
    case 'binary':
      return literal(
        bytesOf(checked(/^([\da-f]{2})*$/i.exec(text)?.[0], "X'7f00'"), 'hex'),
        sized('BINARY', text.length / 2),
      );
    case 'boolean':
      return literal(text === 'UNKNOWN' ? null : text === 'TRUE', BOOLEAN);
    case 'null':
      return literal(null, NULL);
    case 'symbol':
      return literal(text, SYMBOL);
    case 'date':
      return literal(checked(/^\d+-\d+-\d+$/.test(text) ? parseDate(text) : undefined, "DATE '2024-12-31'"), DATE);
    case 'time':
      return literal(checked(parseTime(text), "TIME '23:59:00'"), sized('TIME', Math.min(digits, 3)));
    case 'timestamp':
      return literal(
        checked(parseTimestamp(text, false), "TIMESTAMP '2024-12-31 23:59:00'"),
        sized('TIMESTAMP', digits),
      );
  }
}

const RANGES = [
  ['YEAR', 'MONTH'],
  ['DAY', 'HOUR', 'MINUTE', 'SECOND'],
];

export function bindInterval({ text, from, to, at }: Extract<Node, { kind: 'interval' }>): Expression {
  const range = RANGES.find((units) => units.includes(from)) ?? [from];
  const units = to ? range.slice(range.indexOf(from), range.indexOf(to) + 1) : [from];
  const sizes = units.map((unit) => UNIT_MONTHS[unit] ?? UNIT_MILLIS[unit]);
  const [, sign, body = ''] = /^([+-]?)(\d{1,12}(?:[-: ]\d\d?)*(?:\.\d+)?)$/.exec(text.trim()) ?? [];
  const amounts = body.split(/[-: ]/).map(Number);
  const inRange = amounts.every((amount, index) => index === 0 || amount * sizes[index] < sizes[index - 1]);
  if (!body || amounts.length !== units.length || !inRange || (body.includes('.') && units.at(-1) !== 'SECOND')) {
    const example = "Write it like INTERVAL '90' MINUTE or INTERVAL '1 02:30' DAY TO MINUTE.";
    throw invalid(`${quoted(text)} is not an interval of ${to ? `${from} TO ${to}` : from}.`, at, example);
  }
  const size = Math.floor(amounts.reduce((sum, amount, index) => sum + amount * sizes[index], 0) + 1e-6);
  return literal(sign === '-' ? 0 - size : size, from in UNIT_MONTHS ? MONTHS : MILLIS);
}
