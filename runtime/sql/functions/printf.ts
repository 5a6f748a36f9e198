import { isFloating, isInteger, type Type, type Value } from '../types/types.ts';
import { absolute, formatDecimal, parseDecimal } from '../values/exact.ts';
import { textWriter } from '../values/text.ts';
import { UTC } from '../values/zone.ts';

const DIRECTIVE = /%(?:(\d+)\$)?([-#+ 0,(]*)(\d{1,6})?(?:\.(\d{1,3}))?([^]?)/g;

function magnitude(conversion: string, value: Value, type: Type, precision = 6): string {
  if (!(conversion === 'd' ? isInteger(type) : isFloating(type))) throw new TypeError();
  if (conversion === 'd' || !Number.isFinite(value)) return String(absolute(value));
  if (conversion === 'f') return formatDecimal(parseDecimal(String(Math.abs(value)), precision)!, precision);
  return Math.abs(value)
    .toExponential(precision)
    .replace(/e([+-])(\d)$/, 'e$10$2');
}

function convert(
  conversion: string,
  flags: string,
  width: number,
  precision: number | undefined,
  value: Value,
  type: Type,
) {
  if (conversion === 'b') return String(value !== null && value !== false);
  if (value === null) return 'null'.slice(0, precision);
  if (conversion === 's')
    return (type.kind === 'BOOLEAN' ? String(value) : textWriter(type, UTC)(value)).slice(0, precision);
  if (conversion === 'c') return String.fromCodePoint(value);
  const zeros = (digits: string, taken = 0) => (flags.includes('0') ? digits.padStart(width - taken, '0') : digits);
  if ((conversion === 'x' || conversion === 'o') && isInteger(type)) {
    return zeros(BigInt.asUintN(type.kind === 'BIGINT' ? 64 : 32, BigInt(value)).toString(conversion === 'x' ? 16 : 8));
  }
  if (!/^[def]$/.test(conversion)) throw new TypeError();
  let digits = magnitude(conversion, value, type, precision);
  if (flags.includes(',')) digits = digits.replace(/^\d+/, (whole) => BigInt(whole).toLocaleString('en-US'));
  if (value < 0 && flags.includes('(')) return `(${zeros(digits, 2)})`;
  const sign = value < 0 ? '-' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
  return sign + zeros(digits, sign.length);
}

/** Java's String.format. Throws if the format does not fit the values. */
export function printf(format: string, values: Value[], types: Type[]): string {
  let next = 0;
  return format.replace(DIRECTIVE, (_, position, flags: string, width = '0', precision, conversion: string) => {
    if (conversion === '%' || conversion === 'n') return conversion === '%' ? '%' : '\n';
    const index = position ? Number(position) - 1 : next++;
    if (!(index in values)) throw new RangeError();
    const lower = conversion.toLowerCase();
    const text = convert(lower, flags, Number(width), precision && Number(precision), values[index], types[index]);
    const cased = conversion === lower ? text : text.toUpperCase();
    return flags.includes('-') ? cased.padEnd(Number(width)) : cased.padStart(Number(width));
  });
}
