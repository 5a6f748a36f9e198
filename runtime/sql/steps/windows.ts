// Window bounds as columns. An operator over rows that have them stamps each row with its window's last moment, and
// so can use the engine's windows, one millisecond long, whatever the shape.
import { session, sliding, tumbling, type WindowAssigner } from '../../api/index.ts';
import { zonedName } from '../expressions/cast.ts';
import { type Column, type Expression, reference, strict } from '../expressions/expression.ts';
import type { Node, WindowShape } from '../planning/relation.ts';
import { type Clock, traitsOf, type Windows } from '../planning/traits.ts';
import { arrayOf, TIMESTAMP, type Value } from '../types/types.ts';
import { floorMod } from '../values/calendar.ts';
import { UTC, type Zone } from '../values/zone.ts';
import type { Row } from './changes.ts';
import { type BuildContext, carriedFrom } from './context.ts';
import { Flow, recordPart } from './flow.ts';
import { Packed } from './packed.ts';

export const describeShape = ({ kind, size, step, offset, zone }: WindowShape): string =>
  zonedName(`${kind} ${size} ${step} ${offset}`, zone);

export const alignedStart = (time: number, length: number, offset: number): number =>
  time - floorMod(time - offset, length);

export function lastMoment({ shape: { zone }, end }: Pick<Windows, 'shape' | 'end'>): Expression {
  return strict(zonedName('LAST MOMENT', zone), [reference(end)], TIMESTAMP, (local) => zone.toInstant(local) - 1);
}

/** Whether the engine's timestamp is enough to tell a row's window. */
export const endTellsWindow = ({ kind, zone }: WindowShape): boolean => kind !== 'SESSION' && zone === UTC;

/** The columns to key by, for an operator that is partitioned by `columns`, which include the window's. */
export function keysWithin({ shape, start, end, last }: Windows, columns: readonly Column[]): Column[] {
  const others = columns.filter((column) => column !== start && column !== end && column !== last);
  return endTellsWindow(shape) ? others : [...others, start, end];
}

export function startOf({ shape, end }: Pick<Windows, 'shape' | 'end'>): Expression {
  const { kind, size, offset } = shape;
  const start =
    kind === 'CUMULATE' ? (time: number) => alignedStart(time - 1, size, offset) : (time: number) => time - size;
  return strict(`START OF ${describeShape(shape)}`, [reference(end)], TIMESTAMP, start);
}

export function assignerOf({ kind, size, step, offset, zone }: WindowShape, time: Clock): WindowAssigner<Value> {
  if (kind === 'SESSION') return session(size, { time });
  // The engine's windows follow no zone, so on processing time they follow the zone's offset of a fixed day.
  const day = Date.UTC(2025, 0, 1);
  const shift = floorMod(offset - (zone.toLocal(day) - day), step);
  return kind === 'HOP' ? sliding(size, step, { offset: shift, time }) : tumbling(size, { offset: shift, time });
}

/** For a record that holds its window at `r.start` and `r.end`, as instants to be shown in `zone`. */
export function boundsOfRecord(windows: Omit<Windows, 'clock'>, zone: Zone): [Column, Expression][] {
  const bound = (path: string) => {
    const instant = recordPart(path, TIMESTAMP);
    return zone === UTC ? instant : strict(zonedName('LOCAL', zone), [instant], TIMESTAMP, zone.toLocal);
  };
  return [
    [windows.start, bound('r.start')],
    [windows.end, bound('r.end')],
    [windows.last, lastMoment(windows)],
  ];
}

function windowEnds({ kind, size, step, offset }: WindowShape, local: number): number[] {
  const ends: number[] = [];
  if (kind === 'HOP') {
    for (let start = alignedStart(local, step, offset); start > local - size; start -= step) ends.push(start + size);
    return ends.reverse();
  }
  const start = alignedStart(local, size, offset);
  for (let end = alignedStart(local, step, start) + step; end <= start + size; end += step) ends.push(end);
  return ends;
}

function sessionRows(node: Node<'windows'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { clock } = traitsOf(node).windows!;
  const carried = carriedFrom(node.input, needed);
  const flow = context.build(node.input, [...carried, ...node.partition, node.time]);
  const input = new Packed(flow, [...carried, ...node.partition], clock === 'event' ? reference(node.time) : undefined);
  const keys = input.ordered(node.partition);
  const state = `${describeShape(node.shape)} ${clock} by ${input.describeAll(keys)}`;
  const origin = context.operators.stateful('SessionWindows', [input], state, '', () =>
    input
      .keyedBy(keys)
      .window(assignerOf(node.shape, clock))
      .process((rows: Row[], out, { window: { start, end } }) => {
        for (const row of rows) out.collect({ k: row.k ?? 0, row, start, end });
      }),
  );
  const columns = [...input.columnsAt('r.row', carried), ...boundsOfRecord(node, node.shape.zone)];
  return new Flow(origin, columns, input.updating, [lastMoment(node)]);
}

/** A row for each window that a row belongs to. */
export function assignWindows(node: Node<'windows'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const { shape, start, end, last } = node;
  if (shape.kind === 'SESSION') return sessionRows(node, needed, context);
  const { size, offset, zone } = shape;
  const [name, time] = [describeShape(shape), [reference(node.time)]];
  const flow = context.build(node.input, [...needed, node.time]).define([
    [start, startOf(node)],
    [last, lastMoment(node)],
  ]);
  if (shape.kind === 'TUMBLE') {
    return flow.define([
      [end, strict(`END OF ${name}`, time, TIMESTAMP, (at) => alignedStart(zone.toLocal(at), size, offset) + size)],
    ]);
  }
  return flow.loop({
    array: strict(`ENDS OF ${name}`, time, arrayOf(TIMESTAMP), (at) => windowEnds(shape, zone.toLocal(at))),
    element: end,
  });
}
