// CREATE TABLE.
import { invalid, suggest } from '../errors.ts';
import { reference, substitute } from '../expressions/expression.ts';
import type { CreateTable, Name, TableElement } from '../syntax/ast.ts';
import { type Table, type TableColumn, withOptions } from '../table.ts';
import { isTimestamp, resolveType, typeName, withNulls } from '../types/types.ts';
import { ExpressionBinder, type Settings } from './expressions.ts';
import { Scope } from './scope.ts';

export type Declaration = Pick<CreateTable, 'name' | 'elements' | 'partitionedBy' | 'options'>;

const PART_OF: Record<TableElement['kind'], string> = {
  physical: '',
  computed: 'GENERATED',
  metadata: 'METADATA',
  watermark: 'WATERMARKS',
  primaryKey: 'CONSTRAINTS',
};

/** CREATE TABLE … LIKE: the base table's parts, then the declaration's own. */
export function inherit(own: Declaration, base: Table, rules: { action: string; part: string }[]): Declaration {
  const actionOn = (part: string) =>
    (rules.findLast((rule) => rule.part === part) ?? rules.findLast((rule) => rule.part === 'ALL'))?.action;
  const replaced = (element: TableElement) =>
    own.elements.some(
      (each) =>
        each.kind === element.kind && 'name' in each && 'name' in element && each.name.text === element.name.text,
    );
  const elements = base.elements.flatMap((element): TableElement[] => {
    if (element.kind === 'physical')
      return [{ ...element, primaryKey: element.primaryKey && actionOn('CONSTRAINTS') !== 'EXCLUDING' }];
    const action = actionOn(PART_OF[element.kind]);
    return action === 'EXCLUDING' || (action === 'OVERWRITING' && replaced(element)) ? [] : [element];
  });
  const inheritsPartitions = own.partitionedBy.length === 0 && actionOn('PARTITIONS') !== 'EXCLUDING';
  return {
    name: own.name,
    elements: [...elements, ...own.elements],
    partitionedBy: inheritsPartitions
      ? base.partitionedBy.map(({ name }) => ({ text: name, at: own.name.at }))
      : own.partitionedBy,
    options: actionOn('OPTIONS') === 'EXCLUDING' ? own.options : withOptions(base, own.options).options,
  };
}

function findColumn(columns: readonly TableColumn[], { text, at }: Name, physical: boolean): TableColumn {
  const column = columns.find((each) => each.name === text);
  if (!column)
    throw invalid(
      `There is no column '${text}'.${suggest(
        text,
        columns.map((each) => each.name),
        'columns',
      )}`,
      at,
    );
  if (physical && (column.computed || column.metadata)) throw invalid(`'${text}' must be a physical column here.`, at);
  return column;
}

function primaryKeyOf(elements: readonly TableElement[]): Name[] {
  const keys = elements.flatMap((each) =>
    each.kind === 'primaryKey' ? [each.columns] : each.kind === 'physical' && each.primaryKey ? [[each.name]] : [],
  );
  if (keys.length > 1)
    throw invalid('A table has one primary key.', keys[1][0].at, 'Write PRIMARY KEY (a, b) NOT ENFORCED.');
  return keys[0] ?? [];
}

const binderOver = (columns: readonly TableColumn[], settings: Settings) =>
  new ExpressionBinder(new Scope(columns.map((column) => ({ name: column.name, value: reference(column) }))), settings);

function watermarkOf(
  elements: readonly TableElement[],
  columns: TableColumn[],
  settings: Settings,
): Table['watermark'] {
  const [element, second] = elements.filter((each) => each.kind === 'watermark');
  if (second) throw invalid('A table has one WATERMARK.', second.name.at);
  if (!element) return undefined;
  const column = findColumn(columns, element.name, false);
  if (!isTimestamp(column.type) || column.type.size > 3) {
    const fix = 'Declare it as TIMESTAMP(3), or compute one with TO_TIMESTAMP_LTZ(millis, 3).';
    throw invalid(`The event time '${column.name}' is ${typeName(column.type)}.`, element.name.at, fix);
  }
  if (column.computed?.kind === 'call' && column.computed.name === 'PROCTIME') {
    throw invalid('Processing time needs no WATERMARK.', element.name.at);
  }
  if (element.value.kind === 'call' && element.value.name === 'SOURCE_WATERMARK') return { column };
  const value = binderOver(columns, settings).bind(element.value);
  if (!isTimestamp(value.type))
    throw invalid(`A watermark must be a timestamp, but this is ${typeName(value.type)}.`, element.value.at);
  const others = columns.flatMap((each) => (each.computed && each !== column ? [[each, each.computed] as const] : []));
  return { column, value: substitute(value, new Map(others)) };
}

export function declareTable({ name, elements, partitionedBy, options }: Declaration, settings: Settings): Table {
  const key = primaryKeyOf(elements);
  const declared = elements.filter((each) => each.kind !== 'primaryKey' && each.kind !== 'watermark');
  const stored = new Map<TableElement, TableColumn>();
  const seen = new Set<string>();
  for (const element of declared) {
    const { text, at } = element.name;
    if (seen.has(text)) throw invalid(`The column '${text}' is declared twice.`, at);
    seen.add(text);
    if (element.kind === 'computed') continue;
    const type = resolveType(element.type);
    const metadata = element.kind === 'metadata' ? { key: element.key, virtual: element.virtual } : undefined;
    stored.set(element, {
      name: text,
      type: key.some((part) => part.text === text) ? withNulls(type, false) : type,
      metadata,
    });
  }
  const binder = binderOver([...stored.values()], settings);
  const columns = declared.map((element): TableColumn => {
    if (element.kind !== 'computed') return stored.get(element)!;
    const computed = binder.bind(element.value);
    return { name: element.name.text, type: computed.type, computed };
  });
  return {
    name,
    elements,
    columns,
    primaryKey: key.map((part) => findColumn(columns, part, true)),
    partitionedBy: partitionedBy.map((part) => findColumn(columns, part, true)),
    watermark: watermarkOf(elements, columns, settings),
    options,
    zone: settings.zone,
  };
}
