// CUMULATE. A row is added to one slice, and each slice is merged into its window's running total once.
import type { DataStream, KeyedStream } from '../../api/index.ts';
import type { WindowShape } from '../planning/relation.ts';
import type { Clock } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import type { RowAggregator } from './aggregator.ts';
import type { Row } from './changes.ts';
import { alignedStart } from './windows.ts';

interface OpenWindow {
  total: Value;
  /** By their ends. */
  slices: Map<number, Value>;
  /** The end that fires next. */
  next: number;
}

/** Emits `{ key, start, end, values }`, with the bounds as the zone's clock shows them. */
export function cumulate(
  rows: KeyedStream<Row, Value>,
  shape: WindowShape,
  clock: Clock,
  aggregator: RowAggregator,
): DataStream<Value> {
  const { size, step, offset, zone } = shape;
  const { create, add, merge, result } = aggregator;
  const firesAt = (end: number) => zone.toInstant(end) - (clock === 'event' ? 1 : 0);
  return rows.process((ctx) => {
    const windows = ctx.state.map<number, OpenWindow>('windows');
    const wakeAt = clock === 'event' ? ctx.timers.eventTime : ctx.timers.processingTime;
    return {
      element(row: Row) {
        const local = zone.toLocal(clock === 'event' ? ctx.timestamp : ctx.now());
        const start = alignedStart(local, size, offset);
        let end = alignedStart(local, step, start) + step;
        // A row that has missed its own slice still counts in the later ones.
        while (clock === 'event' && end <= start + size && firesAt(end) <= ctx.watermark) end += step;
        if (end > start + size) return ctx.countLate();
        let window = windows.get(start);
        if (!window) windows.set(start, (window = { total: create(), slices: new Map(), next: Infinity }));
        window.slices.set(end, add(window.slices.has(end) ? window.slices.get(end) : create(), row));
        if (end < window.next) wakeAt(firesAt((window.next = end)));
      },
      timer(time, out) {
        for (const [start, window] of [...windows]) {
          if (firesAt(window.next) > time) continue;
          for (; window.next <= start + size && firesAt(window.next) <= time; window.next += step) {
            const end = window.next;
            if (window.slices.has(end)) window.total = merge!(window.total, window.slices.get(end));
            window.slices.delete(end);
            out.collect({ key: ctx.key, start, end, values: result(window.total) });
          }
          if (window.next > start + size) windows.delete(start);
          else wakeAt(firesAt(window.next));
        }
      },
    };
  });
}
