// INSERT INTO: fits a query to its table, and its changes to what the table's connector takes.
import type { DataStream } from '../api/index.ts';
import { ExpressionBinder, type Settings } from './binding/expressions.ts';
import { Scope } from './binding/scope.ts';
import { fieldName, valuesReader, type Writer } from './connectors/connector.ts';
import { writerOf } from './connectors/index.ts';
import { dataError, invalid, suggest } from './errors.ts';
import { cast } from './expressions/cast.ts';
import { type Column, columnsIn, type Expression, literal, nullAware } from './expressions/expression.ts';
import { and, compare, isNull, not } from './functions/logic.ts';
import type { Plan } from './planning/plan.ts';
import { type Row, UPDATE_BEFORE } from './steps/changes.ts';
import type { BuildContext } from './steps/context.ts';
import { type Flow, recordPart } from './steps/flow.ts';
import { materialize } from './steps/materialize.ts';
import type { Insert } from './syntax/ast.ts';
import { type Table, type TableColumn, writtenColumns } from './table.ts';
import { isAssignable } from './types/coercion.ts';
import { BYTES, INT, isBinary, isString, STRING, typeName } from './types/types.ts';
import { identityOf } from './values/compare.ts';
import { UTC } from './values/zone.ts';

export interface InsertPlan {
  plan: Plan;
  table: Table;
  writer: Writer;
  values: Map<TableColumn, Expression>;
  key: TableColumn[];
  /** The query's columns behind those of `key` that it fills. */
  keySources: Column[];
}

type Target = Pick<Insert, 'table' | 'columns' | 'partition'>;

function columnsFilled(
  { table: name, columns, partition }: Target,
  table: Table,
): { fixed: TableColumn[]; listed: TableColumn[] } {
  const all = writtenColumns(table);
  const find = (text: string, at: typeof name.at, among: TableColumn[], what: string) => {
    const column = among.find((each) => each.name === text);
    if (!column)
      throw invalid(
        `'${name.text}' has no ${what} '${text}' to write.${suggest(
          text,
          among.map((each) => each.name),
          `${what}s`,
        )}`,
        at,
      );
    return column;
  };
  const fixed = partition
    .filter((part) => part.value)
    .map((part) => find(part.name.text, part.name.at, table.partitionedBy, 'partition'));
  const listed =
    columns?.map(({ text, at }) => find(text, at, all, 'column')) ?? all.filter((column) => !fixed.includes(column));
  if (new Set([...fixed, ...listed]).size < fixed.length + listed.length)
    throw invalid('A column is given twice.', name.at);
  return { fixed, listed };
}

export function planInsert(target: Target, table: Table, plan: Plan, settings: Settings): InsertPlan {
  const { at, text: name } = target.table;
  const writer = writerOf(table);
  const { fixed, listed } = columnsFilled(target, table);
  const { fields, traits } = plan;
  if (fields.length !== listed.length) {
    throw invalid(
      `The query has ${fields.length} columns, but '${name}' needs ${listed.length}.`,
      at,
      `They are: ${listed.map((column) => column.name).join(', ')}.`,
    );
  }
  const constants = target.partition.flatMap((part) =>
    part.value ? new ExpressionBinder(new Scope([]), settings).bind(part.value) : [],
  );
  const values = new Map(
    writtenColumns(table).map((column) => {
      const field = fields[listed.indexOf(column)];
      if (field && !isAssignable(field.type, column.type)) {
        const complaint = `The query's '${field.name}' is ${typeName(field.type)}, but the column '${column.name}' of '${name}' is ${typeName(column.type)}.`;
        throw invalid(complaint, at, 'Columns are matched by position. Put them in order, or add a CAST.');
      }
      const value: Expression | undefined = field ? { kind: 'column', ...field } : constants[fixed.indexOf(column)];
      if (!value && column.type.notNull)
        throw invalid(`The column '${column.name}' is NOT NULL, so it needs a value.`, at);
      // As in Flink, a string is not cut or padded to the length of its column.
      const type = isString(column.type) ? STRING : isBinary(column.type) ? BYTES : column.type;
      return [column, cast(value ?? literal(null, type), type, settings.zone, at)] as const;
    }),
  );
  const columnFor = (source: Column) => listed[fields.findIndex((field) => field.column === source)];
  const infers = writer.infersKey === 'always' || (writer.infersKey && traits.updatedBy);
  const inferred = infers
    ? traits.keys.find((each) => each.length > 0 && each.every(columnFor))?.map(columnFor)
    : undefined;
  const key = table.primaryKey.length > 0 ? table.primaryKey : listed.filter((column) => inferred?.includes(column));
  if (traits.updatedBy && (writer.takes === 'append' || (writer.takes === 'upsert' && key.length === 0))) {
    const fix =
      writer.takes === 'upsert'
        ? 'Give the table a PRIMARY KEY.'
        : 'Group by a window, or write to a table with a key, such as upsert-kafka or jdbc.';
    throw invalid(
      `The table '${name}' takes only inserts, but the query's rows update, because of ${traits.updatedBy}.`,
      at,
      fix,
    );
  }
  const keySources = key.flatMap((column) => fields[listed.indexOf(column)]?.column ?? []);
  return { plan, table, writer, values, key, keySources };
}

