// GROUP BY window_start, window_end. Straight after a window function, rows are aggregated without being copied into
// each of their windows.
import { type Aggregator, tumbling, type WindowAssigner } from '../../api/index.ts';
import { unsupported } from '../errors.ts';
import { type Column, type Expression, reference } from '../expressions/expression.ts';
import { AGGREGATE_FUNCTIONS } from '../functions/aggregates.ts';
import { isNull, not } from '../functions/logic.ts';
import { type AggregateCall, callInputs, columnsReadBy, type Node, type Relation } from '../planning/relation.ts';
import { traitsOf, type Windows } from '../planning/traits.ts';
import { BOOLEAN, isPrimitive, type Value } from '../types/types.ts';
import { UTC } from '../values/zone.ts';
import { compileAggregator, type RowAggregator } from './aggregator.ts';
import { retracts, type Row } from './changes.ts';
import type { BuildContext } from './context.ts';
import { cumulate } from './cumulate.ts';
import { Flow, recordPart } from './flow.ts';
import { Packed } from './packed.ts';
import {
  assignerOf,
  boundsOfRecord,
  describeShape,
  endTellsWindow,
  keysWithin,
  lastMoment,
  startOf,
} from './windows.ts';

/** The steps down to the window function, without it, unless one of them needs the bounds of a row's windows. */
function withoutWindows(node: Relation, read: Set<Column>): { input: Relation; windows: Node<'windows'> } | undefined {
  if (node.kind === 'windows') {
    return [node.start, node.end, node.last].some((column) => read.has(column))
      ? undefined
      : { input: node.input, windows: node };
  }
  if (node.kind !== 'compute' && node.kind !== 'filter' && node.kind !== 'unnest') return undefined;
  const step =
    node.kind === 'compute'
      ? { ...node, definitions: new Map([...node.definitions].filter(([column]) => read.has(column))) }
      : node;
  const below = withoutWindows(node.input, new Set([...read, ...columnsReadBy(step)]));
  // As in Flink, a row that WHERE drops is then no part of any session.
  if (!below) return undefined;
  return { ...below, input: { ...step, input: below.input } };
}

function fitsDirectly({ shape, clock }: Windows, calls: AggregateCall[], updating: boolean): boolean {
  if (shape.kind === 'SESSION') return true;
  if (shape.kind === 'CUMULATE') return !updating && calls.every((call) => call.accumulator(false).merge);
  return shape.zone === UTC || clock === 'processing';
}

/** Without `merge` the engine keeps the rows in order, which retractions and functions such as LISTAGG need. */
function forEngine(aggregator: RowAggregator, updating: boolean): Aggregator<Row, Value, Value[] | null> {
  const { create, add, retract, merge, result, ordered } = aggregator;
  if (!updating) return { create, add, result, merge: ordered ? undefined : merge };
  return {
    create: () => ({ rows: 0, state: create() }),
    add(group, row) {
      group.state = retracts(row) ? retract!(group.state, row) : add(group.state, row);
      group.rows += retracts(row) ? -1 : 1;
      return group;
    },
    result: ({ rows, state }) => (rows > 0 ? result(state) : null),
  };
}

/** A key that the engine holds by its identity comes back as an aggregate. */
const keptKey = (column: Column): AggregateCall => ({
  ...AGGREGATE_FUNCTIONS.resolve([reference(column)], { name: 'FIRST_VALUE', zone: UTC, at: undefined }),
  column,
});

export function windowAggregate(node: Node<'aggregate'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { windows: known, updatedBy } = traitsOf(node.input);
  const windows = known!;
  const { shape, clock, start, end, last } = windows;
  const plainKeys = node.keys.filter((key) => key !== start && key !== end && key !== last);
  const calls = [
    ...node.calls.filter((call) => needed.has(call.column)),
    ...plainKeys.filter((key) => !isPrimitive(key.type)).map(keptKey),
  ];
  const read = columnsReadBy({ ...node, keys: plainKeys, calls });
  const below = withoutWindows(node.input, read);
  const direct = below && fitsDirectly(windows, calls, !!updatedBy) ? below : undefined;
  if (!direct && clock === 'processing')
    throw unsupported('This aggregation of processing-time windows', node.at, 'Group right after the window function.');

  const keyColumns = direct ? plainKeys : keysWithin(windows, node.keys);
  const stamp = !direct ? lastMoment(windows) : clock === 'event' ? reference(direct.windows.time) : undefined;
  const flow = direct
    ? context.build(direct.input, [...read, direct.windows.time])
    : context.build(node.input, [...read, start, end]);
  const input = new Packed(flow, [...keyColumns, ...callInputs(calls)], stamp);
  const keys = input.ordered(keyColumns);
  const aggregator = compileAggregator(calls, input, input.updating);
  const inEngine = (assigner: WindowAssigner<Row>) =>
    input
      .keyedBy(keys)
      .window(assigner)
      .aggregate(forEngine(aggregator, input.updating), (values, { key, window }) => ({
        key,
        start: window.start,
        end: window.end,
        values,
      }));
  const ownSlices =
    direct &&
    (shape.kind === 'CUMULATE' || (shape.kind === 'TUMBLE' && shape.zone !== UTC && aggregator.merge && !updatedBy));
  const state = `${describeShape(shape)} ${clock} ${direct ? 'direct' : 'assigned'} by ${input.describeAll(keys)}\n${aggregator.description}`;
  const origin = context.operators.stateful('WindowAggregate', [input], state, '', () =>
    ownSlices
      ? cumulate(input.keyedBy(keys), shape, clock, aggregator)
      : inEngine(direct ? assignerOf(shape, clock) : tumbling(1)),
  );

  const keyPart = (column: Column): [Column, Expression] => {
    const index = keys.findIndex((key) => input.describe(key) === input.describe(column));
    return [column, recordPart(keys.length > 1 ? `r.key[${index}]` : 'r.key', column.type)];
  };
  const columns = [
    ...boundsOfRecord(windows, ownSlices ? UTC : shape.zone),
    ...(!direct && endTellsWindow(shape) ? [[start, startOf(windows)] as const] : []),
    ...keyColumns.map(keyPart),
    ...aggregator.columnsAt('r.values'),
  ];
  const result = new Flow(origin, columns, false, [lastMoment(windows), reference(last)]);
  return input.updating ? result.filter(not(isNull(recordPart('r.values', BOOLEAN)))) : result;
}
