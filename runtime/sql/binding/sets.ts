// UNION, INTERSECT and EXCEPT.
import { invalid, type Place } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import { type Column, type Expression, literal, reference, strict } from '../expressions/expression.ts';
import { sum } from '../functions/aggregates.ts';
import { and, same } from '../functions/logic.ts';
import { type BoundQuery, Computation, type Node, type Relation } from '../planning/relation.ts';
import { commonType } from '../types/coercion.ts';
import { arrayOf, BIGINT, BOOLEAN, INT, type Type, typeName } from '../types/types.ts';
import type { Zone } from '../values/zone.ts';

interface Side {
  relation: Relation;
  columns: Column[];
}

/** Casts the queries to the same types, and adds `extra` columns to each. */
function align(
  queries: BoundQuery[],
  operator: string,
  zone: Zone,
  at: Place,
  extra = (_side: number): Expression[] => [],
) {
  const [{ fields: first }] = queries;
  const uneven = queries.find(({ fields }) => fields.length !== first.length);
  if (uneven) throw invalid(`The sides of ${operator} have ${first.length} and ${uneven.fields.length} columns.`, at);
  const types: Type[] = first.map(({ name }, index) => {
    const all = queries.map(({ fields }) => fields[index].type);
    const type = commonType(all);
    if (type) return type;
    throw invalid(
      `${operator} cannot mix ${[...new Set(all.map(typeName))].join(' and ')} in the column '${name}'.`,
      at,
    );
  });
  const sides = queries.map(({ relation, fields }, side): Side => {
    const computation = new Computation();
    const values = fields.map(({ column, type }, index) =>
      cast({ kind: 'column', column, type }, types[index], zone, at),
    );
    const columns = [...values, ...extra(side)].map((value) => computation.column(value));
    return { relation: computation.over(relation), columns };
  });
  const result = (relation: Relation, columns: Column[]): BoundQuery => ({
    relation,
    fields: first.map(({ name }, index) => ({ name, column: columns[index], type: types[index] })),
  });
  const union = (): Node<'union'> => ({
    kind: 'union',
    inputs: sides.map((side) => side.relation),
    sources: sides.map((side) => side.columns),
    columns: sides[0].columns.map((column, index) => ({
      name: first[index]?.name ?? 'side',
      type: types[index] ?? column.type,
    })),
  });
  return { sides, result, union };
}

const distinct = (input: Relation, keys: Column[], at: Place): Relation => ({
  kind: 'aggregate',
  input,
  keys: [...new Set(keys)],
  calls: [],
  at,
});

export function bindSetOperation(
  operator: string,
  all: boolean,
  queries: BoundQuery[],
  zone: Zone,
  at: Place,
): BoundQuery {
  if (operator === 'UNION') {
    const { result, union } = align(queries, operator, zone, at);
    const node = union();
    return result(all ? node : distinct(node, node.columns, at), node.columns);
  }
  if (!all) {
    const {
      sides: [left, right],
      result,
    } = align(queries, operator, zone, at);
    const site = { name: operator, zone, at };
    const condition = and(
      left.columns.map((column, index) => same(reference(column), reference(right.columns[index]), site)),
    );
    const type = operator === 'INTERSECT' ? 'semi' : 'anti';
    return result(
      distinct({ kind: 'join', type, left: left.relation, right: right.relation, condition, at }, left.columns, at),
      left.columns,
    );
  }
  // Count each row on either side, and repeat it as often as the counts say.
  const { result, union } = align(queries, operator, zone, at, (side) => [
    literal(1 - side, BIGINT),
    literal(side, BIGINT),
  ]);
  const input = union();
  const keys = input.columns.slice(0, -2);
  const calls = input.columns
    .slice(-2)
    .map((column) => ({ ...sum(reference(column)), column: { name: 'rows', type: BIGINT } }));
  const array = strict(
    `${operator} ALL`,
    calls.map((call) => reference(call.column)),
    arrayOf(BOOLEAN),
    (left, right) => Array(operator === 'INTERSECT' ? Math.min(left, right) : Math.max(left - right, 0)).fill(true),
  );
  const counted: Relation = { kind: 'aggregate', input, keys, calls, at };
  const [element, position] = [
    { name: 'copy', type: BOOLEAN },
    { name: 'copy', type: INT },
  ];
  return result({ kind: 'unnest', input: counted, array, element, position, outer: false }, keys);
}
