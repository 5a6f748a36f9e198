// OVER, and ORDER BY time. Both wait for the watermark and then take the rows in the order of their times.
import type { Collector, DataStream, Handlers, KeyedStream, ProcessContext } from '../../api/index.ts';
import { type Column, reference } from '../expressions/expression.ts';
import { callInputs, columnsReadBy, type Node, sortColumns } from '../planning/relation.ts';
import { type Clock, traitsOf } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import { compareValues, upperBound } from '../values/compare.ts';
import { compileAggregator, type RowAggregator } from './aggregator.ts';
import { DELETE, INSERT, retracts, type Row, UPDATE_AFTER, UPDATE_BEFORE } from './changes.ts';
import { type BuildContext, carriedFrom } from './context.ts';
import { Flow, recordPart } from './flow.ts';
import { Packed } from './packed.ts';
import { countUpTo, findSorted, insertByTime, type Timed } from './sorted.ts';

/** `take` gets the rows of one time together. It is called without any for a timer that it has set itself. */
function inTimeOrder(
  ctx: ProcessContext<Value>,
  clock: Clock,
  take: (rows: Row[], time: number, out: Collector<Value>) => void,
): Handlers<Row, Value> {
  const waiting = ctx.state.value<Timed[]>('waiting');
  return {
    element(row, out) {
      if (clock === 'processing') return take([row], ctx.now(), out);
      const time = ctx.timestamp;
      if (time <= ctx.watermark) return ctx.countLate();
      const sorted = waiting.get() ?? [];
      insertByTime(sorted, { time, row });
      waiting.set(sorted);
      ctx.timers.eventTime(time);
    },
    timer(time, out) {
      const sorted = waiting.get() ?? [];
      const due = sorted.splice(0, countUpTo(sorted, time)).map((item) => item.row);
      if (sorted.length === 0) waiting.clear();
      take(due, time, out);
    },
  };
}

interface Partition {
  state: Value;
  /** Kept only for a bounded frame. */
  frame: Timed[];
  rows: number;
  times: number;
}

function overTime(
  rows: KeyedStream<Row, Value>,
  node: Node<'over'>,
  clock: Clock,
  aggregator: RowAggregator,
  ttl?: number,
): DataStream<Value> {
  const { unit, extent } = node;
  const { create, add, retract, result } = aggregator;
  const expires = unit === 'range' && extent < Infinity;
  const slide = (partition: Partition, incoming: Row[], time: number) => {
    for (const row of incoming) partition.state = add(partition.state, row);
    if (extent === Infinity) return;
    const { frame } = partition;
    for (const row of incoming) frame.push({ time, row });
    const gone = frame.splice(
      0,
      unit === 'rows' ? Math.max(0, frame.length - extent - 1) : countUpTo(frame, time - extent - 1),
    );
    if (retract) partition.state = gone.reduce((state, { row }) => retract(state, row), partition.state);
    else if (gone.length > 0) partition.state = frame.reduce((state, { row }) => add(state, row), create());
  };
  return rows.process((ctx) => {
    const partitions = ctx.state.value<Partition>('partition', { ttl: expires ? undefined : ttl });
    const expireAt = clock === 'event' ? ctx.timers.eventTime : ctx.timers.processingTime;
    return inTimeOrder(ctx, clock, (peers, time, out) => {
      const partition = partitions.get() ?? { state: create(), frame: [], rows: 0, times: 0 };
      if (peers.length === 0) {
        if (expires && (partition.frame.at(-1)?.time ?? -Infinity) + extent < time) partitions.clear();
        return;
      }
      partition.times++;
      for (const group of unit === 'rows' ? peers.map((row) => [row]) : [peers]) {
        slide(partition, group, time);
        const rank = node.rank?.name === 'DENSE_RANK' ? partition.times : partition.rows + 1;
        for (const row of group) out.collect({ row, values: result(partition.state), rank });
        partition.rows += group.length;
      }
      partitions.set(partition);
      if (expires) expireAt(time + extent + 1);
    });
  });
}

