import { dataError, invalid } from '../errors.ts';
import { cast, converter, integerWrapper } from '../expressions/cast.ts';
import { evaluateConstant } from '../expressions/code.ts';
import { columnsIn, type Expression, literal, nullAware, strict } from '../expressions/expression.ts';
import {
  arrayOf,
  BIGINT,
  BOOLEAN,
  decimal,
  DOUBLE,
  isFloating,
  isInteger,
  MAX_PRECISION,
  multisetOf,
  sized,
  STRING,
  type Type,
  type Value,
  withNulls,
} from '../types/types.ts';
import { compareValues, identityOf } from '../values/compare.ts';
import { add, bounded, divide, type Exact, subtract } from '../values/exact.ts';
import { objectText } from '../values/json.ts';
import { UTC } from '../values/zone.ts';
import { type Accumulator, extreme, keeping, overBag, overList } from './accumulators.ts';
import { row } from './collections.ts';
import { arrayText, asJson } from './json.ts';
import { decimalOperation } from './math.ts';
import { type CallSite, constantOf, form, Registry } from './registry.ts';

export interface Aggregate {
  /** With `value` it says what the state means. State ids are made of it. */
  name: string;
  /** Several arguments are packed into one row. */
  value: Expression;
  type: Type;
  /** Otherwise a row whose value is NULL is passed over. */
  takesNulls?: boolean;
  accumulator(retracting: boolean): Accumulator;
}

/** Flink declares this length, but does not keep to it. */
const JSON_TEXT = sized('VARCHAR', 2000);

const COUNTER: Accumulator<number> = {
  create: () => 0,
  add: (count) => count + 1,
  retract: (count) => count - 1,
  merge: (a, b) => a + b,
  result: (count) => count,
};

function count([value = literal(true, BOOLEAN)]: Expression[]): Aggregate {
  return { name: 'COUNT', value, type: withNulls(BIGINT, false), accumulator: () => COUNTER };
}

function totalling(
  type: Type,
  finish: (sum: Value, count: number) => Value,
): Accumulator<{ sum: Value; count: number }> {
  const plus = isFloating(type) ? (a: number, b: number) => a + b : add;
  const minus = isFloating(type) ? (a: number, b: number) => a - b : subtract;
  return {
    create: () => ({ sum: 0, count: 0 }),
    add: (state, value) => ((state.sum = plus(state.sum, value)), state.count++, state),
    retract: (state, value) => ((state.sum = minus(state.sum, value)), state.count--, state),
    merge: (into, other) => ((into.sum = plus(into.sum, other.sum)), (into.count += other.count), into),
    result: ({ sum, count }) => (count === 0 ? null : finish(sum, count)),
  };
}

const floatingFit = (type: Type) => (type.kind === 'FLOAT' ? Math.fround : (value: number) => value);

export function sum(value: Expression): Aggregate {
  const input = withNulls(value.type);
  const type = input.kind === 'DECIMAL' ? decimal(MAX_PRECISION, input.scale) : input;
  const fit: (sum: Value) => Value = isFloating(type)
    ? floatingFit(type)
    : isInteger(type)
      ? integerWrapper(type)
      : bounded(type.size);
  return { name: 'SUM', value, type, accumulator: () => totalling(type, fit) };
}

const meanType = (input: Type) =>
  input.kind === 'DECIMAL' ? decimal(MAX_PRECISION, Math.max(6, input.scale)) : withNulls(input);

function average(value: Expression): Aggregate {
  const type = meanType(value.type);
  const mean = isFloating(type)
    ? (total: number, rows: number) => floatingFit(type)(total / rows)
    : isInteger(type)
      ? (total: Exact, rows: number) => divide(total, rows)
      : decimalOperation('/', value.type, BIGINT, type);
  return { name: 'AVG', value, type, accumulator: () => totalling(type, mean) };
}

/** Welford's method, which loses no digits to large means. */
const spread = (sample: boolean, root: boolean) =>
  form<Aggregate>('numeric', ([input], { name }) => {
    const type = meanType(input.type);
    const fit = converter(DOUBLE, type, UTC)!;
    type State = { count: number; mean: number; squares: number };
    const merge = (into: State, other: State) => {
      const [rows, gap] = [into.count + other.count, other.mean - into.mean];
      if (rows === 0) return { count: 0, mean: 0, squares: 0 };
      into.squares += other.squares + (gap * gap * into.count * other.count) / rows;
      into.mean += (gap * other.count) / rows;
      into.count = rows;
      return into;
    };
    const accumulator: Accumulator<State> = {
      create: () => ({ count: 0, mean: 0, squares: 0 }),
      add: (state, mean) => merge(state, { count: 1, mean, squares: 0 }),
      retract: (state, mean) => merge(state, { count: -1, mean, squares: 0 }),
      merge,
      result({ count: rows, squares }) {
        if (rows <= Number(sample)) return null;
        const variance = Math.max(squares, 0) / (rows - Number(sample));
        return fit(root ? Math.sqrt(variance) : variance);
      },
    };
    return { name, value: cast(input, DOUBLE, UTC), type, accumulator: () => accumulator };
  });

const bound = (sign: number) =>
  form<Aggregate>('any', ([value], { name }) => {
    if (value.type.children.length > 0) return undefined;
    return {
      name,
      value,
      type: withNulls(value.type),
      accumulator: (retracting) => extreme(sign, value.type, retracting),
    };
  });

const edge = (last: boolean) =>
  form<Aggregate>('any', ([value], { name }) => ({
    name,
    value,
    type: withNulls(value.type),
    accumulator: (retracting) =>
      retracting
        ? overList((values) => values.at(last ? -1 : 0) ?? null)
        : keeping((kept, next) => (last ? next : kept), true),
  }));

