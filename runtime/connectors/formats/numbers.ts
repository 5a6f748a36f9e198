const significant = (text: string): string => text.replace(/e.*|\D/gi, '').replace(/^0+/, '');

function withoutTrailingZeros(digits: string): string {
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}

/** Whether `value`, printed to as many digits as `text` has, gives `text` back: then reading it lost nothing. */
export function holdsExactly(text: string, value: number): boolean {
  const written = significant(text);
  const digits = withoutTrailingZeros(written);
  if (!Number.isFinite(value) || digits.length > 100) return false;
  if (value === 0) return digits === '';
  const same = (printed: string) => withoutTrailingZeros(significant(printed)) === digits;
  return same(String(value)) || same(value.toPrecision(Math.min(written.length, 100)));
}

/** Longer integers would take quadratic time to convert. */
export const MAX_BIGINT_DIGITS = 1000;
