// Regular joins, which keep both sides for ever or until their TTL, and window joins.
import { type Collector, type ProcessContext, tumbling } from '../../api/index.ts';
import { type Column, columnOf } from '../expressions/expression.ts';
import { type JoinKey, splitCondition } from '../planning/join-condition.ts';
import type { Node } from '../planning/relation.ts';
import { traitsOf } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import { DELETE, INSERT, retracts, type Row } from './changes.ts';
import type { BuildContext } from './context.ts';
import type { Flow } from './flow.ts';
import { JoinSides, type Side } from './join-sides.ts';
import { endTellsWindow, lastMoment } from './windows.ts';

interface Entry {
  row: Row;
  count: number;
  /** How many rows of the other side it matches. */
  matches: number;
}

interface Store {
  entries(): Iterable<Entry>;
  add(row: Row, matches: number): void;
  /** False if the row is not there, because it has expired. */
  remove(row: Row): boolean;
}

function listStore(ctx: ProcessContext<Value>, name: string, ttl?: number): Store {
  const list = ctx.state.list<Entry>(name, { ttl });
  return {
    entries: () => list.get(),
    add: (row, matches) => list.add({ row, count: 1, matches }),
    remove: () => false,
  };
}

function countedStore(ctx: ProcessContext<Value>, name: string, identity: (row: Row) => string, ttl?: number): Store {
  const map = ctx.state.map<string, Entry>(name, { ttl });
  return {
    entries: () => map.values(),
    add(row, matches) {
      const id = identity(row);
      map.set(id, { row, count: (map.get(id)?.count ?? 0) + 1, matches });
    },
    remove(row) {
      const id = identity(row);
      const entry = map.get(id);
      if (entry && --entry.count === 0) map.delete(id);
      return entry !== undefined;
    },
  };
}

function joinHandler(sides: JoinSides, stores: Store[], side: Side): (row: Row, out: Collector<Value>) => void {
  const otherSide = (1 - side) as Side;
  const [own, other] = [stores[side], stores[otherSide]];
  const { matches, pairs, tracked } = sides;
  const flip = (out: Collector<Value>, { row, count }: Entry, matched: boolean) => {
    for (let copy = 0; copy < count; copy++) {
      sides.alone(out, DELETE, otherSide, row, !matched);
      sides.alone(out, INSERT, otherSide, row, matched);
    }
  };
  return (row, out) => {
    const removes = retracts(row);
    if (removes && !own.remove(row)) return;
    const k = row.k ?? INSERT;
    let found = 0;
    for (const entry of other.entries()) {
      const left = side === 0 ? row : entry.row;
      const right = side === 0 ? entry.row : row;
      if (!matches(left, right)) continue;
      found += entry.count;
      if (tracked[otherSide] && !removes && entry.matches++ === 0) flip(out, entry, true);
      for (let copy = 0; pairs && copy < entry.count; copy++) out.collect({ k, left, right, matched: true });
      if (tracked[otherSide] && removes && --entry.matches === 0) flip(out, entry, false);
    }
    sides.alone(out, k, side, row, found > 0);
    if (!removes) own.add(row, found);
  };
}

export function regularJoin(node: Node<'join'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const sides = new JoinSides(node, splitCondition(node), needed, context);
  const ttls = [0, 1].map((side) => (node.ttl?.[side] ?? context.ttl) || undefined);
  const origin = context.operators.stateful('Join', sides.inputs, sides.state, `${sides.condition} ttl ${ttls}`, () =>
    sides.connected().process((ctx) => {
      const stores = sides.inputs.map((input, side) => {
        const name = side ? 'right' : 'left';
        const counted = input.updating || (side === 1 && !sides.pairs);
        return counted ? countedStore(ctx, name, input.identity(), ttls[side]) : listStore(ctx, name, ttls[side]);
      });
      return { first: joinHandler(sides, stores, 0), second: joinHandler(sides, stores, 1) };
    }),
  );
  return sides.flowFrom(origin);
}

export function windowJoin(node: Node<'join'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const windows = [node.left, node.right].map((side) => traitsOf(side).windows!);
  const { keys, rest } = splitCondition(node);
  const isBound = (key: JoinKey) =>
    (['start', 'end'] as const).some((part) =>
      key.sides.every((value, side) => columnOf(value) === windows[side][part]),
    );
  const condition = { rest, keys: endTellsWindow(windows[0].shape) ? keys.filter((key) => !isBound(key)) : keys };
  const sides = new JoinSides(node, condition, needed, context, windows.map(lastMoment));
  const origin = context.operators.stateful('WindowJoin', sides.inputs, sides.state, sides.condition, () =>
    sides.keyed(0).coGroup(sides.keyed(1), tumbling(1), (lefts, rights, out) => {
      const matchedRights = sides.tracked[1] ? new Set<number>() : undefined;
      for (const left of lefts) {
        let matched = false;
        for (let index = 0; index < rights.length && (sides.pairs || !matched); index++) {
          if (!sides.matches(left, rights[index])) continue;
          matched = true;
          matchedRights?.add(index);
          if (sides.pairs) out.collect({ k: INSERT, left, right: rights[index], matched });
        }
        sides.alone(out, INSERT, 0, left, matched);
      }
      if (matchedRights) rights.forEach((right, index) => sides.alone(out, INSERT, 1, right, matchedRights.has(index)));
    }),
  );
  return sides.flowFrom(origin, windows.map(lastMoment));
}
