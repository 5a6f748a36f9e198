// A join that asks a database for each row.
import { readerOf } from '../connectors/index.ts';
import { compile } from '../expressions/code.ts';
import { type Column, columnOf, columnsIn, reference, special, substitute } from '../expressions/expression.ts';
import { splitCondition } from '../planning/join-condition.ts';
import type { Node } from '../planning/relation.ts';
import { BOOLEAN } from '../types/types.ts';
import type { Row } from './changes.ts';
import { type BuildContext, carriedFrom } from './context.ts';
import { Flow, recordPart } from './flow.ts';
import { Packed } from './packed.ts';
import { storedColumns } from './scan.ts';

export function lookupJoin(node: Node<'join'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const scan = node.right as Node<'scan'>;
  const { table } = scan;
  const keys = splitCondition(node).keys.flatMap(({ sides: [value, right], nullSafe }) => {
    const column = table.columns[scan.columns.indexOf(columnOf(right)!)];
    return column && !column.computed && !nullSafe ? [{ value, column }] : [];
  });
  const carried = carriedFrom(node.left, [...needed, ...columnsIn([node.condition])]);
  const input = new Packed(context.build(node.left, carried), [...carried, ...keys.map((key) => key.value)]);
  const stored = storedColumns(table, 'r.right');
  const matched = recordPart('r.matched', BOOLEAN);
  const rightColumns = scan.columns.map((column, index) => {
    const value = substitute(table.columns[index].computed ?? reference(table.columns[index]), stored);
    return [
      column,
      special('IF MATCHED', [matched, value], column.type, ([has, x]) => `(${has} ? ${x} : null)`),
    ] as const;
  });
  const columns = new Map([...input.columnsAt('r.left', carried), ...rightColumns]);
  const state = `${table.name.text} by ${keys.map(({ value, column }) => `${column.name}=${input.describe(value)}`)}`;
  const valuesOf = keys.map((key) => input.reader(key.value));
  // Which of two tables of one name it asks decides nothing about its state, which is the rows in flight.
  const origin = context.operators.stateful('LookupJoin', [input], state, context.operators.numbered(state), () =>
    readerOf(table).lookUp!(
      input.toStream(),
      keys.map((key) => key.column),
      (row) => valuesOf.map((valueOf) => valueOf(row)),
    ),
  );

  const matches = compile(
    'r',
    (code) => `return ${code.expression(substitute(node.condition, columns), new Map())} === true;`,
  );
  const stream = origin.stream.flatMap(({ row: left, found }: { row: Row; found: Row[] }) => {
    const pairs = found.map((right) => ({ k: left.k ?? 0, left, right, matched: true })).filter(matches);
    return pairs.length > 0 || node.type === 'inner' ? pairs : [{ k: left.k ?? 0, left, right: {}, matched: false }];
  });
  return new Flow({ ...origin, stream: stream.name('Matches') }, columns, input.updating);
}