export function singleValue(value: Expression): Aggregate {
  const only = (values: Value[]) => {
    if (values.length > 1)
      throw dataError('A scalar subquery gave more than one row.', 'Aggregate it, or add LIMIT 1.');
    return values[0] ?? null;
  };
  return {
    name: 'SINGLE_VALUE',
    value,
    type: withNulls(value.type),
    takesNulls: true,
    accumulator: () => overList(only),
  };
}

function percentileOf(entries: [Value[], number][], fraction: number): number {
  const weighted = entries
    .map(([[value, weight], times]) => [value, weight * times])
    .sort(([a], [b]) => compareValues(a, b));
  const position = (weighted.reduce((all, [, weight]) => all + weight, 0) - 1) * fraction;
  const at = (rank: number) => weighted.find(([, weight]) => (rank -= weight) < 0)![0];
  const [low, high] = [at(Math.floor(position)), at(Math.ceil(position))];
  return low + (high - low) * (position % 1);
}

function percentile([input, wanted, weight = literal(1, BIGINT)]: Expression[], site: CallSite): Aggregate {
  const many = wanted.type.kind === 'ARRAY';
  const type = many ? arrayOf(DOUBLE) : DOUBLE;
  const fractions =
    columnsIn([wanted]).size === 0 ? [evaluateConstant(cast(wanted, type, UTC, site.at))].flat() : [NaN];
  if (!fractions.every((each) => each !== null && each >= 0 && each <= 1))
    throw invalid('PERCENTILE takes constants from 0 to 1.', site.at);
  const pair = row([input, weight]).type;
  return {
    name: `PERCENTILE ${fractions}`,
    value: strict('WEIGHTED', [input, weight], pair, (value, times) => (times > 0 ? [value, Number(times)] : null)),
    type,
    accumulator: () =>
      overBag(pair, (entries) => {
        if (entries.length === 0 || fractions.length === 0) return null;
        const results = fractions.map((fraction) => percentileOf(entries, fraction));
        return many ? results : results[0];
      }),
  };
}

/** LAG keeps the last `offset + 1` values, and its result is the oldest of them. */
function lag([value, offset, fallback]: Expression[], site: CallSite): Aggregate {
  const distance: number = offset ? constantOf(offset, 'The offset', site) : 1;
  if (distance < 0) throw invalid('The offset of LAG cannot be negative.', site.at);
  const type = withNulls(value.type.kind === 'CHAR' ? STRING : value.type);
  const pair = row([value, fallback ? cast(fallback, type, site.zone, site.at) : literal(null, type)]);
  const accumulator: Accumulator<Value[][]> = {
    create: () => [],
    add: (recent, next) => (recent.push(next) > distance + 1 && recent.shift(), recent),
    result: (recent) => (recent.length > distance ? recent[0][0] : recent.at(-1)![1]),
    ordered: true,
  };
  return { name: `LAG ${distance}`, value: pair, type, accumulator: () => accumulator };
}

const listing = (
  name: string,
  value: Expression,
  type: Type,
  takesNulls: boolean,
  result: (values: Value[]) => Value,
): Aggregate => ({
  name,
  value,
  type,
  takesNulls,
  accumulator: () => overList(result),
});

function objectOf(pairs: Value[][]): string {
  const entries = new Map(pairs as [string, string][]);
  if (entries.size < pairs.length) throw dataError('JSON_OBJECTAGG was given one key twice.');
  return objectText(entries, true);
}

export const AGGREGATE_FUNCTIONS = new Registry<Aggregate>({
  COUNT: form('any?', count),
  SUM: form('numeric', ([value]) => sum(value)),
  AVG: form('numeric', ([value]) => average(value)),
  MIN: bound(-1),
  MAX: bound(1),
  STDDEV_POP: spread(false, true),
  'STDDEV_SAMP, STDDEV': spread(true, true),
  VAR_POP: spread(false, false),
  'VAR_SAMP, VARIANCE': spread(true, false),
  FIRST_VALUE: edge(false),
  LAST_VALUE: edge(true),
  SINGLE_VALUE: form('any', ([value]) => singleValue(value)),
  PERCENTILE: form('double any integer?', percentile),
  LAG: form('any int? any?', lag),
  LISTAGG: form('string string?', ([value, separator], site) => {
    const mark = separator ? constantOf(separator, 'The separator', site) : ',';
    return listing(`LISTAGG ${identityOf(mark)}`, value, STRING, false, (values) =>
      values.length ? values.join(mark) : null,
    );
  }),
  ARRAY_AGG: form('any', ([value], { name }) =>
    listing(name, value, arrayOf(value.type), true, (values) => (values.length ? [...values] : null)),
  ),
  COLLECT: form('any', ([value], { name }) => ({
    name,
    value,
    type: multisetOf(value.type),
    accumulator: () => overBag(value.type, (entries) => new Map(entries)),
  })),
  JSON_ARRAYAGG: form('symbol any', ([onNull, value], site) => {
    const mode = constantOf(onNull, 'ON NULL', site);
    return listing(`${site.name} ${mode}`, asJson(value), JSON_TEXT, true, (texts) => arrayText(texts, mode));
  }),
  JSON_OBJECTAGG: form('symbol string any', ([onNull, key, value], { name }) => {
    const pair = nullAware('JSON PAIR', [onNull, key, asJson(value)], row([key, key]).type, (mode, label, text) => {
      if (label === null) throw dataError('A key of JSON_OBJECTAGG is NULL.');
      return text === null && mode !== 'NULL ON NULL' ? null : [label, text ?? 'null'];
    });
    return listing(name, pair, JSON_TEXT, false, objectOf);
  }),
});
