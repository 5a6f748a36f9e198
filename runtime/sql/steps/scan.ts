// Reading a table. All the statements of a catalog share one source for it.
import type { DataStream, EventTime } from '../../api/index.ts';
import type { Reader } from '../connectors/connector.ts';
import { readerOf } from '../connectors/index.ts';
import { dataError, invalid } from '../errors.ts';
import { type Code, compile } from '../expressions/code.ts';
import {
  type Column,
  columnsIn,
  type Expression,
  isVolatile,
  reference,
  special,
  substitute,
} from '../expressions/expression.ts';
import { shiftedColumn } from '../planning/join-condition.ts';
import type { Node } from '../planning/relation.ts';
import type { Table, TableColumn } from '../table.ts';
import { isTimestamp, type Type, type Value } from '../types/types.ts';
import { importer, ownField } from '../values/external.ts';
import { DELETE, KIND_NAMES, retracts, type Row } from './changes.ts';
import type { BuildContext } from './context.ts';
import { flattened, Flow, type Origin, recordPart } from './flow.ts';
import { Packed } from './packed.ts';
import { replaceRow } from './top.ts';

/** The timestamp of a record that has no row to take one from. It moves no watermark. */
const NO_TIME = -8.64e15;

function engineTimestamp(type: Type): Expression {
  return special('TIMESTAMP OF RECORD', [], type, (_, code) => {
    code.usesContext = true;
    return '(Number.isNaN(ctx.timestamp) ? null : ctx.timestamp)';
  });
}

/** A test that nearly every right value passes, and that spares the call of its importer. */
function plainlyValid(type: Type, value: string): string {
  if (type.kind === 'VARCHAR' || type.kind === 'DOUBLE')
    return `typeof ${value} === '${type.kind === 'DOUBLE' ? 'number' : 'string'}'`;
  if (type.kind === 'INT') return `typeof ${value} === 'number' && (${value} | 0) === ${value}`;
  return type.kind === 'BIGINT' || (isTimestamp(type) && type.size >= 3) ? `Number.isSafeInteger(${value})` : 'false';
}

function fieldOfObject({ name, type }: TableColumn, table: Table, path: string): Expression {
  const read = importer(type, `The column '${name}' of '${table.name.text}'`);
  return special(`@${name}`, [], type, (_, code) => {
    const held = code.temporary();
    const field =
      name in Object.prototype
        ? `${code.constant(ownField)}(${path}, ${code.constant(name)})`
        : `${path}[${JSON.stringify(name)}]`;
    return `(${held} = ${field}, ${plainlyValid(type, held)} ? ${held} : ${code.constant(read)}(${held}))`;
  });
}

/** How to read each column that is not computed from a record of the table at `path`. */
export function storedColumns(table: Table, path: string): Map<Column, Expression> {
  const read = (column: TableColumn, index: number) => {
    if (!table.origin) return recordPart(`${path}.c${index}`, column.type, column.name);
    return column.metadata
      ? engineTimestamp(column.type)
      : fieldOfObject(column, table, table.origin.changelog ? `${path}.row` : path);
  };
  return new Map(
    table.columns.flatMap((column, index) => (column.computed ? [] : [[column, read(column, index)] as const])),
  );
}

function eventTimeOf(table: Table, reader: Reader, context: BuildContext): EventTime<Value> | undefined {
  const { watermark } = table;
  if (!watermark?.value) return undefined;
  const { column, value } = watermark;
  const stored = storedColumns(table, 'r');
  const missing = () => {
    throw dataError(
      `The event time '${column.name}' of '${table.name.text}' is NULL.`,
      'Give it a default with COALESCE, in a computed column.',
    );
  };
  const ofRow = (read: Expression, otherwise: (code: Code) => string) =>
    compile('r, time', (code) => {
      const last = reader.several ? `if (r.length === 0) return ${NO_TIME}; r = r[r.length - 1];` : '';
      return `${last} return ${code.expression(read, new Map())} ?? ${otherwise(code)};`;
    });
  const time = substitute(column.computed ?? reference(column), stored);
  const timestamp =
    table.origin && column.metadata
      ? undefined
      : ofRow(time, (code) => `(r.k === ${DELETE} ? ${NO_TIME} : ${code.constant(missing)}())`);
  const { idleAfter = context.idleAfter, maxDrift, onEvent } = reader.watermarks ?? {};
  const shifted = shiftedColumn(value);
  // The engine's watermark is one millisecond further behind than its bound says.
  if (shifted?.column === column && shifted.shift <= 0 && !onEvent) {
    return { timestamp, idleAfter, maxDrift, outOfOrderness: Math.max(0, -shifted.shift - 1) };
  }
  const given = substitute(value, new Map([...stored, [column, recordPart('time', column.type)]]));
  return { timestamp, idleAfter, maxDrift, watermark: ofRow(given, () => 'undefined') };
}

