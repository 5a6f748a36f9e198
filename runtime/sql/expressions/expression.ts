// Typed expressions. A column is an object whose identity counts, so a plan can be rearranged without renumbering.
import { BOOLEAN, type Field, type Type, typeName, type Value, withNulls } from '../types/types.ts';
import { identityOf } from '../values/compare.ts';
import type { Code } from './code.ts';

export type Column = Readonly<Field>;

export interface Call {
  kind: 'call';
  /** With the type and the arguments it says what the call means. State ids are made of it, so it never changes. */
  name: string;
  args: readonly Expression[];
  type: Type;
  /** Gives JavaScript for the call from that of its arguments, none of which it may evaluate twice. */
  emit(args: string[], code: Code): string;
  /** Its result is not decided by its arguments. */
  volatile?: boolean;
  /** It is NULL whenever an argument is. */
  strict?: boolean;
}

export interface Literal {
  kind: 'literal';
  value: Value;
  type: Type;
}

export type Expression = Call | Literal | { kind: 'column'; column: Column; type: Type };

export const literal = (value: Value, type: Type): Literal => ({
  kind: 'literal',
  value,
  type: withNulls(type, value === null),
});
export const reference = (column: Column): Expression => ({ kind: 'column', column, type: column.type });
export const columnOf = (value: Expression): Column | undefined => (value.kind === 'column' ? value.column : undefined);
export const isCall = (value: Expression, ...names: string[]): value is Call & { name: string & {} } =>
  value.kind === 'call' && names.includes(value.name);
export const TRUE = literal(true, BOOLEAN);

export function special(name: string, args: readonly Expression[], type: Type, emit: Call['emit']): Call {
  return { kind: 'call', name, args, type, emit };
}

/** NULL if any argument is. `write` may use each argument as often as it likes. */
export function inline(
  name: string,
  args: readonly Expression[],
  type: Type,
  write: (args: string[], code: Code) => string,
): Call {
  const emit: Call['emit'] = (values, code) => {
    const nullTests: string[] = [];
    const present = values.map((value) => code.present(value, nullTests));
    return `(${nullTests.join(' || ') || 'false'} ? null : ${write(present, code)})`;
  };
  return { ...special(name, args, withNulls(type), emit), strict: true };
}

export type Implementation = (...values: Value[]) => Value;

/** NULL if any argument is. */
export function strict(name: string, args: readonly Expression[], type: Type, run: Implementation): Call {
  return inline(name, args, type, (values, code) => `${code.constant(run)}(${values.join()})`);
}

/** `run` is given the nulls too. */
export function nullAware(name: string, args: readonly Expression[], type: Type, run: Implementation): Call {
  return special(name, args, type, (values, code) => `${code.constant(run)}(${values.join()})`);
}

/** For a call that is NULL only if an argument is. */
export function total(call: Call): Call {
  return { ...call, type: withNulls(call.type, !call.args.every((arg) => arg.type.notNull)) };
}

export function some(value: Expression, test: (part: Expression) => boolean): boolean {
  return test(value) || (value.kind === 'call' && value.args.some((arg) => some(arg, test)));
}

export const isVolatile = (value: Expression): boolean =>
  some(value, (part) => part.kind === 'call' && !!part.volatile);

export function columnsIn(values: readonly Expression[], found = new Set<Column>()): Set<Column> {
  for (const value of values) {
    if (value.kind === 'column') found.add(value.column);
    else if (value.kind === 'call') columnsIn(value.args, found);
  }
  return found;
}

/** Replaces the outermost parts for which `replace` gives something. */
export function rewrite(value: Expression, replace: (part: Expression) => Expression | undefined): Expression {
  const replaced = replace(value);
  if (replaced || value.kind !== 'call') return replaced ?? value;
  const args = value.args.map((arg) => rewrite(arg, replace));
  return args.every((arg, index) => arg === value.args[index]) ? value : { ...value, args };
}

export function substitute(value: Expression, by: ReadonlyMap<Column, Expression>): Expression {
  return rewrite(value, (part) => (part.kind === 'column' ? by.get(part.column) : undefined));
}

export function sameExpression(a: Expression, b: Expression): boolean {
  if (a === b) return true;
  if (a.kind === 'column' || b.kind === 'column') return columnOf(a) === columnOf(b);
  if (typeName(a.type) !== typeName(b.type)) return false;
  if (a.kind === 'literal') return b.kind === 'literal' && identityOf(a.value) === identityOf(b.value);
  if (b.kind !== 'call' || a.name !== b.name || a.args.length !== b.args.length) return false;
  return a.args.every((arg, index) => sameExpression(arg, b.args[index]));
}

export function conjuncts(condition: Expression): Expression[] {
  if (condition.kind === 'literal' && condition.value === true) return [];
  return condition.kind === 'call' && condition.name === 'AND' ? condition.args.flatMap(conjuncts) : [condition];
}
