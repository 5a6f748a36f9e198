// Comparisons, three-valued logic and conditionals.
import { invalid, type Place } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import {
  type Expression,
  inline,
  isCall,
  literal,
  nullAware,
  special,
  strict,
  total,
  TRUE,
} from '../expressions/expression.ts';
import { commonType } from '../types/coercion.ts';
import {
  BOOLEAN,
  decimal,
  DOUBLE,
  isExact,
  isNumeric,
  isPrimitive,
  isString,
  isTemporal,
  MAX_PRECISION,
  STRING,
  type Type,
  typeName,
  withNulls,
} from '../types/types.ts';
import { compareValues } from '../values/compare.ts';
import { rescaler } from '../values/exact.ts';
import { UTC } from '../values/zone.ts';
import { type CallSite, form, type Functions, unify } from './registry.ts';

const CERTAIN = withNulls(BOOLEAN, false);

/** Unlike a cast this cannot overflow, so it changes no comparison. */
function atScale(value: Expression, scale: number): Expression {
  if (value.type.scale === scale) return value;
  const [type, rescale] = [decimal(MAX_PRECISION, scale), rescaler(value.type.scale, scale)];
  if (value.kind === 'literal') return literal(value.value === null ? null : rescale(value.value), type);
  return total(strict('RESCALE', [value], type, rescale));
}

/** Brings values to one form, in which JavaScript can compare them. */
function comparable(args: Expression[], site: CallSite): Expression[] {
  const types = args.map((arg) => arg.type).filter((type) => type.kind !== 'NULL');
  const to = (type: Type, which = (_: Type) => true) =>
    args.map((arg) => (which(arg.type) ? cast(arg, type, site.zone, site.at) : arg));
  if (types.every(isExact)) {
    const scale = types.reduce((most, type) => Math.max(most, type.scale), 0);
    return args.map((arg) => atScale(arg, scale));
  }
  if (types.every(isString) || types.every((type) => isPrimitive(type) && type.kind === types[0].kind)) return args;
  const other = types.find((type) => !isString(type))!;
  if (types.some(isString) && isPrimitive(other)) {
    if (isNumeric(other) && (site.name === '=' || site.name === '<>')) {
      throw invalid(`Cannot compare ${types.map(typeName).join(' with ')}.`, site.at, 'CAST one side.');
    }
    return comparable(
      to(isTemporal(other) && other.kind !== 'DATE' ? { ...other, size: Math.max(3, other.size) } : other, isString),
      site,
    );
  }
  const common = commonType(types);
  if (!common) throw invalid(`Cannot compare ${types.map(typeName).join(' with ')}.`, site.at, 'CAST one side.');
  return to(types.every(isNumeric) && types.some((type) => type.kind === 'DECIMAL') ? DOUBLE : common);
}

const OPERATORS: Record<string, string> = { '=': '===', '<>': '!==', '<': '<', '<=': '<=', '>': '>', '>=': '>=' };

export function compare(operator: string, a: Expression, b: Expression, site: CallSite): Expression {
  const isRow = (value: Expression) => value.kind === 'call' && value.name === 'ROW';
  if (
    operator === '=' &&
    a.kind === 'call' &&
    b.kind === 'call' &&
    isRow(a) &&
    isRow(b) &&
    a.args.length === b.args.length
  ) {
    return and(a.args.map((field, index) => compare('=', field, b.args[index], site)));
  }
  const args = comparable([a, b], site);
  const symbol = OPERATORS[operator];
  return total(
    inline(operator, args, BOOLEAN, ([x, y], code) =>
      isPrimitive(args[0].type) ? `${x} ${symbol} ${y}` : `${code.constant(compareValues)}(${x}, ${y}) ${symbol} 0`,
    ),
  );
}

/** Like `=`, but two nulls are the same. */
export function same(a: Expression, b: Expression, site: CallSite): Expression {
  return nullAware('SAME', comparable([a, b], site), CERTAIN, (x, y) => compareValues(x, y) === 0);
}

function connective(name: 'AND' | 'OR', parts: readonly Expression[]): Expression {
  const decisive = name === 'OR';
  const args = parts.flatMap((part) => (part.kind === 'call' && part.name === name ? part.args : [part]));
  if (args.length <= 1) return args[0] ?? literal(!decisive, BOOLEAN);
  return total(
    special(name, args, BOOLEAN, (values, code) => {
      const [each, unknown] = [code.temporary(), code.temporary()];
      const decides = values.map(
        (value) => `(${each} = ${value}, ${unknown} ||= ${each} === null, ${each} === ${decisive})`,
      );
      return `((${unknown} = false, ${decides.join(' || ')}) ? ${decisive} : ${unknown} ? null : ${!decisive})`;
    }),
  );
}

export const and = (parts: readonly Expression[]): Expression =>
  connective(
    'AND',
    parts.filter((part) => part !== TRUE),
  );
export const or = (parts: readonly Expression[]): Expression => connective('OR', parts);

export function not(value: Expression): Expression {
  if (value.kind === 'call' && isCall(value, 'NOT')) return value.args[0];
  return total(inline('NOT', [value], BOOLEAN, ([x]) => `!${x}`));
}

const isExactly = (name: string, value: Expression, wanted: boolean | null) =>
  special(name, [value], CERTAIN, ([x]) => `(${x} === ${wanted})`);

