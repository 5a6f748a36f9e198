import { randomUUID } from 'node:crypto';
import { dataError, invalid } from '../errors.ts';
import { cast, integerWrapper } from '../expressions/cast.ts';
import {
  type Call,
  type Expression,
  type Implementation,
  inline,
  literal,
  strict,
  total,
} from '../expressions/expression.ts';
import { commonType, decimalResult } from '../types/coercion.ts';
import {
  decimal,
  DOUBLE,
  INT,
  isFloating,
  isInteger,
  isInterval,
  MAX_PRECISION,
  sized,
  STRING,
  type Type,
} from '../types/types.ts';
import * as exact from '../values/exact.ts';
import { type CallSite, form, type Functions, simple } from './registry.ts';

const { absolute, bounded, divide, negate, parseDecimal, rescaler, tenTo, wrapLong } = exact;

const EXACT: Record<string, (a: exact.Exact, b: exact.Exact) => exact.Exact> = {
  '+': exact.add,
  '-': exact.subtract,
  '*': exact.multiply,
  '/': divide,
  '%': exact.remainder,
};

export function decimalOperation(operator: string, a: Type, b: Type, result: Type): Implementation {
  const fit = bounded(result.size);
  if (operator === '/') {
    const shift = result.scale - a.scale + b.scale;
    const [up, down] = [rescaler(0, Math.max(shift, 0)), rescaler(0, Math.max(-shift, 0))];
    return (x, y) => fit(divide(up(x), down(y), 'half-up'));
  }
  const scale = operator === '*' ? a.scale + b.scale : Math.max(a.scale, b.scale);
  const finish = rescaler(scale, result.scale);
  const [left, right] = [a, b].map((type) => rescaler(type.scale, operator === '*' ? type.scale : scale));
  const operate = EXACT[operator];
  return (x, y) => fit(finish(operate(left(x), right(y))));
}

export function arithmetic(operator: string, a: Expression, b: Expression, site: CallSite): Expression {
  // Flink gives the type of the left side to FLOAT with DOUBLE.
  const common = isFloating(a.type) && isFloating(b.type) ? a.type : commonType([a.type, b.type])!;
  if (operator === '%' && isFloating(common))
    throw invalid('The remainder is for exact numbers.', site.at, 'CAST to DECIMAL.');
  if (common.kind === 'DECIMAL') {
    const type = decimalResult(operator, a.type, b.type);
    return total(strict(operator, [a, b], type, decimalOperation(operator, a.type, b.type, type)));
  }
  if (isFloating(common)) {
    const round = common.kind === 'FLOAT' ? 'Math.fround' : '';
    const args = [a, b].map((arg) => (isFloating(arg.type) ? arg : cast(arg, common, site.zone)));
    return total(inline(operator, args, common, ([x, y]) => `${round}(${x} ${operator} ${y})`));
  }
  // A remainder is below its divisor, and so takes the divisor's type.
  const type = operator === '%' && isInteger(b.type) ? b.type : common;
  if (type.kind === 'INT' && '+-*'.includes(operator)) {
    return total(
      inline(operator, [a, b], type, ([x, y]) =>
        operator === '*' ? `Math.imul(${x}, ${y})` : `${x} ${operator} ${y} | 0`,
      ),
    );
  }
  const wrap = type.kind === 'BIGINT' ? wrapLong : integerWrapper(type);
  return total(
    inline(
      operator,
      [a, b],
      type,
      ([x, y], code) => `${code.constant(wrap)}(${code.constant(EXACT[operator])}(${x}, ${y}))`,
    ),
  );
}

/** A function whose result has its argument's type. */
function signed(name: string, value: Expression, onFloating: Implementation, onExact: Implementation): Expression {
  const { type } = value;
  const wrap = isInteger(type) ? integerWrapper(type) : (result: exact.Exact) => result;
  const run: Implementation = isFloating(type) ? onFloating : (x) => wrap(onExact(x));
  return value.kind === 'literal' && value.value !== null
    ? literal(run(value.value), type)
    : total(strict(name, [value], type, run));
}

const toWhole = (rounding: 'floor' | 'ceiling') =>
  form('numeric', ([value], { name }) => {
    const { type } = value;
    if (isInteger(type)) return value;
    if (isFloating(type)) return total(strict(name, [value], type, rounding === 'floor' ? Math.floor : Math.ceil));
    return total(strict(name, [value], decimal(type.size, 0), rescaler(type.scale, 0, rounding)));
  });

function roundedType({ size, scale }: Type, places: number): Type {
  if (places >= scale) return decimal(size, scale);

  return decimal(Math.min(MAX_PRECISION, size - scale + Math.max(places, 0) + 1), Math.max(places, 0));
}

const toPlaces = (rounding: 'half-up' | 'down') =>
  form('numeric int?', ([value, digits = literal(0, INT)], { name }) => {
    const { type } = value;
    const clamp = (places: number) => Math.max(-400, Math.min(400, places));
    if (isFloating(type)) {
      return strict(name, [value, digits], type, (x, places) => {
        if (!Number.isFinite(x)) return x;
        const rounded = Number(`${parseDecimal(String(x), clamp(places), rounding)}e${-clamp(places)}`);
        return type.kind === 'FLOAT' ? Math.fround(rounded) : rounded;
      });
    }
    const known = type.kind === 'DECIMAL' && digits.kind === 'literal' && digits.value !== null;
    const result = known ? roundedType(type, digits.value) : type;
    const fit = isInteger(type) ? integerWrapper(type) : bounded(result.size);
    return strict(name, [value, digits], result, (x, places) => {
      const kept = clamp(Math.min(places, type.scale));
      return fit(rescaler(kept, result.scale)(rescaler(type.scale, kept, rounding)(x)));
    });
  });

