// A whole query. A view is bound anew wherever it is used, so that each use has columns of its own.
import { invalid, type Place, suggest } from '../errors.ts';
import { evaluateConstant } from '../expressions/code.ts';
import { unify } from '../functions/registry.ts';
import { LIMITS, overLimit } from '../limits.ts';
import { type BoundQuery, Computation, inputsOf, type Relation } from '../planning/relation.ts';
import type { Hint, Name, Query } from '../syntax/ast.ts';
import { type Table, withOptions } from '../table.ts';
import type { QueryContext } from './context.ts';
import { ExpressionBinder, type Settings } from './expressions.ts';
import { renamed, sourceOf } from './from.ts';
import { sortKey } from './over.ts';
import { Scope } from './scope.ts';
import { bindSelect, ordered, orderedItem } from './select.ts';
import { bindSetOperation } from './sets.ts';

export interface View {
  query: Query;
  columns?: Name[];
  /** The names as they stood when the view was declared. */
  names: Names;
}

export type Names = ReadonlyMap<string, Table | View>;

export function lookUp(names: Names, { text, at }: Name): Table | View {
  const found = names.get(text);
  if (!found) throw invalid(`There is no table '${text}'.${suggest(text, names.keys(), 'tables')}`, at);
  return found;
}

export const hintedOptions = (hints: readonly Hint[]) =>
  hints.flatMap((hint) => (hint.name === 'OPTIONS' ? hint.options : []));

const depths = new WeakMap<Relation, number>();

function depthOf(node: Relation): number {
  if (!depths.has(node))
    depths.set(node, inputsOf(node).reduce((most, input) => Math.max(most, depthOf(input)), 0) + 1);
  return depths.get(node)!;
}

class QueryBinder implements QueryContext {
  readonly zone;
  readonly functions;
  readonly #names: Names;
  readonly #used: { relations: number; nesting: number };

  constructor({ zone, functions }: Settings, names: Names, used = { relations: 0, nesting: 0 }) {
    this.zone = zone;
    this.functions = functions;
    this.#names = names;
    this.#used = used;
  }

  bindQuery(query: Query, outer: Scope | undefined): BoundQuery {
    // Only the outermost query has an order.
    return this.bindOutermost(
      query.kind === 'ordered' && query.limit === undefined && !query.offset ? query.body : query,
      outer,
    );
  }

  bindOutermost(query: Query, outer: Scope | undefined): BoundQuery {
    this.#count(query.at);
    if (++this.#used.nesting > LIMITS.planDepth / 2)
      throw overLimit('The nesting of views', LIMITS.planDepth / 2, query.at);
    const bound = this.#bind(query, outer);
    this.#used.nesting--;
    if (depthOf(bound.relation) > LIMITS.planDepth) throw overLimit("The plan's depth", LIMITS.planDepth, query.at);
    return bound;
  }

  bindName(name: Name, hints: readonly Hint[]): BoundQuery {
    this.#count(name.at);
    const found = lookUp(this.#names, name);
    const options = hintedOptions(hints);
    if ('query' in found) {
      if (options.length > 0) throw invalid('The OPTIONS hint applies to a table, not to a view.', options[0].at);
      const { relation, fields } = new QueryBinder(this, found.names, this.#used).bindQuery(found.query, undefined);
      return { relation, fields: renamed(fields, found.columns) };
    }
    const columns = found.columns.map((column) => ({ name: column.name, type: column.type }));
    return {
      relation: { kind: 'scan', table: withOptions(found, options), columns, at: name.at },
      fields: columns.map((column) => ({ ...column, column })),
    };
  }

  #count(at: Place): void {
    if (++this.#used.relations > LIMITS.relations)
      throw overLimit('The number of tables and subqueries', LIMITS.relations, at);
  }

  #bind(query: Query, outer: Scope | undefined): BoundQuery {
    switch (query.kind) {
      case 'select':
        return bindSelect(query, this, outer);
      case 'values':
        return this.#values(query);
      case 'with': {
        let names = this.#names;
        for (const { alias, query: body } of query.tables) {
          names = new Map(names).set(alias.name.text, { query: body, columns: alias.columns, names });
        }
        return new QueryBinder(this, names, this.#used).bindOutermost(query.body, outer);
      }
      case 'set': {
        const { operator, all } = query;
        const operands = [query.right];
        let { left } = query;
        for (
          ;
          operator === 'UNION' && left.kind === 'set' && left.operator === operator && left.all === all;
          left = left.left
        ) {
          operands.push(left.right);
        }
        const sides = [left, ...operands.reverse()].map((side) => this.bindQuery(side, outer));
        return bindSetOperation(operator, all, sides, this.zone, query.at);
      }
      case 'ordered': {
        if (query.body.kind === 'select') return bindSelect(query.body, this, outer, query);
        const body = this.bindQuery(query.body, outer);
        const { entries } = sourceOf(body);
        const binder = new ExpressionBinder(new Scope(entries, outer), this);
        const computation = new Computation();
        const order = query.orderBy.map((item) =>
          sortKey(item, orderedItem(item.value, entries)?.value ?? binder.bind(item.value), computation),
        );
        return { relation: ordered(computation.over(body.relation), order, query), fields: body.fields };
      }
    }
  }

  #values({ rows, at }: Extract<Query, { kind: 'values' }>): BoundQuery {
    const uneven = rows.find((row) => row.length !== rows[0].length);
    if (uneven)
      throw invalid(`This row has ${uneven.length} values, but the first has ${rows[0].length}.`, uneven[0].at);
    const binder = new ExpressionBinder(new Scope([]), this);
    const cells = rows[0].map((_, index) =>
      unify(
        rows.map((row) => binder.bind(row[index])),
        binder.site('VALUES', at),
      ),
    );
    const columns = cells.map((values, index) => {
      return {
        name: `EXPR$${index}`,
        type: { ...values[0].type, notNull: values.every((value) => value.type.notNull) },
      };
    });
    return {
      relation: {
        kind: 'values',
        columns,
        rows: rows.map((_, index) => cells.map((values) => evaluateConstant(values[index]))),
      },
      fields: columns.map((column) => ({ ...column, column })),
    };
  }
}

export function bindQuery(query: Query, settings: Settings, names: Names): BoundQuery {
  return new QueryBinder(settings, names).bindOutermost(query, undefined);
}
