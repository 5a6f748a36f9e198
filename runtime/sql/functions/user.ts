// Functions that users write in TypeScript. They take and give values in the forms that `toStream()` uses.
import { invalid } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import { type Expression, nullAware } from '../expressions/expression.ts';
import { parseType } from '../syntax/parse.ts';
import { isAssignable } from '../types/coercion.ts';
import { arrayOf, resolveType, type Type, typeName, type Value } from '../types/types.ts';
import { exporter, importer, keepingNull } from '../values/external.ts';
import type { Aggregate } from './aggregates.ts';
import { row } from './collections.ts';
import type { CallSite } from './registry.ts';

interface Signature {
  /** SQL types, such as `STRING` or `DECIMAL(10, 2)`. */
  parameters: readonly string[];
  returns: string;
}

export interface ScalarFunction extends Signature {
  call(...args: Value[]): unknown;
}

/** `returns` is the type of one result: a ROW gives several columns. */
export interface TableFunction extends Signature {
  call(...args: Value[]): Iterable<unknown> | null | undefined;
}

/** `add`, `retract` and `merge` return the accumulator, and may change their first argument. */
export interface AggregateFunction<Accumulator = Value> extends Signature {
  create(): Accumulator;
  add(accumulator: Accumulator, ...args: Value[]): Accumulator;
  /** Needed for input that updates. */
  retract?(accumulator: Accumulator, ...args: Value[]): Accumulator;
  /** Declares that order does not matter, which makes windows faster. */
  merge?(into: Accumulator, other: Accumulator): Accumulator;
  result(accumulator: Accumulator): unknown;
}

export type UserFunction =
  | { kind: 'scalar'; bind(args: Expression[], site: CallSite): Expression }
  /** Gives an array of the results. */
  | { kind: 'table'; bind(args: Expression[], site: CallSite): Expression }
  | { kind: 'aggregate'; bind(args: Expression[], site: CallSite): Aggregate };

function signatureOf(name: string, definition: Signature, methods: string[]) {
  const missing = methods.find((method) => typeof definition?.[method as keyof Signature] !== 'function');
  if (missing || !Array.isArray(definition.parameters) || typeof definition.returns !== 'string') {
    throw invalid(`The function ${name} needs parameters, returns and ${methods.join(', ')}.`, undefined);
  }
  const parameters: Type[] = definition.parameters.map((text) => resolveType(parseType(text)));
  const type = resolveType(parseType(definition.returns));
  const exporters = parameters.map((parameter) => keepingNull(exporter(parameter)));
  return {
    type,
    exported: (values: Value[]) => values.map((value, index) => exporters[index](value)),
    imported: importer(type, `The result of ${name}`),
    fit(args: Expression[], { zone, at }: CallSite): Expression[] {
      if (args.length !== parameters.length || !args.every((arg, index) => isAssignable(arg.type, parameters[index]))) {
        const given = args.map((arg) => typeName(arg.type)).join(', ');
        throw invalid(`Cannot apply ${name} to (${given}).`, at, `It takes (${parameters.map(typeName).join(', ')}).`);
      }
      return args.map((arg, index) => cast(arg, parameters[index], zone, at));
    },
  };
}

export function scalarFunction(name: string, definition: ScalarFunction): UserFunction {
  const { type, exported, imported, fit } = signatureOf(name, definition, ['call']);
  const run = (...values: Value[]) => imported(definition.call(...exported(values)));
  return { kind: 'scalar', bind: (args, site) => nullAware(`USER ${site.name}`, fit(args, site), type, run) };
}

export function tableFunction(name: string, definition: TableFunction): UserFunction {
  const { type, exported, imported, fit } = signatureOf(name, definition, ['call']);
  const run = (...values: Value[]) => Array.from(definition.call(...exported(values)) ?? [], (each) => imported(each));
  return { kind: 'table', bind: (args, site) => nullAware(`USER ${site.name}`, fit(args, site), arrayOf(type), run) };
}

export function aggregateFunction(name: string, definition: AggregateFunction): UserFunction {
  const { type, exported, imported, fit } = signatureOf(name, definition, ['create', 'add', 'result']);
  const accumulator = {
    create: () => definition.create(),
    add: (state: Value, values: Value[]) => definition.add(state, ...exported(values)),
    retract: definition.retract && ((state: Value, values: Value[]) => definition.retract!(state, ...exported(values))),
    merge: definition.merge && ((into: Value, other: Value) => definition.merge!(into, other)),
    result: (state: Value) => imported(definition.result(state)),
  };
  return {
    kind: 'aggregate',
    bind: (args, site) => ({
      name: `USER ${site.name}`,
      value: row(fit(args, site)),
      type,
      accumulator: () => accumulator,
    }),
  };
}