/** java.util.Random, so that a seed gives the numbers that it gives in Flink. */
function seededRandom(seed: number) {
  let state = BigInt.asUintN(48, BigInt(seed) ^ 0x5deece66dn);
  const next = (bits: number) => {
    state = BigInt.asUintN(48, state * 0x5deece66dn + 11n);
    return Number(state >> BigInt(48 - bits));
  };
  return {
    double: () => (next(26) * 2 ** 27 + next(27)) / 2 ** 53,
    below(bound: number): number {
      if ((bound & -bound) === bound) return Math.floor((bound * next(31)) / 2 ** 31);
      for (;;) {
        const drawn = next(31);
        if (drawn - (drawn % bound) + bound - 1 < 2 ** 31) return drawn % bound;
      }
    },
  };
}

/** A literal seed starts one sequence, and a column starts one for each row. */
function randomSource(seed: Expression): typeof seededRandom {
  const sequence = seed.kind === 'literal' ? seededRandom(seed.value ?? 0) : undefined;
  return (value) => sequence ?? seededRandom(value);
}

function positive(bound: number): number {
  if (bound > 0) return bound;
  throw dataError(`The bound of RAND_INTEGER is ${bound}, but must be positive.`);
}

export const volatile = (call: Call): Call => ({ ...total(call), volatile: true });
const unsignedText = (radix: number) => (value: exact.Exact) =>
  BigInt.asUintN(64, BigInt(value)).toString(radix).toUpperCase();

const OF_ONE_DOUBLE: Record<string, (x: number) => number> = {
  SQRT: Math.sqrt,
  LN: Math.log,
  LOG10: Math.log10,
  LOG2: (x) => Math.log(x) / Math.LN2,
  EXP: Math.exp,
  SIN: Math.sin,
  SINH: Math.sinh,
  COS: Math.cos,
  COSH: Math.cosh,
  TAN: Math.tan,
  TANH: Math.tanh,
  COT: (x) => 1 / Math.tan(x),
  ASIN: Math.asin,
  ACOS: Math.acos,
  ATAN: Math.atan,
  DEGREES: (x) => x * (180 / Math.PI),
  RADIANS: (x) => x * (Math.PI / 180),
};

export const MATH: Functions = {
  ...Object.fromEntries(
    ['+', '-', '*', '/', '%, MOD'].map((names) => [
      names,
      form('numeric numeric', ([a, b], site) => {
        const typed = (value: Expression, other: Expression) =>
          value.type.kind !== 'NULL' ? value : cast(value, other.type.kind === 'NULL' ? INT : other.type, site.zone);
        return arithmetic(names[0], typed(a, b), typed(b, a), site);
      }),
    ]),
  ),
  ...Object.fromEntries(Object.entries(OF_ONE_DOUBLE).map(([name, run]) => [name, simple('double', DOUBLE, run)])),
  POSITIVE: [
    form('numeric', ([value]) => value),
    form('any', ([value]) => (isInterval(value.type) ? value : undefined)),
  ],
  NEGATE: [
    form('numeric', ([value]) => signed('NEGATE', value, (x) => -x, negate)),
    form('any', ([value]) => (isInterval(value.type) ? signed('NEGATE', value, negate, negate) : undefined)),
  ],
  ABS: [
    form('numeric', ([value]) => signed('ABS', value, Math.abs, absolute)),
    form('any', ([value]) => (isInterval(value.type) ? signed('ABS', value, absolute, absolute) : undefined)),
  ],
  SIGN: form('numeric', ([value]) => {
    const one = tenTo(value.type.scale);
    return signed('SIGN', value, Math.sign, (x) => (x < 0 ? negate(one) : x > 0 ? one : 0));
  }),
  POWER: simple('double double', DOUBLE, Math.pow),
  ATAN2: simple('double double', DOUBLE, Math.atan2),
  LOG: [simple('double', DOUBLE, Math.log), simple('double double', DOUBLE, (base, x) => Math.log(x) / Math.log(base))],
  FLOOR: toWhole('floor'),
  'CEIL, CEILING': toWhole('ceiling'),
  ROUND: toPlaces('half-up'),
  TRUNCATE: toPlaces('down'),
  PI: form('', () => literal(Math.PI, DOUBLE)),
  E: form('', () => literal(Math.E, DOUBLE)),
  RAND: [
    form('', () => volatile(strict('RAND', [], DOUBLE, Math.random))),
    form('int', ([seed]) => {
      const source = randomSource(seed);
      return volatile(strict('RAND', [seed], DOUBLE, (value) => source(value).double()));
    }),
  ],
  RAND_INTEGER: [
    form('int', (args, { name }) =>
      volatile(strict(name, args, INT, (bound) => Math.floor(Math.random() * positive(bound)))),
    ),
    form('int int', (args, { name }) => {
      const source = randomSource(args[0]);
      return volatile(strict(name, args, INT, (seed, bound) => source(seed).below(positive(bound))));
    }),
  ],
  UUID: form('', () => volatile(strict('UUID', [], sized('CHAR', 36), () => randomUUID()))),
  BIN: simple('integer', STRING, unsignedText(2)),
  HEX: simple('integer', STRING, unsignedText(16)),
};
