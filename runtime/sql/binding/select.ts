// One SELECT, clause by clause in the order in which they apply.
import { parseDuration } from '../connectors/options.ts';
import { invalid } from '../errors.ts';
import { type Expression, sameExpression } from '../expressions/expression.ts';
import { type BoundQuery, Computation, type Relation, type SortKey } from '../planning/relation.ts';
import type { CallNode, Node, Ordering, Select } from '../syntax/ast.ts';
import type { QueryContext } from './context.ts';
import { ExpressionBinder, findCalls, isAggregate } from './expressions.ts';
import { FromBinder, oneRow } from './from.ts';
import { Grouping } from './grouping.ts';
import { bindOverCalls, sortKey } from './over.ts';
import { type Entry, Scope } from './scope.ts';
import { SubqueryHost } from './subqueries.ts';

/** A repeated name gets a number, as in Flink: id, id0, id1. */
function withUniqueNames(items: Entry[]): Entry[] {
  const taken = new Set<string>();
  return items.map((item) => {
    let { name } = item;
    for (let suffix = 0; taken.has(name); suffix++) name = item.name + suffix;
    taken.add(name);
    return { ...item, name };
  });
}

export function ordered(input: Relation, order: SortKey[], { limit, offset = 0, at }: Ordering): Relation {
  if (limit === undefined && offset > 0) throw invalid('On a stream, OFFSET needs a LIMIT.', at);
  if (limit === undefined) return { kind: 'sort', input, order, at };
  return { kind: 'top', input, partition: [], order, first: offset + 1, last: offset + limit, at };
}

/** The item that an ORDER BY names by its position or its name. */
export function orderedItem<T extends { name: string }>(node: Node, items: readonly T[]): T | undefined {
  if (node.kind === 'name' && node.parts.length === 1) return items.find((item) => item.name === node.parts[0]);
  if (node.kind !== 'literal' || node.form !== 'number') return undefined;
  const item = items[Number(node.text) - 1];
  if (!item) throw invalid(`There is no column ${node.text} to order by.`, node.at);
  return item;
}

export function bindSelect(
  select: Select,
  context: QueryContext,
  outer: Scope | undefined,
  ordering?: Ordering,
): BoundQuery {
  const hinted = select.hints.filter((hint) => hint.name === 'STATE_TTL').flatMap((hint) => hint.options);
  const from = new FromBinder(context, outer, new Map(hinted.map((option) => [option.key, parseDuration(option)])));
  const source = select.from ? from.bind(select.from) : oneRow();
  const scope = new Scope(source.entries, outer);
  const below = new SubqueryHost(source.relation, context);
  const rowBinder = new ExpressionBinder(scope, context, below.bind);
  if (select.where) below.filter(select.where, rowBinder, 'WHERE');

  const upper = [
    ...select.items.map((item) => item.value),
    select.qualify,
    ...(ordering?.orderBy.map((item) => item.value) ?? []),
  ];
  const isGrouped = (call: CallNode) => !call.over && call.name !== 'LAG' && isAggregate(call, context);
  const aggregates = findCalls([...upper, select.having], isGrouped);
  const groups = select.groupBy !== undefined || select.having !== undefined || aggregates.length > 0;
  const grouping = groups
    ? new Grouping(below, rowBinder, select.groupBy ?? [], aggregates, select.at, from.ttlOf(select.from))
    : undefined;

  const finish = (value: Expression) => grouping?.finish(value, select.at) ?? value;
  const host = new SubqueryHost(grouping?.relation ?? below.relation, context, finish);
  const overResults = new Map<Node, Expression>();
  const binderIn = (names: Scope) =>
    new ExpressionBinder(
      names,
      context,
      (node, self) => overResults.get(node) ?? grouping?.bind(node) ?? host.bind(node, self),
    );
  const binder = binderIn(scope);
  const bind = (node: Node) => finish(binder.bind(node));
  if (select.having) host.filter(select.having, binder, 'HAVING');

  const { results, over } = bindOverCalls(
    findCalls(upper, (call) => call.over !== undefined),
    select.windows,
    bind,
    binder,
  );
  for (const [node, value] of results) overResults.set(node, value);
  host.relation = over(host.relation);

  let items: Entry[] = [];
  for (const { value, alias } of select.items) {
    if (value.kind === 'star') {
      if (!select.from) throw invalid('SELECT * needs a FROM.', value.at);
      items.push(
        ...scope.expand(value.parts, value.at).map((entry) => ({ name: entry.name, value: finish(entry.value) })),
      );
    } else {
      const own = value.kind === 'name' ? value.parts.at(-1) : value.kind === 'field' ? value.name : undefined;
      items.push({ name: alias?.text ?? own ?? `EXPR$${items.length}`, value: bind(value) });
    }
  }
  items = withUniqueNames(items);
  // Aliases come first here, and their values are already in terms of the groups.
  const aliasBinder = binderIn(new Scope(items, scope));
  if (select.qualify) host.filter(select.qualify, aliasBinder, 'QUALIFY');

  const computation = new Computation();
  const fields = items.map(({ name, value }) => ({ name, type: value.type, column: computation.column(value, name) }));
  const order = ordering?.orderBy.map((item) => {
    const value = orderedItem(item.value, items)?.value ?? finish(aliasBinder.bind(item.value));
    const field = fields[items.findIndex((each) => sameExpression(each.value, value))];
    if (!field && select.distinct)
      throw invalid('With DISTINCT, ORDER BY can use only what is selected.', item.value.at);
    return sortKey(item, field ? { kind: 'column', ...field } : value, computation);
  });
  let relation = computation.over(host.relation);
  if (select.distinct) {
    relation = {
      kind: 'aggregate',
      input: relation,
      keys: [...new Set(fields.map((field) => field.column))],
      calls: [],
      at: select.at,
    };
  }
  return { relation: ordering ? ordered(relation, order!, ordering) : relation, fields };
}