function changeOf({ kind, row }: Value): Row {
  const k = KIND_NAMES.indexOf(kind);
  if (k < 0 || typeof row !== 'object' || !row)
    throw dataError(`A change must be { kind, row }, with a kind of ${KIND_NAMES.join(', ')}.`);
  return { k, row };
}

function streamOf(
  table: Table,
  eventTime: EventTime<Value> | undefined,
  id: string,
  { env }: BuildContext,
): DataStream<Value> {
  const { records, changelog } = table.origin!;
  let stream = (
    Array.isArray(records) ? env.from(records).name(table.name.text).uid(id) : records
  ) as DataStream<Value>;
  if (changelog) stream = stream.map(changeOf);
  if (!stream.hasTimestamps && ((table.watermark && !eventTime) || table.columns.some((column) => column.metadata))) {
    throw invalid(
      `The stream of '${table.name.text}' has no event time.`,
      undefined,
      'Give its source an eventTime, or declare a WATERMARK of your own.',
    );
  }
  return eventTime ? stream.assignTimestamps(eventTime) : stream;
}

interface Opened {
  origin: Origin;
  /** Grows with each statement. A format decodes only these. */
  used: Set<TableColumn>;
}

const opened = new WeakMap<object, Map<string, Opened>>();

function open(table: Table, reader: Reader, context: BuildContext): Opened {
  const variants = opened.get(table.columns) ?? opened.set(table.columns, new Map()).get(table.columns)!;
  const variant = JSON.stringify(table.options.map(({ key, value }) => [key, value]));
  if (!variants.has(variant)) {
    const used = new Set<TableColumn>();
    const name = table.name.text;
    const id = context.operators.numbered(`sql:Source:${name}:${reader.connector}`);
    const eventTime = eventTimeOf(table, reader, context);
    const stream = table.origin
      ? streamOf(table, eventTime, id, context)
      : context.env.source(reader.source!(used), { eventTime }).name(name).uid(id);
    // Dealing the changes of a key out again would put them out of order.
    if (reader.parallelism && reader.changes === 'append') stream.setParallelism(reader.parallelism);
    context.operators.someSource ??= stream;
    const origin = { stream, meaning: `table ${name}`, exact: id };
    variants.set(variant, { origin: reader.several ? flattened(origin) : origin, used });
  }
  return variants.get(variant)!;
}

/** Makes whole updates out of rows that give only a key's new value, or only the key of what is deleted. */
function normalize(flow: Flow, key: Column[], carried: Column[], context: BuildContext): Flow {
  const input = new Packed(flow, [...key, ...carried]);
  const keys = input.ordered(key);
  const { ttl } = context;
  const origin = context.operators.stateful(
    'ChangelogNormalize',
    [input],
    `by ${input.describeAll(keys)}`,
    `ttl ${ttl}`,
    () =>
      input.keyedBy(keys).process((ctx) => {
        const current = ctx.state.value<Row>('row', { ttl });
        return {
          element(row: Row, out) {
            const after = retracts(row) ? undefined : row;
            replaceRow(out, current.get(), after);
            if (after) current.set(after);
            else current.clear();
          },
        };
      }),
  );
  return new Flow(origin, input.columnsAt('r.row', carried), true);
}

export function scan({ table, columns }: Node<'scan'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const reader = readerOf(table);
  const { origin, used } = open(table, reader, context);
  const { watermark } = table;
  const time = watermark?.column;
  const ownOf = (column: TableColumn) => columns[table.columns.indexOf(column)];
  const valueOf = (column: TableColumn) => column.computed ?? reference(column);
  // The clock must be read once, or the column would differ from the timestamp that was made of it.
  const readsClock = (column: TableColumn) => column === time && watermark!.value && isVolatile(valueOf(column));
  const key = reader.changes === 'upsert' ? table.primaryKey : [];
  const wanted = table.columns.filter((column) => needed.has(ownOf(column)) || column === time || key.includes(column));
  for (const column of columnsIn([...wanted.map(valueOf), ...(watermark?.value ? [watermark.value] : [])]))
    used.add(column);
  const own = table.columns.map(
    (column) => [ownOf(column), readsClock(column) ? engineTimestamp(column.type) : valueOf(column)] as const,
  );
  const stamped = time && !reader.several && (watermark.value || (table.origin && time.metadata));
  const flow = new Flow(
    origin,
    [...storedColumns(table, 'r'), ...own],
    reader.changes !== 'append',
    stamped ? [reference(ownOf(time))] : [],
  );
  return reader.changes === 'upsert'
    ? normalize(
        flow,
        key.map(ownOf),
        columns.filter((column) => needed.has(column)),
        context,
      )
    : flow;
}
