// The FROM clause.
import { invalid, type Place, suggest, unsupported } from '../errors.ts';
import { columnOf, conjuncts, type Expression, reference, strict, TRUE } from '../expressions/expression.ts';
import { fieldAt } from '../functions/collections.ts';
import { and, coalesce, compare } from '../functions/logic.ts';
import type { BoundQuery, Relation } from '../planning/relation.ts';
import type { Alias, CallNode, From, Name } from '../syntax/ast.ts';
import { arrayOf, INT, rowOf, type Type, typeName, withNulls } from '../types/types.ts';
import type { QueryContext } from './context.ts';
import { ExpressionBinder } from './expressions.ts';
import { type Entry, nullable, Scope } from './scope.ts';
import { pulledFields, pullUp, SubqueryHost } from './subqueries.ts';
import { isWindowFunction, windowArguments, windowsOver } from './windows.ts';

export interface Source {
  relation: Relation;
  entries: Entry[];
}

type Join = Extract<From, { kind: 'join' }>;
type FunctionSource = Extract<From, { kind: 'function' }>;

/** What a query without FROM reads. */
export const oneRow = (): Source => ({ relation: { kind: 'values', columns: [], rows: [[]] }, entries: [] });

export function sourceOf({ relation, fields }: BoundQuery): Source {
  return {
    relation,
    entries: fields.map(({ name, column, type }) => ({ name, value: { kind: 'column', column, type } })),
  };
}

export function renamed<T extends { name: string }>(items: T[], names: readonly Name[] | undefined): T[] {
  if (!names) return items;
  if (names.length !== items.length)
    throw invalid(`There are ${names.length} names for ${items.length} columns.`, names[0].at);
  return items.map((item, index) => ({ ...item, name: names[index].text }));
}

const aliased = (entries: Entry[], alias: Alias | undefined, fallback?: string) =>
  renamed(entries, alias?.columns).map((entry) => ({ ...entry, table: alias?.name.text ?? fallback }));

export class FromBinder {
  readonly #context: QueryContext;
  readonly #outer: Scope | undefined;
  /** From the STATE_TTL hint, by table name. */
  readonly #ttls: ReadonlyMap<string, number>;

  constructor(context: QueryContext, outer: Scope | undefined, ttls: ReadonlyMap<string, number>) {
    this.#context = context;
    this.#outer = outer;
    this.#ttls = ttls;
  }

  ttlOf(from: From | undefined): number | undefined {
    if (!from || from.kind === 'join') return undefined;
    return this.#ttls.get(from.alias?.name.text ?? (from.kind === 'named' ? from.name.text : ''));
  }

  bind(from: From, joined = false): Source {
    if (from.kind === 'join') return this.#join(from);
    if (from.kind === 'function') {
      return isWindowFunction(from.call.name) ? this.#windows(from) : this.#unnest(oneRow(), from, false);
    }
    if (from.asOf && !joined) throw unsupported('FOR SYSTEM_TIME AS OF outside the right side of a join', from.at);
    const named = from.kind === 'named';
    const query = named
      ? this.#context.bindName(from.name, from.hints)
      : this.#context.bindQuery(from.query, this.#outer);
    return {
      relation: query.relation,
      entries: aliased(sourceOf(query).entries, from.alias, named ? from.name.text : undefined),
    };
  }

  #binder(entries: Entry[]): ExpressionBinder {
    return new ExpressionBinder(new Scope(entries, this.#outer), this.#context);
  }

  #windows({ call, alias }: FunctionSource): Source {
    const given = windowArguments(call, ['DATA', 'TIMECOL']);
    const [data, descriptor] = [given.get('DATA')!, given.get('TIMECOL')!];
    const table =
      data.kind === 'subquery'
        ? { kind: 'derived' as const, query: data.query, lateral: false, at: data.at }
        : undefined;
    const from = data.kind === 'table' ? data.source : table;
    if (!from || descriptor.kind !== 'call' || descriptor.name !== 'DESCRIPTOR' || descriptor.args.length !== 1) {
      throw invalid(
        `${call.name} starts with a table and its time column.`,
        call.at,
        `Write ${call.name}(TABLE t, DESCRIPTOR(ts), …).`,
      );
    }
    const partition = data.kind === 'table' ? data.partitionBy : [];
    if (partition.length > 0 && call.name !== 'SESSION') throw invalid('Only SESSION takes PARTITION BY.', data.at);
    const { relation, entries } = this.bind(from);
    const windows = windowsOver(
      relation,
      call,
      given.set('TIMECOL', descriptor.args[0]),
      partition,
      this.#binder(entries),
    );
    const added = [windows.start, windows.end, windows.last].map((column) => ({
      name: column.name,
      value: reference(column),
    }));
    return { relation: windows, entries: aliased([...entries, ...added], alias) };
  }

  /** What a table function gives, as an array. */
  #elements({ name, args: nodes, at }: CallNode, binder: ExpressionBinder): Expression {
    const args = nodes.map((node) => binder.bind(node));
    const own = this.#context.functions.get(name);
    if (own?.kind === 'table') return own.bind(args, binder.site(name, at));
    if (name !== 'UNNEST') {
      const known = [...this.#context.functions].filter(([, each]) => each.kind === 'table').map(([each]) => each);
      const names = ['TUMBLE', 'HOP', 'CUMULATE', 'SESSION', 'UNNEST', ...known];
      throw invalid(`There is no table function '${name}'.${suggest(name, names, 'table functions')}`, at);
    }
    if (args.length !== 1) throw invalid('UNNEST takes one array, map or multiset.', at);
    const { kind, children } = args[0].type;
    if (kind === 'ARRAY') return args[0];
    if (kind === 'MULTISET') {
      return strict('ELEMENTS', args, arrayOf(children[0]), (bag) =>
        [...bag].flatMap(([item, count]) => Array(count).fill(item)),
      );
    }
    if (kind !== 'MAP') throw invalid(`UNNEST cannot take ${typeName(args[0].type)}.`, at);
    const entry: Type = rowOf(children.map((type, index) => ({ name: index ? 'VALUE' : 'KEY', type })));
    return strict('MAP_ENTRIES', args, arrayOf(entry), (map) => [...map]);
  }

