// Exact arithmetic on integers of any size, for BIGINT and for the unscaled values of DECIMAL. Each integer has one
// form (a number if it is safe, else a bigint), so `===` and `<` compare them.
import { dataError } from '../errors.ts';

export type Exact = number | bigint;
export type Rounding = 'half-up' | 'down' | 'floor' | 'ceiling';

const SAFE = Number.MAX_SAFE_INTEGER;

export const narrow = (value: bigint): Exact => (value >= -SAFE && value <= SAFE ? Number(value) : value);
/** Overflows as a Java long does. */
export const wrapLong = (value: Exact): Exact => (typeof value === 'number' ? value : narrow(BigInt.asIntN(64, value)));
export const tenTo = (exponent: number): Exact => narrow(10n ** BigInt(exponent));
export const negate = (value: Exact): Exact => (typeof value === 'number' ? 0 - value : -value);
export const absolute = (value: Exact): Exact => (value < 0 ? -value : value);

export function add(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number') {
    const sum = a + b;
    if (sum <= SAFE && sum >= -SAFE) return sum;
  }
  return narrow(BigInt(a) + BigInt(b));
}

export function subtract(a: Exact, b: Exact): Exact {
  return add(a, negate(b));
}

export function multiply(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number') {
    const product = a * b;
    // Adding 0 turns -0 into 0.
    if (product <= SAFE && product >= -SAFE) return product + 0;
  }
  return narrow(BigInt(a) * BigInt(b));
}

export function remainder(a: Exact, b: Exact): Exact {
  if (b === 0) throw dataError('Division by zero.', 'Guard the divisor, as in a / NULLIF(b, 0).');
  return typeof a === 'number' && typeof b === 'number' ? (a % b) + 0 : narrow(BigInt(a) % BigInt(b));
}

export function divide(a: Exact, b: Exact, rounding: Rounding = 'down'): Exact {
  const rest = remainder(a, b);
  const small = typeof a === 'number' && typeof b === 'number';
  const quotient = small ? (a - (rest as number)) / b + 0 : narrow(BigInt(a) / BigInt(b));
  if (rest === 0 || rounding === 'down') return quotient;
  const negative = a < 0 !== b < 0;
  const away =
    rounding === 'half-up' ? multiply(absolute(rest), 2) >= absolute(b) : negative === (rounding === 'floor');
  return away ? add(quotient, negative ? -1 : 1) : quotient;
}

export function rescaler(from: number, to: number, rounding: Rounding = 'half-up'): (value: Exact) => Exact {
  if (from === to) return (value) => value;
  const factor = tenTo(Math.abs(to - from));
  return to > from ? (value) => multiply(value, factor) : (value) => divide(value, factor, rounding);
}

/** A decimal that does not fit its precision is NULL, as in Flink. */
export function bounded(precision: number): (value: Exact) => Exact | null {
  const limit = tenTo(precision);
  if (typeof limit === 'bigint')
    return (value) => (typeof value === 'number' || absolute(value) < limit ? value : null);
  return (value) => (value < limit && value > -limit ? value : null);
}

export function formatDecimal(unscaled: Exact, scale: number): string {
  if (scale === 0) return String(unscaled);
  const digits = String(absolute(unscaled)).padStart(scale + 1, '0');
  return `${unscaled < 0 ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function decimalToDouble(unscaled: Exact, scale: number): number {
  return typeof unscaled === 'number' && scale <= 22 ? unscaled / 10 ** scale : Number(`${unscaled}e-${scale}`);
}

const DECIMAL_TEXT = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,9}))?$/;
/** More than any double has, and few enough that an exponent cannot be used to fill memory. */
const MAX_DIGITS = 700;

/** The unscaled value at `scale`; undefined if the text is no number. What is absurdly large comes out capped. */
export function parseDecimal(text: string, scale: number, rounding: 'half-up' | 'down' = 'half-up'): Exact | undefined {
  const match = DECIMAL_TEXT.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  if (!whole && !fraction) return undefined;
  let digits = whole + fraction;
  if (digits.length > 15) digits = digits.replace(/^0+/, '');
  const kept = digits.length + scale + Number(exponent) - fraction.length;
  if (kept < 0) return 0;
  const head = digits.slice(0, Math.min(kept, MAX_DIGITS)).padEnd(Math.min(kept, MAX_DIGITS), '0');
  let value = head.length <= 15 ? Number(head) : narrow(BigInt(head));
  if (rounding === 'half-up' && digits[kept] >= '5') value = add(value, 1);
  return sign === '-' ? negate(value) : value;
}