/** Ordered by an ordinary column, a row changes the results of all that come after it. */
function overValues(
  rows: KeyedStream<Row, Value>,
  node: Node<'over'>,
  input: Packed,
  aggregator: RowAggregator,
  ttl?: number,
): DataStream<Value> {
  const [compare, identity] = [input.comparator(node.order), input.identity()];
  const resultsOf = (sorted: Row[]) => {
    const results: Value[][] = [];
    let state = aggregator.create();
    let groups = 0;
    sorted.forEach((row, index) => {
      state = aggregator.add(state, row);
      if (node.unit === 'range' && index + 1 < sorted.length && compare(row, sorted[index + 1]) === 0) return;
      const rank = !node.rank ? 0 : node.rank.name === 'DENSE_RANK' ? ++groups : results.length + 1;
      while (results.length <= index) results.push([aggregator.result(state), rank]);
    });
    return results;
  };
  return rows.process((ctx) => {
    const state = ctx.state.value<Row[]>('rows', { ttl });
    return {
      element(row: Row, out) {
        const emit = (k: number, of: Row, [values, rank]: Value[]) => out.collect({ k, row: of, values, rank });
        const sorted = state.get() ?? [];
        const coming = !retracts(row);
        const index = coming ? upperBound(sorted, row, compare) : findSorted(sorted, row, compare, identity);
        if (index < 0) return;
        const [old, fresh] = [
          resultsOf(sorted),
          resultsOf(coming ? sorted.toSpliced(index, 0, row) : sorted.toSpliced(index, 1)),
        ];
        emit(coming ? INSERT : DELETE, row, (coming ? fresh : old).splice(index, 1)[0]);
        if (!coming) sorted.splice(index, 1);
        sorted.forEach((other, at) => {
          if (compareValues(old[at], fresh[at]) === 0) return;
          emit(UPDATE_BEFORE, other, old[at]);
          emit(UPDATE_AFTER, other, fresh[at]);
        });
        if (coming) sorted.splice(index, 0, row);
        if (sorted.length > 0) state.set(sorted);
        else state.clear();
      },
    };
  });
}

export function over(node: Node<'over'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { strategy, updatedBy } = traitsOf(node);
  const clock = strategy?.name === 'OverAggregate' ? strategy.clock : undefined;
  const calls = node.calls.filter((call) => needed.has(call.column));
  const carried = carriedFrom(node.input, needed);
  const flow = context.build(node.input, [...carried, ...columnsReadBy({ ...node, calls })]);
  const stamp = clock === 'event' ? reference(node.order[0].column) : undefined;
  const input = new Packed(
    flow,
    [...carried, ...node.partition, ...callInputs(calls), ...(clock ? [] : sortColumns(node.order))],
    stamp,
  );
  const keys = input.ordered(node.partition);
  const aggregator = compileAggregator(calls, input, node.extent < Infinity);
  const frame = `${node.unit} ${node.extent} ${clock ?? input.describeOrder(node.order)} ${node.rank?.name ?? ''}`;
  const state = `by ${input.describeAll(keys)} ${frame}\n${aggregator.description}`;
  const { ttl } = context;
  const origin = context.operators.stateful('OverAggregate', [input], state, `ttl ${ttl}`, () =>
    clock
      ? overTime(input.keyedBy(keys), node, clock, aggregator, ttl)
      : overValues(input.keyedBy(keys), node, input, aggregator, ttl),
  );
  const rank = node.rank ? [[node.rank.column, recordPart('r.rank', node.rank.column.type)] as const] : [];
  return new Flow(
    origin,
    [...input.columnsAt('r.row', carried), ...aggregator.columnsAt('r.values'), ...rank],
    !!updatedBy,
    stamp && [stamp],
  );
}

export function sortByTime(node: Node<'sort'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const [{ column }, ...rest] = node.order;
  const clock = traitsOf(node).times.get(column)!;
  const carried = carriedFrom(node.input, needed);
  const stamp = clock === 'event' ? reference(column) : undefined;
  const input = new Packed(
    context.build(node.input, [...carried, ...sortColumns(node.order)]),
    [...carried, ...sortColumns(rest)],
    stamp,
  );
  const compare = input.comparator(rest);
  const origin = context.operators.stateful('Sort', [input], clock, input.describeOrder(rest), () =>
    input
      .keyedBy([])
      .process((ctx) =>
        inTimeOrder(ctx, clock, (rows, _, out) => rows.sort(compare).forEach((row) => out.collect({ row }))),
      ),
  );
  return new Flow(origin, input.columnsAt('r.row', carried), false, stamp && [stamp]);
}