  #unnest(left: Source, { call, alias, ordinality }: FunctionSource, outer: boolean): Source {
    const array = this.#elements(call, this.#binder(left.entries));
    const [type] = array.type.children;
    const element = { name: alias?.name.text ?? 'EXPR$0', type: withNulls(type, outer || !type.notNull) };
    const position = { name: 'ORDINALITY', type: INT };
    const spread = type.names && alias?.columns?.length !== 1 + Number(ordinality);
    const entries =
      spread || type.names?.length === 1
        ? type.names!.map((name, index) => ({ name, value: fieldAt(reference(element), index) }))
        : [{ name: element.name, value: reference(element) }];
    if (ordinality) entries.push({ name: position.name, value: reference(position) });
    return {
      relation: { kind: 'unnest', input: left.relation, array, element, position, outer },
      entries: [...left.entries, ...aliased(entries, alias)],
    };
  }

  #joinFunction(left: Source, { type, on, at }: Join, right: FunctionSource): Source {
    if (type === 'right' || type === 'full') throw unsupported(`A ${type} join with a table function`, at);
    const { relation, entries } = this.#unnest(left, right, type === 'left');
    const condition = on ? this.#binder(entries).condition(on, 'ON') : TRUE;
    if (conjuncts(condition).length === 0) return { relation, entries };
    if (relation.kind === 'unnest' && relation.outer) return { relation: { ...relation, on: condition }, entries };
    return { relation: { kind: 'filter', input: relation, condition }, entries };
  }

  #lateral(left: Source, from: Extract<From, { kind: 'derived' }>): Source & { ties: Expression[] } {
    const query = this.#context.bindQuery(from.query, new Scope(left.entries, this.#outer));
    const pulled = pullUp(query.relation, left.relation, from.at);
    const values = pulledFields(query, pulled);
    const entries = query.fields.map(({ name }, index) => ({ name, value: values[index] }));
    return { relation: pulled.relation, entries: aliased(entries, from.alias), ties: pulled.conditions };
  }

  #join(join: Join): Source {
    const { type, right: from, at } = join;
    const left = this.bind(join.left);
    if (from.kind === 'function' && !isWindowFunction(from.call.name)) return this.#joinFunction(left, join, from);
    const right =
      from.kind === 'derived' && from.lateral ? this.#lateral(left, from) : { ...this.bind(from, true), ties: [] };
    const twice = right.entries.find(
      ({ table }) => table !== undefined && left.entries.some((entry) => entry.table === table),
    );
    if (twice) throw invalid(`The name '${twice.table}' is used twice in FROM.`, from.at, 'Give one of them an alias.');
    const asOfNode = from.kind === 'named' || from.kind === 'derived' ? from.asOf : undefined;
    const asOf = asOfNode && columnOf(this.#binder(left.entries).bind(asOfNode));
    if (asOfNode && !asOf)
      throw invalid("FOR SYSTEM_TIME AS OF needs a time attribute of the join's left side.", asOfNode.at);
    const sides = [
      type === 'right' || type === 'full' ? nullable(left.entries) : left.entries,
      type === 'left' || type === 'full' ? nullable(right.entries) : right.entries,
    ];
    const { entries, equalities } = this.#using(join, sides);
    const joined = (conditions: Expression[]): Relation => {
      const condition = and([...right.ties, ...equalities, ...conditions]);
      const ttl = [this.ttlOf(join.left), this.ttlOf(from)];
      return { kind: 'join', type, left: left.relation, right: right.relation, condition, asOf, ttl, at };
    };
    if (!join.on) return { relation: joined([]), entries };
    if (type !== 'inner') return { relation: joined([this.#binder(entries).condition(join.on, 'ON')]), entries };
    const host = new SubqueryHost(joined([]), this.#context);
    host.filter(join.on, new ExpressionBinder(new Scope(entries, this.#outer), this.#context, host.bind), 'ON');
    return { relation: host.relation, entries };
  }

  #using({ using, type, at }: Join, sides: Entry[][]): { entries: Entry[]; equalities: Expression[] } {
    if (!using) return { entries: sides.flat(), equalities: [] };
    const shared = ({ name, merged }: Entry) => !merged && sides[1].some((entry) => entry.name === name);
    const names: { text: string; at: Place }[] =
      using === 'natural' ? sides[0].filter(shared).map(({ name }) => ({ text: name, at })) : using;
    const site = { name: 'USING', zone: this.#context.zone, at };
    const pairs = names.map((name) => sides.map((side) => new Scope(side).resolve([name.text], name.at)));
    const merge = ([a, b]: Expression[]) => (type === 'full' ? coalesce([a, b], site) : type === 'right' ? b : a);
    const rest = sides
      .flat()
      .map((entry) => (names.some(({ text }) => text === entry.name) ? { ...entry, merged: true } : entry));
    return {
      entries: [...pairs.map((pair, index) => ({ name: names[index].text, value: merge(pair) })), ...rest],
      equalities: pairs.map(([a, b]) => compare('=', a, b, site)),
    };
  }
}