export const isNull = (value: Expression): Expression => isExactly('IS NULL', value, null);
const isTrue = (value: Expression): Expression => isExactly('IS TRUE', value, true);

/** Takes conditions and results in turn, and last the result for when none holds. */
export function caseOf(args: readonly Expression[], at?: Place, zone = UTC): Expression {
  const isResult = (index: number) => index % 2 === 1 || index === args.length - 1;
  const results = unify(
    args.filter((_, index) => isResult(index)),
    { name: 'CASE', zone, at },
  );
  const all = args.map((arg, index) => (isResult(index) ? results[index >> 1] : arg));
  const type = withNulls(results[0].type, !results.every((result) => result.type.notNull));
  return special('CASE', all, type, (values, code) => {
    // A chain of ?: would nest as deep as the CASE is long.
    const result = code.temporary();
    const branch = (index: number) => `${values[index * 2]} === true && (${result} = ${values[index * 2 + 1]}, true)`;
    const branches = results.slice(1).map((_, index) => branch(index));
    return `(${branches.join(' || ')} ? ${result} : ${values.at(-1)})`;
  });
}

export function coalesce(args: readonly Expression[], site: CallSite): Expression {
  const all = unify(args, site);
  const type = withNulls(all[0].type, !all.some((arg) => arg.type.notNull));
  return special('COALESCE', all, type, (values) => `(${values.join(' ?? ')})`);
}

function inList([value, ...list]: Expression[], site: CallSite): Expression {
  if (list.length < 4 || !isPrimitive(value.type) || list.some((item) => item.kind !== 'literal')) {
    return or(list.map((item) => compare('=', value, item, site)));
  }
  const [probe, ...items] = comparable([value, ...list], site);
  if (items.some((item) => item.kind !== 'literal')) return or(items.map((item) => compare('=', probe, item, site)));
  const members = new Set(items.map((item) => (item.kind === 'literal' ? item.value : null)));
  return total(
    special('IN', [probe, ...items], BOOLEAN, ([x], code) => {
      const held = code.temporary();
      const missing = members.has(null) ? 'null' : 'false';
      return `((${held} = ${x}) === null ? null : ${code.constant(members)}.has(${held}) || ${missing})`;
    }),
  );
}

const between = (value: Expression, low: Expression, high: Expression, site: CallSite) =>
  and([compare('>=', value, low, site), compare('<=', value, high, site)]);

const extreme = (sign: number) =>
  form('any any*', (args, site) => {
    const all = unify(args, site);
    return total(
      strict(site.name, all, all[0].type, (...values) =>
        values.reduce((a, b) => (compareValues(a, b) * sign < 0 ? b : a)),
      ),
    );
  });

function fullTypeName(type: Type): string {
  const { kind, children, names } = type;
  const inner = (kind === 'MULTISET' ? children.slice(0, 1) : children).map(
    (child, index) => (names ? `\`${names[index]}\` ` : '') + fullTypeName(child),
  );
  return (inner.length > 0 ? `${kind}<${inner.join(', ')}>` : typeName(type)) + (type.notNull ? ' NOT NULL' : '');
}

export const LOGIC: Functions = {
  ...Object.fromEntries(
    Object.keys(OPERATORS).map((operator) => [
      operator,
      form('any any', ([a, b], site) => compare(operator, a, b, site)),
    ]),
  ),
  AND: form('boolean boolean*', (args) => and(args)),
  OR: form('boolean boolean*', (args) => or(args)),
  NOT: form('boolean', ([value]) => not(value)),
  'IS NULL': form('any', ([value]) => isNull(value)),
  'IS UNKNOWN': form('boolean', ([value]) => isNull(value)),
  'IS TRUE': form('boolean', ([value]) => isTrue(value)),
  'IS FALSE': form('boolean', ([value]) => isExactly('IS FALSE', value, false)),
  'IS DISTINCT FROM': form('any any', ([a, b], site) => not(same(a, b, site))),
  IN: form('any any any*', inList),
  BETWEEN: form('any any any', ([value, low, high], site) => between(value, low, high, site)),
  'BETWEEN SYMMETRIC': form('any any any', ([value, a, b], site) =>
    or([between(value, a, b, site), between(value, b, a, site)]),
  ),
  CASE: form('any*', (args, { at, zone }) => caseOf(args, at, zone)),
  IF: form('boolean any any', (args, { at, zone }) => caseOf(args, at, zone)),
  COALESCE: form('any any*', coalesce),
  IFNULL: form('any any', coalesce),
  NULLIF: form('any any', ([a, b], site) => caseOf([compare('=', a, b, site), literal(null, a.type), a], site.at)),
  GREATEST: extreme(1),
  LEAST: extreme(-1),
  CAST: form('any', ([value], { type, zone, at }) => {
    const result = cast(value, type!, zone, at);
    // A time attribute that is cast, even to its own type, is an ordinary column.
    return result.kind === 'column' && isTemporal(result.type)
      ? special('CAST', [result], result.type, ([x]) => x)
      : result;
  }),
  TRY_CAST: form('any', ([value], { type, zone, at }) => cast(value, type!, zone, at, true)),
  TYPEOF: form('any boolean?', ([value]) => literal(fullTypeName(value.type), STRING)),
};
