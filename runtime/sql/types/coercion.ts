import {
  decimal,
  DOUBLE,
  isBinary,
  isExact,
  isFloating,
  isInteger,
  isInterval,
  isNumeric,
  isString,
  isTimestamp,
  MAX_PRECISION,
  sized,
  type Type,
  withNulls,
} from './types.ts';

function commonNumeric(a: Type, b: Type): Type {
  if (isInteger(a) && isInteger(b)) return a.size >= b.size ? a : b;
  if (isExact(a) && isExact(b)) {
    const whole = Math.max(a.size - a.scale, b.size - b.scale);
    const scale = Math.min(Math.max(a.scale, b.scale), MAX_PRECISION - whole);
    return decimal(whole + scale, scale);
  }
  if ([a, b].some(({ kind }) => kind === 'DOUBLE' || kind === 'DECIMAL')) return DOUBLE;
  return isFloating(a) ? a : b;
}

function commonOfTwo(a: Type, b: Type): Type | undefined {
  if (a.kind === 'NULL') return b;
  if (b.kind === 'NULL') return a;
  if (isNumeric(a) && isNumeric(b)) return commonNumeric(a, b);
  const size = Math.max(a.size, b.size);
  const sameLength = a.kind === b.kind && a.size === b.size;
  if (isString(a) && isString(b)) return sameLength ? a : sized('VARCHAR', size);
  if (isBinary(a) && isBinary(b)) return sameLength ? a : sized('VARBINARY', size);
  if (a.kind !== b.kind) {
    return isTimestamp(a) && isTimestamp(b) ? sized('TIMESTAMP_LTZ', size) : undefined;
  }
  if (a.children.length !== b.children.length) return undefined;
  const children = a.children.map((child, index) => commonType([child, b.children[index]]));
  return children.every((child) => child !== undefined) ? { ...a, size, children } : undefined;
}

/** The narrowest type that holds the values of all of them. */
export function commonType(types: readonly Type[]): Type | undefined {
  const common = types.reduce<Type | undefined>((a, b) => a && commonOfTwo(a, b), types[0]);
  return common && withNulls(common, !types.every((type) => type.notNull));
}

/** Whether INSERT puts a value of one type into a column of the other without a CAST. */
export function isAssignable(from: Type, to: Type): boolean {
  if (from.kind === 'NULL') return true;
  if (isNumeric(from) && isNumeric(to)) {
    if (to.kind === 'DECIMAL' || to.kind === 'DOUBLE') return true;
    return to.kind === 'FLOAT' ? from.kind !== 'DOUBLE' : isInteger(from) && from.size <= to.size;
  }
  if ([isString, isBinary, isTimestamp].some((family) => family(from) && family(to))) return true;
  if (from.kind === 'DATE' || from.kind === 'TIME') return to.kind === from.kind || to.kind === 'TIMESTAMP';
  if (from.kind !== to.kind || from.children.length !== to.children.length) return false;
  return isInterval(from) || from.children.every((child, index) => isAssignable(child, to.children[index]));
}

/** The type of a decimal result. Past 38 digits the fraction gives way, down to 6 digits. */
export function decimalResult(operator: string, a: Type, b: Type): Type {
  let scale = Math.max(a.scale, b.scale);
  let precision = Math.max(a.size - a.scale, b.size - b.scale) + scale + 1;
  if (operator === '*') [precision, scale] = [a.size + b.size + 1, a.scale + b.scale];
  if (operator === '%') precision = Math.min(a.size - a.scale, b.size - b.scale) + scale;
  if (operator === '/') {
    scale = Math.max(6, a.scale + b.size + 1);
    precision = a.size - a.scale + b.scale + scale;
  }
  if (precision <= MAX_PRECISION) return decimal(precision, scale);
  return decimal(MAX_PRECISION, Math.max(MAX_PRECISION - (precision - scale), Math.min(scale, 6)));
}
