// Subqueries become joins. The conditions that tie one to the outer query are pulled up into the join's condition.
import { invalid, type Place, unsupported } from '../errors.ts';
import {
  type Column,
  columnsIn,
  conjuncts,
  type Expression,
  literal,
  reference,
  substitute,
  TRUE,
} from '../expressions/expression.ts';
import { singleValue } from '../functions/aggregates.ts';
import { and, caseOf, coalesce, compare, isNull, or, same } from '../functions/logic.ts';
import {
  type BoundQuery,
  columnsMadeIn,
  columnsReadBy,
  Computation,
  filtered,
  inputsOf,
  readsOnly,
  type Relation,
  withInputs,
} from '../planning/relation.ts';
import type { Node } from '../syntax/ast.ts';
import { BIGINT, BOOLEAN, withNulls } from '../types/types.ts';
import { UTC } from '../values/zone.ts';
import type { QueryContext } from './context.ts';
import type { ExpressionBinder } from './expressions.ts';

type Subquery = Extract<Node, { kind: 'subquery' }>;

interface Pulled {
  relation: Relation;
  conditions: Expression[];
  /** Columns that read the outer query, and so can be computed only after the join. */
  deferred: Map<Column, Expression>;
}

const cannotPull = (at: Place) =>
  unsupported(
    'A subquery that reads the outer query in this way',
    at,
    'Tie them by equalities in its WHERE, or use a join.',
  );

/** Turns `inner = outer` conditions into keys, so that a grouping can run once for all outer rows. */
function groupedBy({
  relation,
  conditions,
}: Pulled): { input: Relation; keys: Column[]; conditions: Expression[] } | undefined {
  const computation = new Computation();
  const keys: Column[] = [];
  const isOuter = (value: Expression) => ![...columnsIn([value])].some((column) => columnsMadeIn(relation).has(column));
  const keyed = conditions.map((condition) => {
    if (isOuter(condition)) return condition;
    if (condition.kind !== 'call' || !/^(=|SAME)$/.test(condition.name)) return undefined;
    const inner = condition.args.findIndex((arg) => readsOnly(arg, relation));
    if (inner < 0 || !isOuter(condition.args[1 - inner])) return undefined;
    keys.push(computation.column(condition.args[inner]));
    return { ...condition, args: condition.args.with(inner, reference(keys.at(-1)!)) };
  });
  return keyed.every((each) => each !== undefined)
    ? { input: computation.over(relation), keys, conditions: keyed }
    : undefined;
}

/** For any other condition, the grouping runs once for each distinct value of the outer columns that it reads. */
function groupedByOuterValues(
  { relation, conditions }: Pulled,
  outer: Relation,
  at: Place,
): NonNullable<ReturnType<typeof groupedBy>> {
  const read = [...columnsIn(conditions)].filter((column) => !columnsMadeIn(relation).has(column));
  if (!read.every((column) => columnsMadeIn(outer).has(column))) throw cannotPull(at);
  const keys = read.map(({ name, type }) => ({ name, type }));
  const copy: Relation = { kind: 'union', inputs: [outer], sources: [read], columns: keys };
  const right: Relation = { kind: 'aggregate', input: copy, keys, calls: [], at };
  const condition = substitute(and(conditions), new Map(read.map((column, index) => [column, reference(keys[index])])));
  return {
    input: { kind: 'join', type: 'inner', left: relation, right, condition, at },
    keys,
    conditions: read.map((column, index) =>
      same(reference(column), reference(keys[index]), { name: '=', zone: UTC, at }),
    ),
  };
}

export function pullUp(node: Relation, outer: Relation, at: Place): Pulled {
  const inputs = inputsOf(node).map((input) => pullUp(input, outer, at));
  const conditions = inputs.flatMap((input) => input.conditions);
  const deferred = new Map(inputs.flatMap((input) => [...input.deferred]));
  const relation = withInputs(
    node,
    inputs.map((input) => input.relation),
  );
  const sort = (condition: Expression) => {
    const parts = conjuncts(substitute(condition, deferred));
    conditions.push(...parts.filter((part) => !readsOnly(part, relation)));
    return parts.filter((part) => readsOnly(part, relation));
  };
  if (relation.kind === 'filter')
    return { relation: filtered(relation.input, sort(relation.condition)), conditions, deferred };
  if (relation.kind === 'join' && relation.type === 'inner') {
    return { relation: { ...relation, condition: and(sort(relation.condition)) }, conditions, deferred };
  }
  if (relation.kind === 'compute') {
    const definitions = new Map<Column, Expression>();
    for (const [column, value] of relation.definitions) {
      const whole = substitute(value, deferred);
      (readsOnly(whole, relation.input) ? definitions : deferred).set(column, whole);
    }
    return { relation: { ...relation, definitions }, conditions, deferred };
  }
  if (relation.kind !== 'union' && [...columnsReadBy(relation)].some((column) => !columnsMadeIn(relation).has(column)))
    throw cannotPull(at);
  const throughLeft =
    relation.kind === 'join' && !/right|full/.test(relation.type) && inputs[1].conditions.length === 0;
  if (relation.kind === 'union' && deferred.size > 0 && relation.sources.flat().some((column) => deferred.has(column)))
    throw cannotPull(at);
  if (conditions.length === 0 || throughLeft || relation.kind === 'unnest') return { relation, conditions, deferred };
  if (relation.kind !== 'aggregate' && relation.kind !== 'top') throw cannotPull(at);
  const { input, keys, conditions: keyed } = groupedBy(inputs[0]) ?? groupedByOuterValues(inputs[0], outer, at);
  const grouped: Relation =
    relation.kind === 'top'
      ? { ...relation, input, partition: [...relation.partition, ...keys] }
      : { ...relation, input, keys: [...new Set([...relation.keys, ...keys])] };
  return { relation: grouped, conditions: keyed, deferred };
}