function refusingNull(value: Expression, column: TableColumn, table: Table): Expression {
  return nullAware('NOT NULL', [value], value.type, (present) => {
    if (present !== null) return present;
    const fix = "To drop such rows, SET 'table.exec.sink.not-null-enforcer' = 'DROP'.";
    throw dataError(`The column '${column.name}' of '${table.name.text}' is NOT NULL, but a row has NULL there.`, fix);
  });
}

/** Readies updating rows for a table that has one row for each key. */
function asUpserts(flow: Flow, insert: InsertPlan, values: Map<TableColumn, Expression>, context: BuildContext) {
  const {
    plan: { traits },
    key,
    keySources,
  } = insert;
  const within = traits.keys.filter((each) => each.every((column) => keySources.includes(column)));
  if (within.length === 0) return materialize(flow, values, key, context);
  if (!traits.paired || !within.some((each) => keySources.every((column) => each.includes(column))))
    return { flow, values };
  return {
    flow: flow.filter(
      compare('<>', recordPart('r.k', INT), literal(UPDATE_BEFORE, INT), { name: '<>', zone: UTC, at: undefined }),
    ),
    values,
  };
}

export function runInsert(insert: InsertPlan, dropsNulls: boolean, context: BuildContext): void {
  const { plan, table, writer, key } = insert;
  const required = [...insert.values].filter(([column]) => column.type.notNull);
  let flow = context.build(plan.relation, columnsIn([...insert.values.values()]));
  let { values } = insert;
  if (dropsNulls) flow = flow.filter(and(required.map(([, value]) => not(isNull(value)))));
  else
    values = new Map([
      ...values,
      ...required.map(([column, value]) => [column, refusingNull(value, column, table)] as const),
    ]);
  if (flow.updating && writer.takes === 'upsert') ({ flow, values } = asUpserts(flow, insert, values, context));

  let rows: DataStream<Row> = flow.toStream((read) => {
    const fields = [...values].map(([column, value]) => `${fieldName(table, column)}: ${read(value)}`);
    return `{ k: ${flow.updating ? 'r.k' : '0'}, ${fields.join()} }`;
  });
  // The changes of a key must reach the table from one subtask, or they could pass one another.
  if (key.length > 0 && (flow.updating || writer.takes === 'upsert')) rows = rows.keyBy(keyText(table, key));
  else if (flow.updating && writer.parallelism) rows = rows.global();
  const handle = writer
    .attach(rows, key)
    .name(table.name.text)
    .uid(context.operators.numbered(`sql:Sink:${table.name.text}:${writer.connector}`));
  if (writer.parallelism) handle.setParallelism(writer.parallelism);
}

function keyText(table: Table, key: TableColumn[]): (row: Row) => unknown {
  const valuesOf = valuesReader(table, key);
  return (row) => identityOf(valuesOf(row));
}
