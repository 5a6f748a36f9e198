// Top-N, window Top-N, deduplication and LIMIT. Each emits `{ k, row, rank }`.
import { type Aggregator, type Collector, type DataStream, type KeyedStream, tumbling } from '../../api/index.ts';
import { type Column, reference } from '../expressions/expression.ts';
import { type Node, sortColumns } from '../planning/relation.ts';
import { type Strategy, traitsOf } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import { upperBound } from '../values/compare.ts';
import { DELETE, INSERT, retracts, type Row, UPDATE_AFTER, UPDATE_BEFORE } from './changes.ts';
import { type BuildContext, carriedFrom } from './context.ts';
import { flattened, Flow, recordPart } from './flow.ts';
import { type Comparator, Packed } from './packed.ts';
import { findSorted } from './sorted.ts';
import { keysWithin, lastMoment } from './windows.ts';

type Rows = KeyedStream<Row, Value>;
type Top = Node<'top'>;

export function replaceRow(out: Collector<Value>, before: Row | undefined, after: Row | undefined, rank = 1): void {
  if (before) out.collect({ k: after ? UPDATE_BEFORE : DELETE, row: before, rank });
  if (after) out.collect({ k: before ? UPDATE_AFTER : INSERT, row: after, rank });
}

/** Rows that update are all kept, since any of them may come back into the top. */
function topN(
  rows: Rows,
  { first, last, order }: Top,
  input: Packed,
  showsRank: boolean,
  ttl?: number,
): DataStream<Value> {
  const [compare, identity] = [input.comparator(order), input.identity()];
  /** `all` holds the row at `index`, which is coming or going. */
  const announce = (out: Collector<Value>, all: Row[], index: number, coming: boolean) => {
    const from = Math.max(index, first - 1);
    if (from >= last || from >= all.length) return;
    if (showsRank || first === last) {
      for (let at = from; at < Math.min(last, all.length); at++) {
        replaceRow(out, all[coming ? at + 1 : at], all[coming ? at : at + 1], at + 1);
      }
      return;
    }
    replaceRow(out, all[coming ? last : from], undefined);
    replaceRow(out, undefined, all[coming ? from : last]);
  };
  return rows.process((ctx) => {
    const state = ctx.state.value<Row[]>('rows', { ttl });
    return {
      element(row: Row, out) {
        const sorted = state.get() ?? [];
        const coming = !retracts(row);
        const index = coming ? upperBound(sorted, row, compare) : findSorted(sorted, row, compare, identity);
        if (index < 0 || (index >= last && !input.updating)) return;
        if (coming) sorted.splice(index, 0, row);
        announce(out, sorted, index, coming);
        if (!coming) sorted.splice(index, 1);
        else if (!input.updating && sorted.length > last) sorted.pop();
        if (sorted.length > 0) state.set(sorted);
        else state.clear();
      },
    };
  });
}

/** Emits an array for each window. */
function windowTopN(rows: Rows, { first, last, order, ties }: Top, input: Packed): DataStream<Value> {
  const compare = input.comparator(order);
  const addTied = (best: Row[], row: Row) => {
    const place = best.length === 0 ? -1 : compare(row, best[0]);
    if (place === 0) best.push(row);
    return place < 0 ? [row] : best;
  };
  const addRanked = (best: Row[], row: Row) => {
    if (best.length >= last && (last < 1 || compare(row, best[last - 1]) >= 0)) return best;
    best.splice(upperBound(best, row, compare), 0, row);
    if (best.length > last) best.pop();
    return best;
  };
  const add = ties ? addTied : addRanked;
  const best: Aggregator<Row, Row[], Row[]> = {
    create: () => [],
    add,
    merge: (into, other) => other.reduce(add, into),
    result: (all) => all,
  };
  return rows
    .window(tumbling(1))
    .aggregate(best, (all) => all.slice(first - 1).map((row, index) => ({ row, rank: first + index })));
}

function deduplicate(
  rows: Rows,
  { clock, keepsLast }: Extract<Strategy, { name: 'Deduplicate' }>,
  breakTie: Comparator,
  ttl?: number,
): DataStream<Value> {
  return rows.process((ctx) => {
    // A first row is dropped from the state once it is out.
    const state = ctx.state.value<{ row: Row | null; time: number }>('kept', { ttl });
    return {
      element(row: Row, out) {
        const kept = state.get();
        const time = clock === 'event' ? ctx.timestamp : 0;
        if (keepsLast) {
          if (kept && time < kept.time) return;
          replaceRow(out, kept?.row ?? undefined, row);
          state.set({ row, time });
        } else if (clock === 'processing') {
          if (kept) return;
          replaceRow(out, undefined, row);
          state.set({ row: null, time });
        } else if (time < ctx.watermark) {
          ctx.countLate();
        } else if (!kept || (kept.row && (time - kept.time || breakTie(row, kept.row)) < 0)) {
          state.set({ row, time });
          ctx.timers.eventTime(time);
        }
      },
      timer(time, out) {
        const row = state.get()?.row;
        if (!row) return;
        replaceRow(out, undefined, row);
        state.set({ row: null, time });
      },
    };
  });
}

function limit(rows: Rows, { first, last }: Top): DataStream<Value> {
  return rows.process((ctx) => {
    const seen = ctx.state.value<number>('seen');
    return {
      element(row: Row, out) {
        const rank = (seen.get() ?? 0) + 1;
        if (rank > last) return;
        seen.set(rank);
        if (rank >= first) replaceRow(out, undefined, row, rank);
      },
    };
  });
}

export function top(node: Top, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { strategy, windows, updatedBy } = traitsOf(node);
  const { name } = strategy!;
  const { order, rank } = node;
  const carried = carriedFrom(node.input, needed);
  const flow = context.build(node.input, [...carried, ...node.partition, ...sortColumns(order)]);
  const byTime = strategy?.name === 'Deduplicate' ? strategy : undefined;
  const partition = name === 'WindowTopN' ? keysWithin(windows!, node.partition) : node.partition;
  const stamp =
    name === 'WindowTopN' ? lastMoment(windows!) : byTime?.clock === 'event' ? reference(order[0].column) : undefined;
  const input = new Packed(flow, [...carried, ...partition, ...sortColumns(order.slice(byTime ? 1 : 0))], stamp);
  const keys = input.ordered(partition);
  const showsRank = rank !== undefined && needed.has(rank);
  const kept = byTime
    ? `${byTime.keepsLast ? 'last' : 'first'} ${byTime.clock} ${input.describeOrder(order.slice(1))}`
    : input.describeOrder(order);
  const state = `by ${input.describeAll(keys)} keep ${kept} from ${node.first} to ${node.ties ? 'ties' : node.last}`;
  const { ttl } = context;
  const origin = context.operators.stateful(name, [input], state, `ttl ${ttl} rank ${showsRank}`, () => {
    const rows = input.keyedBy(keys);
    if (byTime) return deduplicate(rows, byTime, input.comparator(order.slice(1)), ttl);
    if (name === 'WindowTopN') return windowTopN(rows, node, input);
    return name === 'Limit' ? limit(rows, node) : topN(rows, node, input, showsRank, ttl);
  });
  const columns = [
    ...input.columnsAt('r.row', carried),
    ...(rank ? [[rank, recordPart('r.rank', rank.type)] as const] : []),
  ];
  return new Flow(name === 'WindowTopN' ? flattened(origin) : origin, columns, !!updatedBy);
}
