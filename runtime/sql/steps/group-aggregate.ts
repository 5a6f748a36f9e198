// GROUP BY without a window: each row that changes a group's result takes back the old one.
import type { Column } from '../expressions/expression.ts';
import { callInputs, columnsReadBy, type Node } from '../planning/relation.ts';
import type { Value } from '../types/types.ts';
import { compareValues } from '../values/compare.ts';
import { compileAggregator } from './aggregator.ts';
import { DELETE, INSERT, retracts, type Row, UPDATE_AFTER, UPDATE_BEFORE } from './changes.ts';
import type { BuildContext } from './context.ts';
import { Flow } from './flow.ts';
import { Packed } from './packed.ts';

export function groupAggregate(node: Node<'aggregate'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const calls = node.calls.filter((call) => needed.has(call.column));
  const flow = context.build(node.input, columnsReadBy({ ...node, calls }));
  const input = new Packed(flow, [...node.keys, ...callInputs(calls)]);
  const keys = input.ordered(node.keys);
  const { create, add, retract, result, description, columnsAt } = compileAggregator(calls, input, input.updating);
  const ttl = (node.ttl ?? context.ttl) || undefined;
  const state = `by ${input.describeAll(keys)}\n${description}`;
  const origin = context.operators.stateful('GroupAggregate', [input], state, `ttl ${ttl}`, () =>
    input.keyedBy(keys).process((ctx) => {
      const groups = ctx.state.value<{ rows: number; state: Value }>('group', { ttl });
      return {
        element(row: Row, out) {
          const group = groups.get() ?? { rows: 0, state: create() };
          const removes = retracts(row);
          // Its group has expired.
          if (removes && group.rows === 0) return;
          const before = group.rows > 0 ? result(group.state) : undefined;
          group.state = removes ? retract!(group.state, row) : add(group.state, row);
          group.rows += removes ? -1 : 1;
          if (group.rows === 0) {
            groups.clear();
            return out.collect({ k: DELETE, row, values: before });
          }
          groups.set(group);
          const values = result(group.state);
          // With a TTL even an unchanged result goes on, so that the state after this step does not expire first.
          if (before && !ttl && compareValues(before, values) === 0) return;
          if (before) out.collect({ k: UPDATE_BEFORE, row, values: before });
          out.collect({ k: before ? UPDATE_AFTER : INSERT, row, values });
        },
      };
    }),
  );
  return new Flow(origin, [...input.columnsAt('r.row', node.keys), ...columnsAt('r.values')], true);
}
