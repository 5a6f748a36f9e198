// GROUP BY, with grouping sets and the older form of windows, and calls of aggregate functions.
import { invalid, type Place, unsupported } from '../errors.ts';
import {
  type Column,
  type Expression,
  literal,
  reference,
  rewrite,
  sameExpression,
  special,
  strict,
} from '../expressions/expression.ts';
import { AGGREGATE_FUNCTIONS } from '../functions/aggregates.ts';
import { and, isNull, not } from '../functions/logic.ts';
import { LIMITS, overLimit } from '../limits.ts';
import {
  type AggregateCall,
  columnsMadeIn,
  Computation,
  type Node as PlanNode,
  type Relation,
} from '../planning/relation.ts';
import type { CallNode, Node } from '../syntax/ast.ts';
import { arrayOf, BIGINT, INT, withNulls } from '../types/types.ts';
import { type ExpressionBinder, places } from './expressions.ts';
import type { SubqueryHost } from './subqueries.ts';
import { windowArguments, windowsOver } from './windows.ts';

export function bindAggregateCall(
  node: CallNode,
  bind: (node: Node) => Expression,
  binder: ExpressionBinder,
): AggregateCall {
  const { name, at, distinct } = node;
  const countsRows = name === 'COUNT' && node.args[0]?.kind === 'star' && node.args[0].parts.length === 0;
  const args = countsRows ? [] : node.args.map(bind);
  const own = binder.settings.functions.get(name);
  const site = binder.site(name, at);
  const aggregate = own?.kind === 'aggregate' ? own.bind(args, site) : AGGREGATE_FUNCTIONS.resolve(args, site);
  const filters = node.filter ? [bind(node.filter)] : [];
  if (filters[0] && filters[0].type.kind !== 'BOOLEAN') throw invalid('FILTER needs a BOOLEAN.', node.filter!.at);
  if (node.ignoreNulls && name === 'LAG') throw unsupported('IGNORE NULLS with LAG', at);
  if (node.ignoreNulls && aggregate.takesNulls) filters.push(not(isNull(args[0])));
  return {
    ...aggregate,
    distinct,
    filter: filters.length > 0 ? and(filters) : undefined,
    column: { name, type: aggregate.type },
  };
}

const isCallOf = (node: Node, names: RegExp): node is CallNode => node.kind === 'call' && names.test(node.name);

function groupingSets(items: readonly Node[], at: Place): Node[][] {
  const check = (count: number) => {
    if (count > LIMITS.groupingSets) throw overLimit('The number of grouping sets', LIMITS.groupingSets, at);
  };
  const members = (node: Node) => (isCallOf(node, /^ROW$/) ? node.args : [node]);
  const product = (factors: Node[][][]) =>
    factors.reduce<Node[][]>(
      (sets, factor) => {
        check(sets.length * factor.length);
        return sets.flatMap((set) => factor.map((more) => [...set, ...more]));
      },
      [[]],
    );
  const setsOf = (node: Node): Node[][] => {
    if (!isCallOf(node, /^(GROUPING SETS|CUBE|ROLLUP)$/)) return [members(node)];
    const { name, args } = node;
    if (name === 'GROUPING SETS') return args.flatMap(setsOf);
    if (name === 'CUBE') return product(args.map((arg) => [members(arg), []]));
    return [...args, node].map((_, index) => args.slice(0, args.length - index).flatMap(members));
  };
  return product(items.map(setsOf));
}

/** An aggregation, and what the clauses above it may read. */
export class Grouping {
  readonly relation: Relation;
  readonly #binder: ExpressionBinder;
  readonly #keys: { value: Expression; column: Column }[] = [];
  readonly #results = new Map<Node, Expression>();
  readonly #hidden: Set<Column>;
  /** Each set as indexes of keys, and the column that says which set a row belongs to. */
  readonly #sets: number[][];
  readonly #set: Column = { name: 'grouping set', type: INT };
  #window: { call: CallNode; node: PlanNode<'windows'> } | undefined;

