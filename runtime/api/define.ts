import type { Sink, Source } from '../operators/connector.ts';
import type { OutputTag } from '../operators/context.ts';

export function defineSource<T, Position = unknown>(source: Source<T, Position>): Source<T, Position> {
  return source;
}

/** `open` runs once for each subtask. */
export function defineSink<T, Transaction = unknown>(
  open: Sink<T, Transaction>['open'],
  options: { name?: string } = {},
): Sink<T, Transaction> {
  return { ...options, open };
}

export function outputTag<T>(name: string): OutputTag<T> {
  return { name };
}