/** The fields of a subquery as expressions over its pulled-up relation. */
export function pulledFields({ fields }: BoundQuery, { deferred }: Pulled): Expression[] {
  return fields.map(({ column, type }) => deferred.get(column) ?? { kind: 'column', column, type });
}

function membership(node: Subquery, binder: ExpressionBinder, context: QueryContext, outer: Relation) {
  const query = context.bindQuery(node.query, binder.scope);
  const pulled = pullUp(query.relation, outer, node.at);
  const { operand } = node;
  const operands = !operand ? [] : operand.kind === 'call' && operand.name === 'ROW' ? operand.args : [operand];
  if (operand && operands.length !== query.fields.length) {
    throw invalid(
      `IN compares ${operands.length} value(s) with a subquery of ${query.fields.length} column(s).`,
      node.at,
    );
  }
  const fields = pulledFields(query, pulled);
  const equalities = operands.map((each, index) =>
    compare(node.operator ?? '=', binder.bind(each), fields[index], binder.site('IN', node.at)),
  );
  const maybeEqual = equalities.map((equal) => (equal.type.notNull ? equal : or([equal, isNull(equal)])));
  return { right: pulled.relation, ties: pulled.conditions, equalities, maybeEqual };
}

function atMostOneRow(node: Relation): boolean {
  if (node.kind === 'compute' || node.kind === 'filter') return atMostOneRow(node.input);
  if (node.kind === 'top') return node.partition.length === 0 && node.first === node.last;
  return node.kind === 'aggregate' ? node.keys.length === 0 : node.kind === 'values' && node.rows.length === 1;
}

/** The relation that a clause's expressions read, which grows by a join for each subquery among them. */
export class SubqueryHost {
  relation: Relation;
  readonly #context: QueryContext;
  readonly #finish: (value: Expression) => Expression;

  /** `finish` is applied to whatever reads the outer query. */
  constructor(relation: Relation, context: QueryContext, finish = (value: Expression) => value) {
    this.relation = relation;
    this.#context = context;
    this.#finish = finish;
  }

  readonly bind = (node: Node, binder: ExpressionBinder): Expression | undefined => {
    if (node.kind !== 'subquery') return undefined;
    if (node.form === 'scalar') return this.#scalar(node, binder);
    const marked = (pick: 'equalities' | 'maybeEqual') => {
      const test = membership(node, binder, this.#context, this.relation);
      const mark = { name: 'matched', type: withNulls(BOOLEAN, false) };
      this.#join('mark', test.right, [...test.ties, ...test[pick]], node.at, mark);
      return { found: reference(mark), certain: test.equalities.every((equal) => equal.type.notNull) };
    };
    const { found, certain } = marked('equalities');
    return certain
      ? found
      : caseOf([found, TRUE, marked('maybeEqual').found, literal(null, BOOLEAN), literal(false, BOOLEAN)]);
  };

  filter(condition: Node, binder: ExpressionBinder, clause: string): void {
    const parts = condition.kind === 'call' && condition.name === 'AND' ? condition.args : [condition];
    const conditions = parts.flatMap((part) => {
      const negated = part.kind === 'call' && part.name === 'NOT';
      const test = negated ? part.args[0] : part;
      if (test.kind !== 'subquery' || test.form === 'scalar' || test.operator)
        return this.#finish(binder.condition(part, clause));
      const { right, ties, equalities, maybeEqual } = membership(test, binder, this.#context, this.relation);
      this.#join(negated ? 'anti' : 'semi', right, [...ties, ...(negated ? maybeEqual : equalities)], test.at);
      return [];
    });
    this.relation = filtered(this.relation, conditions);
  }

  #join(type: 'semi' | 'anti' | 'mark' | 'left', right: Relation, conditions: Expression[], at: Place, mark?: Column) {
    this.relation = {
      kind: 'join',
      type,
      left: this.relation,
      right,
      condition: this.#finish(and(conditions)),
      mark,
      at,
    };
  }

  #scalar({ query, at }: Subquery, binder: ExpressionBinder): Expression {
    const bound = this.#context.bindQuery(query, binder.scope);
    if (bound.fields.length !== 1) throw invalid('A subquery that stands for a value must have one column.', at);
    let { relation } = bound;
    let value = reference(bound.fields[0].column);
    if (!atMostOneRow(relation)) {
      const column = { name: 'only', type: withNulls(value.type) };
      relation = { kind: 'aggregate', input: relation, keys: [], calls: [{ ...singleValue(value), column }], at };
      value = reference(column);
    }
    // An outer row without a match counts 0, so what is made of a count is computed after the join.
    let below = relation;
    let late = value;
    for (; below.kind === 'compute'; below = below.input) late = substitute(late, below.definitions);
    if (below.kind === 'aggregate' && pullUp(below, this.relation, at).conditions.length > 0) {
      const zeroed = (column: Column) =>
        coalesce([reference(column), literal(0, BIGINT)], { name: 'COALESCE', zone: UTC, at });
      const counts = below.calls.filter((call) => call.name === 'COUNT');
      [relation, value] = [below, substitute(late, new Map(counts.map(({ column }) => [column, zeroed(column)])))];
    }
    const pulled = pullUp(relation, this.relation, at);
    this.#join('left', pulled.relation, pulled.conditions, at);
    return { ...substitute(value, pulled.deferred), type: withNulls(bound.fields[0].type) };
  }
}
