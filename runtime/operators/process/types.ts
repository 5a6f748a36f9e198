import type { Duration } from '../../base/duration.ts';
import type { TimeDomain } from '../../state/entry.ts';
import type { Awaitable } from '../connector.ts';
import type { ListState, OperatorState, SubtaskContext } from '../context.ts';
import type { Any } from '../operator.ts';
import type { Collector } from '../user-function.ts';
import type { Aggregator } from '../windows/aggregators.ts';

export interface StateOptions<T> {
  /** Counted in processing time from the last write, for each item of a list or map. Reading does not renew it. */
  ttl?: Duration;
  /** 1 by default. Raise it when what is stored changes its shape. */
  version?: number;
  /** Run at the restore on each value of an older version: each item of a list, each value of a map. */
  migrate?: (old: Any, fromVersion: number) => T;
  /** Serves it at `/api/v1/state/<name>/<key>`. */
  queryable?: boolean;
}

export interface ValueState<T> {
  get(): T | undefined;
  /** Setting `undefined` clears it. */
  set(value: T): void;
  clear(): void;
}

/** Like a Map, but its keys compare by value, as the keys of a stream do. */
export interface MapState<K, V> extends Iterable<[K, V]> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): this;
  delete(key: K): boolean;
  clear(): void;
  keys(): IterableIterator<K>;
  values(): IterableIterator<V>;
  entries(): IterableIterator<[K, V]>;
  forEach(visit: (value: V, key: K) => void): void;
}

export interface FoldingState<In, Out> {
  add(value: In): void;
  get(): Out | undefined;
  clear(): void;
}

/** Register state in the set-up function. What it gives always refers to the current key. */
export interface KeyedState {
  value<T>(name: string, options?: StateOptions<T>): ValueState<T>;
  list<T>(name: string, options?: StateOptions<T>): ListState<T>;
  map<K, V>(name: string, options?: StateOptions<V>): MapState<K, V>;
  reducing<T>(name: string, reduce: (result: T, value: T) => T, options?: StateOptions<T>): FoldingState<T, T>;
  aggregating<In, Acc, Out>(
    name: string,
    aggregator: Aggregator<In, Acc, Out>,
    options?: StateOptions<Acc>,
  ): FoldingState<In, Out>;
}

/** A key has one timer for each time and kind, however often it is set. */
export interface Timers {
  eventTime(time: number): void;
  processingTime(time: number): void;
  deleteEventTime(time: number): void;
  deleteProcessingTime(time: number): void;
}

/** `key`, `state` and `timers` need a keyed stream. */
export interface ProcessContext<K = never> extends SubtaskContext {
  readonly key: K;
  /** Of the current record or event-time timer. NaN if there is none. */
  readonly timestamp: number;
  readonly watermark: number;
  /** Processing time. */
  now(): number;
  readonly state: KeyedState;
  readonly timers: Timers;
  readonly operatorState: OperatorState;
  /** The same in every subtask. Only the handler of a `broadcast()` input may change it. */
  broadcastState<Key, Value>(name: string): MapState<Key, Value>;
  /** Adds one to the count of late records, for an operator that drops them itself. */
  countLate(): void;
}

export interface CommonHandlers<Out> {
  timer?(time: number, out: Collector<Out>, domain: TimeDomain): void;
  /** After the timers that it fires, and before it goes on. There is no current key. */
  watermark?(time: number, out: Collector<Out>): void;
  /** Just before the state is saved. There is no current key. */
  snapshot?(checkpointId: number, out: Collector<Out>): void;
  /** When the subtask ends, after a failure too. It cannot emit. */
  close?(): Awaitable<void>;
}

export interface Handlers<In, Out> extends CommonHandlers<Out> {
  element(value: In, out: Collector<Out>): void;
}

export interface CoHandlers<First, Second, Out> extends CommonHandlers<Out> {
  first(value: First, out: Collector<Out>): void;
  second(value: Second, out: Collector<Out>): void;
}

export interface ProcessSpec {
  setUp(ctx: ProcessContext<Any>): Awaitable<Any>;
  /** The name of each input's handler. */
  inputs: string[];
  /** The input that may change broadcast state. */
  broadcastInput: number | undefined;
  watermarkDelay: number;
}
