// Moves each condition as far down as it can go. That gives joins their keys, and turns a bounded ROW_NUMBER into a
// Top-N. Nothing moves below an aggregate, so that editing a filter above one leaves its state as it is.
import { sizeOf } from '../binding/expressions.ts';
import { unsupported } from '../errors.ts';
import {
  type Column,
  columnOf,
  columnsIn,
  conjuncts,
  type Expression,
  isVolatile,
  sameExpression,
  some,
  substitute,
} from '../expressions/expression.ts';
import { and, or } from '../functions/logic.ts';
import {
  columnsMadeIn,
  filtered,
  inputsOf,
  type JoinType,
  type Node,
  readsOnly,
  type Relation,
  withInputs,
} from './relation.ts';

/** Substituting columns through many views could otherwise double a condition at each. */
const MAX_MOVED_SIZE = 2000;

function split<T>(items: readonly T[], test: (item: T) => boolean): [T[], T[]] {
  return [items.filter(test), items.filter((item) => !test(item))];
}

/** `(a AND b) OR (a AND c)` is `a AND (b OR c)`, and `a` may be a join's key. */
function factored(condition: Expression): Expression[] {
  if (condition.kind !== 'call' || condition.name !== 'OR') return [condition];
  const branches = condition.args.map(conjuncts);
  const among = (parts: Expression[], part: Expression) => parts.some((each) => sameExpression(each, part));
  const common = branches[0].filter((part) => !isVolatile(part) && branches.every((branch) => among(branch, part)));
  if (common.length === 0) return [condition];
  return [...common, or(branches.map((branch) => and(branch.filter((part) => !among(common, part)))))];
}

/** Whether a condition fails for a row in which all the columns of `side` are NULL. */
function rejectsNulls(condition: Expression, side: Relation): boolean {
  const isNull = (value: Expression): boolean =>
    value.kind === 'column'
      ? columnsMadeIn(side).has(value.column)
      : value.kind === 'call' && !!value.strict && value.args.some(isNull);
  if (isNull(condition) || condition.kind !== 'call') return isNull(condition);
  const { name, args } = condition;
  if (name === 'OR') return args.every((arg) => conjuncts(arg).some((part) => rejectsNulls(part, side)));
  if (name === 'NOT') return args[0].kind === 'call' && args[0].name === 'IS NULL' && isNull(args[0].args[0]);
  return (name === 'IN' || name === 'IS TRUE') && isNull(args[0]);
}

function throughJoin(node: Node<'join'>, above: Expression[]): Relation {
  let { type } = node;
  if (type === 'left' || type === 'right' || type === 'full') {
    const padsLeft = type !== 'left' && !above.some((condition) => rejectsNulls(condition, node.left));
    const padsRight = type !== 'right' && !above.some((condition) => rejectsNulls(condition, node.right));
    type = (['inner', 'left', 'right', 'full'] as JoinType[])[Number(padsRight) + 2 * Number(padsLeft)];
  }
  let on = conjuncts(node.condition).flatMap(factored);
  if (type === 'inner') [on, above] = [[...on, ...above.flatMap(factored)], []];
  const sides = [node.left, node.right].map((side, index) => {
    const movable = (condition: Expression) => readsOnly(condition, side) && !isVolatile(condition);
    const keepsAll = index === 0 ? /left|full|anti|mark/.test(type) : /right|full/.test(type);
    const neverPadded = index === 0 ? !/right|full/.test(type) : type === 'right';
    const moved: Expression[] = [];
    // A filter on a versioned table would hide the version that replaces a matching one.
    if (!keepsAll && !(index === 1 && node.asOf)) {
      const [down, kept] = split(on, movable);
      [on] = [kept, moved.push(...down)];
    }
    if (neverPadded) {
      const [down, kept] = split(above, movable);
      [above] = [kept, moved.push(...down)];
    }
    return pushFilters(side, moved);
  });
  return filtered({ ...node, type, left: sides[0], right: sides[1], condition: and(on) }, above);
}

/** The ranks that a condition such as `rn <= 3` allows. */
function rankBounds(condition: Expression, rank: Column): [first: number, last: number] | undefined {
  if (condition.kind !== 'call' || !/^(=|<=?|>=?)$/.test(condition.name)) return undefined;
  const flipped = columnOf(condition.args[1]) === rank;
  const [subject, bound] = flipped ? condition.args.toReversed() : condition.args;
  if (columnOf(subject) !== rank || bound.kind !== 'literal' || typeof bound.value !== 'number') return undefined;
  if (condition.name === '=') return [bound.value, bound.value];
  const open = Number(!condition.name.endsWith('='));
  return condition.name.startsWith('<') !== flipped ? [1, bound.value - open] : [bound.value + open, Infinity];
}

function asTop(node: Node<'over'>, conditions: Expression[]): Relation | undefined {
  if (!node.rank) return undefined;
  const rank = node.rank.column;
  const bounds = conditions.map((condition) => rankBounds(condition, rank));
  const first = Math.max(1, ...bounds.map((bound) => bound?.[0] ?? 1));
  const last = Math.min(...bounds.map((bound) => bound?.[1] ?? Infinity));
  if (last === Infinity) return undefined;
  if (node.rank.name !== 'ROW_NUMBER') throw unsupported(`A Top-N by ${node.rank.name}`, node.at, 'Use ROW_NUMBER.');
  const { partition, order, at } = node;
  const top: Relation = { kind: 'top', input: pushFilters(node.input), partition, order, first, last, rank, at };
  return filtered(
    top,
    conditions.filter((_, index) => !bounds[index]),
  );
}

export function pushFilters(node: Relation, conditions: Expression[] = []): Relation {
  switch (node.kind) {
    case 'filter':
      return pushFilters(node.input, [...conjuncts(node.condition), ...conditions]);
    case 'compute': {
      const costly = (part: Expression) => {
        const value = part.kind === 'column' ? node.definitions.get(part.column) : undefined;
        return value !== undefined && isVolatile(value);
      };
      const [down, kept] = split(
        conditions,
        (each) => !some(each, costly) && sizeOf(substitute(each, node.definitions)) <= MAX_MOVED_SIZE,
      );
      const moved = down.flatMap((condition) => conjuncts(substitute(condition, node.definitions)));
      return filtered({ ...node, input: pushFilters(node.input, moved) }, kept);
    }
    case 'unnest':
    case 'windows': {
      // A row that is filtered out still joins two sessions together.
      const fixed = node.kind === 'unnest' || node.shape.kind !== 'SESSION';
      const onKeys = (each: Expression) =>
        node.kind === 'windows' && [...columnsIn([each])].every((column) => node.partition.includes(column));
      const [down, kept] = split(
        conditions,
        (each) => readsOnly(each, node.input) && !isVolatile(each) && (fixed || onKeys(each)),
      );
      return filtered({ ...node, input: pushFilters(node.input, down) }, kept);
    }
    case 'join':
      return throughJoin(node, conditions);
    default: {
      const top = node.kind === 'over' ? asTop(node, conditions) : undefined;
      return (
        top ??
        filtered(
          withInputs(
            node,
            inputsOf(node).map((input) => pushFilters(input)),
          ),
          conditions,
        )
      );
    }
  }
}
