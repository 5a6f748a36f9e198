// Calls with OVER.
import { invalid, suggest, unsupported } from '../errors.ts';
import { type Expression, reference, sameExpression } from '../expressions/expression.ts';
import { Computation, type Node as PlanNode, type Relation, type SortKey } from '../planning/relation.ts';
import type { CallNode, Node, OrderItem, Select, WindowNode } from '../syntax/ast.ts';
import { BIGINT, isInteger, isMapLike, withNulls } from '../types/types.ts';
import { type ExpressionBinder, isAggregate } from './expressions.ts';
import { bindAggregateCall } from './grouping.ts';

/** NULL is the lowest value unless the query says otherwise. */
export function sortKey({ value, descending, nulls }: OrderItem, bound: Expression, computation: Computation): SortKey {
  if (isMapLike(bound.type)) throw invalid('Maps have no order.', value.at);
  return {
    column: computation.column(bound, 'order'),
    descending,
    nullsFirst: nulls ? nulls === 'first' : !descending,
  };
}

function resolveWindow(window: WindowNode, named: Select['windows']): WindowNode {
  if (!window.base) return window;
  const { text, at } = window.base;
  const index = named.findIndex(({ name }) => name.text === text);
  if (index < 0)
    throw invalid(
      `There is no window '${text}'.${suggest(
        text,
        named.map(({ name }) => name.text),
        'windows',
      )}`,
      at,
    );
  const base = resolveWindow(named[index].window, named.toSpliced(index, 1));
  return {
    ...base,
    orderBy: window.orderBy.length > 0 ? window.orderBy : base.orderBy,
    frame: window.frame ?? base.frame,
  };
}

function extentOf({ frame, at }: WindowNode, bind: (node: Node) => Expression): number {
  if (!frame) return Infinity;
  if (frame.to !== 'current' || frame.from === 'following')
    throw unsupported('A frame that does not end at CURRENT ROW', at);
  if (typeof frame.from === 'string') return frame.from === 'current' ? 0 : Infinity;
  const value = bind(frame.from);
  const fits = frame.unit === 'rows' ? isInteger(value.type) : value.type.kind === 'INTERVAL SECOND';
  if (value.kind === 'literal' && fits && value.value >= 0) return Number(value.value);
  throw invalid(
    frame.unit === 'rows' ? 'ROWS needs a number of rows.' : 'RANGE needs an interval of days or less.',
    frame.from.at,
  );
}

/** Gives the result of each call, and a function that puts the steps that make them on a relation. */
export function bindOverCalls(
  calls: readonly CallNode[],
  named: Select['windows'],
  bind: (node: Node) => Expression,
  binder: ExpressionBinder,
): { results: Map<Node, Expression>; over(input: Relation): Relation } {
  const computation = new Computation();
  const results = new Map<Node, Expression>();
  const steps: { signature: string; values: Expression[]; node: Omit<PlanNode<'over'>, 'input'> }[] = [];
  for (const call of calls) {
    const { name, at } = call;
    const ranks = /^(ROW_NUMBER|RANK|DENSE_RANK)$/.test(name);
    if (/^(LEAD|NTILE|CUME_DIST|PERCENT_RANK|NTH_VALUE)$/.test(name)) throw unsupported(`${name} on a stream`, at);
    if (!ranks && !isAggregate(call, binder.settings)) throw invalid(`${name} cannot be used with OVER.`, at);
    const window = resolveWindow(call.over!, named);
    if (window.orderBy.length === 0) throw invalid('On a stream, OVER needs an ORDER BY.', at);
    if ((ranks || name === 'LAG') && window.frame) throw invalid(`${name} takes no frame.`, at);
    if (ranks && call.args.length > 0) throw invalid(`${name} takes no arguments.`, at);
    const unit = window.frame?.unit ?? (name === 'ROW_NUMBER' ? 'rows' : 'range');
    const extent = extentOf(window, bind);
    const [partition, order] = [window.partitionBy.map(bind), window.orderBy.map((item) => bind(item.value))];
    const values = [...partition, ...order];
    const signature = [
      ranks && name,
      unit,
      extent,
      partition.length,
      window.orderBy.map((item) => [item.descending, item.nulls]),
    ].join();
    let step = steps.find(
      (each) => each.signature === signature && each.values.every((value, i) => sameExpression(value, values[i])),
    );
    if (!step) {
      const keys = window.orderBy.map((item, index) => sortKey(item, order[index], computation));
      const rank = ranks ? { name, column: { name, type: withNulls(BIGINT, false) } } : undefined;
      const columns = partition.map((value) => computation.column(value, 'partition'));
      step = {
        signature,
        values,
        node: { kind: 'over', partition: columns, order: keys, unit, extent, calls: [], rank, at },
      };
      steps.push(step);
    }
    if (!ranks) step.node.calls.push(bindAggregateCall(call, bind, binder));
    results.set(call, reference((step.node.rank ?? step.node.calls.at(-1)!).column));
  }
  const [, second] = steps.filter((step) => !step.node.rank);
  if (second)
    throw unsupported(
      'OVER with two different windows in one SELECT',
      second.node.at,
      'Put one of them in a subquery.',
    );
  // A rank goes last, so that a filter on it can make it a Top-N.
  const nodes = steps.map((step) => step.node).sort((a, b) => Number(!!a.rank) - Number(!!b.rank));
  return {
    results,
    over: (input) => nodes.reduce<Relation>((below, node) => ({ ...node, input: below }), computation.over(input)),
  };
}
