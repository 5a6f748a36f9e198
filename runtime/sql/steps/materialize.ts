// For a table whose key is not the query's. Several of the query's rows may then have one key, or a key's changes may
// arrive by different paths. So all the live rows of a key are kept, and the table gets the newest.
import { type Column, type Expression, reference } from '../expressions/expression.ts';
import { DELETE, retracts, type Row, UPDATE_AFTER } from './changes.ts';
import type { BuildContext } from './context.ts';
import { Flow } from './flow.ts';
import { Packed } from './packed.ts';

export function materialize<C extends Column>(
  flow: Flow,
  values: Map<C, Expression>,
  key: C[],
  context: BuildContext,
): { flow: Flow; values: Map<C, Expression> } {
  // The table's own columns may be in use below, where the query reads that table too.
  const own = new Map([...values].map(([column, { type }]) => [column, { name: column.name, type }]));
  const columns = [...own.values()];
  const input = new Packed(flow.define([...values].map(([column, value]) => [own.get(column)!, value])), columns);
  const keys = input.ordered(key.map((column) => own.get(column)!));
  const identity = input.identity();
  const { ttl } = context;
  const origin = context.operators.stateful(
    'UpsertMaterialize',
    [input],
    `by ${input.describeAll(keys)}`,
    `ttl ${ttl}`,
    () =>
      input.keyedBy(keys).process((ctx) => {
        const state = ctx.state.value<Row[]>('rows', { ttl });
        return {
          element(row: Row, out) {
            const live = state.get() ?? [];
            if (retracts(row)) {
              const wanted = identity(row);
              const index = live.findIndex((each) => identity(each) === wanted);
              if (index < 0) return;
              live.splice(index, 1);
              if (index === live.length)
                out.collect(live.length > 0 ? { k: UPDATE_AFTER, row: live.at(-1) } : { k: DELETE, row });
            } else {
              live.push(row);
              out.collect({ k: UPDATE_AFTER, row });
            }
            if (live.length > 0) state.set(live);
            else state.clear();
          },
        };
      }),
  );
  return {
    flow: new Flow(origin, input.columnsAt('r.row', columns), true),
    values: new Map([...own].map(([column, each]) => [column, reference(each)])),
  };
}