  constructor(
    host: SubqueryHost,
    binder: ExpressionBinder,
    groupBy: readonly Node[],
    calls: readonly CallNode[],
    at: Place,
    ttl?: number,
  ) {
    this.#binder = binder;
    const [window, second] = groupBy.filter((item) => isCallOf(item, /^(TUMBLE|HOP|SESSION)$/));
    if (second) throw invalid('GROUP BY takes one window.', second.at);
    const values: Expression[] = [];
    const indexOf = (node: Node) => {
      const value = binder.bind(node);
      const index = values.findIndex((known) => sameExpression(known, value));
      return index >= 0 ? index : values.push(value) - 1;
    };
    this.#sets = groupingSets(
      groupBy.filter((item) => item !== window),
      at,
    ).map((set) => set.map(indexOf));
    const bound = calls.map((call) => bindAggregateCall(call, (node) => binder.bind(node), binder));
    calls.forEach((call, index) => this.#results.set(call, reference(bound[index].column)));

    const computation = new Computation();
    this.#keys = values.map((value, index) => ({
      value,
      column: computation.column(this.#masked(value, index), 'key'),
    }));
    const keys = this.#keys.map((key) => key.column);
    let input = host.relation;
    if (this.#sets.length > 1) {
      const array = literal([...this.#sets.keys()], arrayOf(INT));
      input = { kind: 'unnest', input, array, element: this.#set, position: { ...this.#set }, outer: false };
      keys.push(this.#set);
    }
    input = computation.over(input);
    if (window) {
      const node = windowsOver(input, window, windowArguments(window, ['TIMECOL']), [], binder);
      input = {
        ...node,
        shape: { ...node.shape, legacy: true },
        partition: window.name === 'SESSION' ? [...keys] : [],
      };
      keys.push(node.start, node.end, node.last);
      this.#window = { call: window, node };
    }
    this.relation = { kind: 'aggregate', input, keys, calls: bound, ttl, at };
    this.#hidden = new Set([...columnsMadeIn(input)].filter((column) => !keys.includes(column)));
  }

  /** Binds the calls that mean something only above this aggregation. */
  bind(node: Node): Expression | undefined {
    if (node.kind !== 'call') return undefined;
    if (/^(GROUPING|GROUPING_ID|GROUP_ID)$/.test(node.name)) return this.#groupingBits(node);
    if (!this.#window || !/^(TUMBLE|HOP|SESSION)_(START|END|ROWTIME|PROCTIME)$/.test(node.name))
      return this.#results.get(node);
    const { call, node: windows } = this.#window;
    const [kind, part] = node.name.split('_');
    const same = (arg: Node, index: number) =>
      sameExpression(this.#binder.bind(arg), this.#binder.bind(call.args[index]));
    if (kind !== call.name || node.args.length !== call.args.length || !node.args.every(same)) return undefined;
    return reference(part === 'START' ? windows.start : part === 'END' ? windows.end : windows.last);
  }

  /** Makes an expression read the keys, and refuses it if it reads anything else from below. */
  readonly finish = (value: Expression, at?: Place): Expression =>
    rewrite(value, (part) => {
      const key = this.#keys.find((each) => sameExpression(each.value, part));
      if (key)
        return { kind: 'column', column: key.column, type: key.column.type.notNull ? part.type : withNulls(part.type) };
      if (part.kind !== 'column' || !this.#hidden.has(part.column)) return undefined;
      const fix = 'Add it to GROUP BY, or use it inside an aggregate.';
      throw invalid(`The column '${part.column.name}' is not being grouped.`, places.get(part) ?? at, fix);
    });

  /** A key is NULL in the sets that lack it. */
  #masked(value: Expression, index: number): Expression {
    const present = this.#sets.map((set) => set.includes(index));
    if (!present.includes(false)) return value;
    const name = `IN SETS ${present.map(Number).join('')}`;
    return special(
      name,
      [reference(this.#set), value],
      withNulls(value.type),
      ([set, x], code) => `(${code.constant(present)}[${set}] ? ${x} : null)`,
    );
  }

  #groupingBits({ name, args }: CallNode): Expression {
    const indexes = args.map((arg) => {
      const index = this.#keys.findIndex((key) => sameExpression(key.value, this.#binder.bind(arg)));
      if (index < 0) throw invalid(`${name} takes only expressions of GROUP BY.`, arg.at);
      return index;
    });
    const signatures = this.#sets.map((set) => [...new Set(set)].sort().join());
    const results = this.#sets.map((set, position) =>
      name === 'GROUP_ID'
        ? signatures.slice(0, position).filter((each) => each === signatures[position]).length
        : indexes.reduce((bits, index) => bits * 2 + Number(!set.includes(index)), 0),
    );
    if (results.length === 1) return literal(results[0], BIGINT);
    return strict(`BY SET ${results}`, [reference(this.#set)], BIGINT, (set) => results[set]);
  }
}
