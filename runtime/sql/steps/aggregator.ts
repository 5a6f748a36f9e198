// Joins the aggregate calls of one step into one compiled aggregator.
import type { Aggregator } from '../../api/index.ts';
import { type Code, compile } from '../expressions/code.ts';
import type { Column, Expression } from '../expressions/expression.ts';
import { type Accumulator, distinctly } from '../functions/accumulators.ts';
import type { AggregateCall } from '../planning/relation.ts';
import { typeName, type Value } from '../types/types.ts';
import type { Row } from './changes.ts';
import { recordPart } from './flow.ts';
import type { Packed } from './packed.ts';

export interface RowAggregator extends Aggregator<Row, Value, Value[]> {
  retract?(state: Value, row: Row): Value;
  /** The order of the rows counts, so `merge` is right only for states that follow one another. */
  ordered: boolean;
  /** What the state means. */
  description: string;
  /** Defines the calls' columns for a record that holds a result at `path`. */
  columnsAt(path: string): [Column, Expression][];
}

function describeCall({ name, distinct, value, filter, type }: AggregateCall, input: Packed): string {
  return `${name}(${distinct ? 'distinct ' : ''}${input.describe(value)})${filter ? ` if ${input.describe(filter)}` : ''}:${typeName(type)}`;
}

export function compileAggregator(calls: readonly AggregateCall[], input: Packed, retracting: boolean): RowAggregator {
  const described = new Map(calls.map((call) => [describeCall(call, input), call]));
  const descriptions = [...described.keys()].sort();
  const parts = descriptions.map((text, index) => {
    const call = described.get(text)!;
    const plain = call.accumulator(retracting);
    // One call's state is stored as it is, which for a count saves an object.
    const slot = (state: string) => (descriptions.length === 1 ? state : `${state}.s${index}`);
    return { call, slot, accumulator: call.distinct ? distinctly(plain, call.value.type) : plain };
  });
  const all = (method: keyof Accumulator) => parts.every(({ accumulator }) => accumulator[method]);
  const invoke = (code: Code, accumulator: Accumulator, method: keyof Accumulator, args: string) =>
    `${code.constant(accumulator[method])}(${args})`;
  const update = (method: 'add' | 'retract') =>
    compile('state, row', (code) => {
      const steps = parts.map(({ call, slot, accumulator }) => {
        const value = input.read(call.value, 'row', code);
        const tests = [
          call.filter ? `${input.read(call.filter, 'row', code)} === true` : 'true',
          call.takesNulls ? 'true' : `${value} !== null`,
        ];
        return `if (${tests.join(' && ')}) ${slot('state')} = ${invoke(code, accumulator, method, `${slot('state')}, ${value}`)};`;
      });
      return `${steps.join('\n')} return state;`;
    });
  const merge = () =>
    compile('state, other', (code) => {
      const steps = parts.map(
        ({ slot, accumulator }) =>
          `${slot('state')} = ${invoke(code, accumulator, 'merge', `${slot('state')}, ${slot('other')}`)};`,
      );
      return `${steps.join('\n')} return state;`;
    });
  return {
    create: compile('', (code) => {
      const states = parts.map(({ accumulator }) => invoke(code, accumulator, 'create', ''));
      return `return ${states.length === 1 ? states[0] : `{ ${states.map((state, index) => `s${index}: ${state}`).join()} }`};`;
    }),
    add: update('add'),
    retract: retracting && all('retract') ? update('retract') : undefined,
    merge: all('merge') ? merge() : undefined,
    result: compile(
      'state',
      (code) =>
        `return [${parts.map(({ slot, accumulator }) => invoke(code, accumulator, 'result', slot('state'))).join()}];`,
    ),
    ordered: parts.some(({ accumulator }) => accumulator.ordered),
    description: descriptions.join('\n'),
    columnsAt: (path) =>
      calls.map((call) => [
        call.column,
        recordPart(`${path}[${descriptions.indexOf(describeCall(call, input))}]`, call.column.type),
      ]),
  };
}
