// Interval joins and temporal joins.
import type { CoHandlers, Collector, ProcessContext } from '../../api/index.ts';
import { type Column, columnOf, conjuncts, type Expression, reference } from '../expressions/expression.ts';
import { and } from '../functions/logic.ts';
import { splitCondition, timeBounds } from '../planning/join-condition.ts';
import type { Node } from '../planning/relation.ts';
import { type Strategy, traitsOf } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import { INSERT, retracts, type Row, UPDATE_BEFORE } from './changes.ts';
import type { BuildContext } from './context.ts';
import type { Flow } from './flow.ts';
import { JoinSides, type Side } from './join-sides.ts';
import { countUpTo, insertByTime, type Timed } from './sorted.ts';

type Of<Name> = Extract<Strategy, { name: Name }>;

function intervalHandlers(
  ctx: ProcessContext<Value>,
  sides: JoinSides,
  { clock, lower, upper }: Of<'IntervalJoin'>,
): CoHandlers<Row, Row, Value> {
  /** How far from a row's own time its matches lie. */
  const reach = [
    { from: lower, to: upper },
    { from: -upper, to: -lower },
  ];
  const kept = ['left', 'right'].map((name) => ctx.state.value<(Timed & { matched: boolean })[]>(name));
  const expireAt = clock === 'event' ? ctx.timers.eventTime : ctx.timers.processingTime;
  const handler = (side: Side) => (row: Row, out: Collector<Value>) => {
    const time = clock === 'event' ? ctx.timestamp : ctx.now();
    const { from, to } = reach[side];
    const candidates = kept[1 - side].get() ?? [];
    let matched = false;
    for (
      let at = countUpTo(candidates, time + from - 1);
      at < candidates.length && candidates[at].time <= time + to;
      at++
    ) {
      const left = side === 0 ? row : candidates[at].row;
      const right = side === 0 ? candidates[at].row : row;
      if (!sides.matches(left, right)) continue;
      candidates[at].matched = matched = true;
      out.collect({ k: INSERT, left, right, matched });
    }
    if (time + to < (clock === 'event' ? ctx.watermark : time)) {
      if (clock === 'event' && time < ctx.watermark && !matched) ctx.countLate();
      return sides.alone(out, INSERT, side, row, matched);
    }
    const own = kept[side].get();
    // Only a side's oldest row has a timer.
    if (own === undefined || time < own[0].time) expireAt(time + to + 1);
    if (own === undefined) kept[side].set([{ time, row, matched }]);
    else insertByTime(own, { time, row, matched });
  };
  return {
    first: handler(0),
    second: handler(1),
    timer(time, out) {
      for (const side of [0, 1] as const) {
        const own = kept[side].get();
        if (!own) continue;
        const { to } = reach[side];
        // Rows that give nothing when they go need not go one timer at a time.
        const now = clock === 'event' && !sides.tracked[side] ? ctx.watermark : time;
        const expired = countUpTo(own, now - to - 1);
        for (let at = 0; at < expired; at++) sides.alone(out, INSERT, side, own[at].row, own[at].matched);
        if (expired === own.length) kept[side].clear();
        else if (expired > 0) {
          own.splice(0, expired);
          expireAt(own[0].time + to + 1);
        }
      }
    },
  };
}

export function intervalJoin(node: Node<'join'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const strategy = traitsOf(node).strategy as Of<'IntervalJoin'>;
  const { clock, times, lower, upper } = strategy;
  const others = conjuncts(node.condition).filter(
    (part) => !Object.values(timeBounds([part], ...times)).some(Number.isFinite),
  );
  const stamps = clock === 'event' ? times.map(reference) : [];
  const sides = new JoinSides(node, splitCondition({ ...node, condition: and(others) }), needed, context, stamps);
  // Rows come out as late as their last possible match, and the watermark must not have passed them by then.
  const watermarkDelay = clock === 'event' ? Math.max(upper, -lower, 0) + 1 : 0;
  const state = `${sides.state} ${clock} from ${lower} to ${upper}`;
  const origin = context.operators.stateful('IntervalJoin', sides.inputs, state, sides.condition, () =>
    sides.connected().process((ctx) => intervalHandlers(ctx, sides, strategy), { watermarkDelay }),
  );
  return sides.flowFrom(origin);
}

/** Joins each left row, once the watermark has passed it, with the version of its key that held at its time. */
function temporalHandlers(
  ctx: ProcessContext<Value>,
  sides: JoinSides,
  paired: boolean,
  ttl?: number,
): CoHandlers<Row, Row, Value> {
  const [waiting, versions] = [ctx.state.value<Timed[]>('waiting'), ctx.state.value<Timed[]>('versions', { ttl })];
  const keep = (state: typeof waiting, row: Row) => {
    const sorted = state.get() ?? [];
    insertByTime(sorted, { time: ctx.timestamp, row });
    state.set(sorted);
    ctx.timers.eventTime(ctx.timestamp);
  };
  return {
    first: (row) => keep(waiting, row),
    second(row) {
      if (row.k !== UPDATE_BEFORE || !paired) keep(versions, row);
    },
    timer(time, out) {
      const [lefts, rights] = [waiting.get() ?? [], versions.get() ?? []];
      for (const { row: left, time: at } of lefts.splice(0, countUpTo(lefts, time))) {
        const right = rights[countUpTo(rights, at) - 1]?.row;
        const matched = right !== undefined && !retracts(right) && sides.matches(left, right);
        if (matched) out.collect({ k: left.k ?? INSERT, left, right, matched });
        else sides.alone(out, left.k ?? INSERT, 0, left, false);
      }
      if (lefts.length === 0) waiting.clear();
      const current = countUpTo(rights, time) - 1;
      if (current >= 0) rights.splice(0, retracts(rights[current].row) ? current + 1 : current);
      if (rights.length === 0) versions.clear();
    },
  };
}

export function temporalJoin(node: Node<'join'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { version, key } = traitsOf(node).strategy as Of<'TemporalJoin'>;
  const all = splitCondition(node).keys;
  const keys = key.map((column) => all.find(({ sides }) => columnOf(sides[1]) === column)!);
  const isKey = (part: Expression) =>
    part.kind === 'call' &&
    keys.some(({ sides }) => /^(=|SAME)$/.test(part.name) && sides.every((side) => part.args.includes(side)));
  const stamps = [reference(node.asOf!), reference(version)];
  const sides = new JoinSides(
    node,
    { keys, rest: conjuncts(node.condition).filter((part) => !isKey(part)) },
    needed,
    context,
    stamps,
  );
  const { ttl } = context;
  const origin = context.operators.stateful(
    'TemporalJoin',
    sides.inputs,
    sides.state,
    `${sides.condition} ttl ${ttl}`,
    () => sides.connected().process((ctx) => temporalHandlers(ctx, sides, traitsOf(node.right).paired, ttl)),
  );
  return sides.flowFrom(origin, [stamps[0]]);
}
