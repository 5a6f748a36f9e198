// A plan as text, with the last step first.
import type { Column, Expression } from '../expressions/expression.ts';
import { isString } from '../types/types.ts';
import { textWriter } from '../values/text.ts';
import { UTC } from '../values/zone.ts';
import { type AggregateCall, inputsOf, type Relation, type SortKey } from './relation.ts';
import { traitsOf } from './traits.ts';

function show(value: Expression): string {
  if (value.kind === 'column') return value.column.name;
  if (value.kind === 'literal') {
    const text = value.value === null ? 'NULL' : textWriter(value.type, UTC)(value.value);
    return isString(value.type) ? `'${text}'` : text;
  }
  const args = value.args.map(show);
  const operator = value.name.replace(/^TIME(?=[+-])/, '');
  return /^(\W+|AND|OR)$/.test(operator) ? `(${args.join(` ${operator} `)})` : `${value.name}(${args.join(', ')})`;
}

const list = (label: string, items: string[]) => (items.length > 0 ? [`${label}=[${items.join(', ')}]`] : []);
const names = (label: string, columns: readonly Column[]) =>
  list(
    label,
    columns.map((column) => column.name),
  );
const order = (keys: SortKey[]) =>
  list(
    'orderBy',
    keys.map((key) => key.column.name + (key.descending ? ' DESC' : '')),
  );
const calls = (all: AggregateCall[]) =>
  list(
    'select',
    all.map(
      ({ name, distinct, value }) =>
        `${name}(${distinct ? 'DISTINCT ' : ''}${value.kind === 'literal' ? '*' : show(value)})`,
    ),
  );

function details(node: Relation): [name: string, ...details: string[]] {
  switch (node.kind) {
    case 'scan':
      return ['Scan', `table=${node.table.name.text}`];
    case 'values':
      return ['Values', `rows=${node.rows.length}`];
    case 'compute':
      return [
        'Calc',
        ...list(
          'select',
          [...node.definitions].map(([column, value]) => `${show(value)} AS ${column.name}`),
        ),
      ];
    case 'filter':
      return ['Calc', `where=${show(node.condition)}`];
    case 'unnest':
      return ['Unnest', show(node.array)];
    case 'windows':
      return [
        'Windows',
        node.shape.kind,
        `time=${node.time.name}`,
        `size=${node.shape.size}ms`,
        ...(node.shape.step === node.shape.size ? [] : [`step=${node.shape.step}ms`]),
      ];
    case 'aggregate':
      return ['Aggregate', ...names('groupBy', node.keys), ...calls(node.calls)];
    case 'over':
      return ['Over', ...names('partitionBy', node.partition), ...order(node.order), ...calls(node.calls)];
    case 'top':
      return [
        'Top',
        ...names('partitionBy', node.partition),
        ...order(node.order),
        `ranks=${node.first}..${node.ties ? 'ties' : node.last}`,
      ];
    case 'sort':
      return ['Sort', ...order(node.order)];
    case 'join':
      return ['Join', node.type, `on=${show(node.condition)}`];
    case 'union':
      return ['Union'];
  }
}

export function explain(node: Relation, indent = ''): string {
  const { strategy, updatedBy } = traitsOf(node);
  const [name, ...rest] = details(node);
  const line = `${indent}${strategy?.name ?? name}(${rest.join(', ')})${updatedBy ? ' updating' : ''}`;
  return [line, ...inputsOf(node).map((input) => explain(input, `${indent}  `))].join('\n');
}
