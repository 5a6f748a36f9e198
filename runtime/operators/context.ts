import type { Duration } from '../base/duration.ts';
import type { StoreOptions } from '../storage/object-store.ts';

/** The job's params. One that is missing and has no fallback, or does not parse, stops the job before it runs. */
export interface Params {
  string(name: string, fallback?: string): string;
  number(name: string, fallback?: number): number;
  boolean(name: string, fallback?: boolean): boolean;
  /** In milliseconds. */
  duration(name: string, fallback?: Duration): number;
}

export interface Log {
  debug(message: string, fields?: object): void;
  info(message: string, fields?: object): void;
  warn(message: string, fields?: object): void;
  error(message: string, fields?: object): void;
}

export interface Counter {
  inc(amount?: number): void;
}

export interface Gauge {
  set(value: number): void;
}

export interface Histogram {
  observe(value: number): void;
}

/** Served as `millrace_user_<name>`, with the labels of the operator's own series. */
export interface Metrics {
  counter(name: string): Counter;
  gauge(name: string): Gauge;
  histogram(name: string, options?: { buckets?: readonly number[] }): Histogram;
}

export interface ListState<T> {
  /** The list itself: changes made to it in place are saved. */
  get(): T[];
  add(value: T): void;
  set(values: Iterable<T>): void;
  clear(): void;
}

export interface OperatorState {
  /** On a rescale `split` (the default) deals the items out, and `union` gives all of them to every subtask. */
  list<T>(name: string, options?: { redistribute?: 'split' | 'union' }): ListState<T>;
}

/** Names a side output. Tags with one name are the same tag. */
export interface OutputTag<T> {
  readonly name: string;
  /** Never set: it carries the type. */
  readonly type?: T;
}

export interface JobIdentity {
  name: string;
  /** Random, safe in a file name, and kept through restarts, upgrades and rescales. A start without state gets a new one. */
  id: string;
  /** Rises at every start and restart. Two attempts that run at once never share it, and the higher one is the live one. */
  epoch: number;
}

/** What every source, sink and process function is given. It is one object for the life of a subtask. */
export interface SubtaskContext {
  readonly job: JobIdentity;
  /** `id` is what state is matched by: the uid if there is one. It is any text. */
  readonly operator: { id: string; name: string };
  /** `attempt` is 0 until the job first restarts. */
  readonly subtask: { index: number; parallelism: number; attempt: number };
  readonly params: Params;
  readonly log: Log;
  readonly metrics: Metrics;
  /** The job's own storage settings, for a connector that reads or writes `s3://` paths. */
  readonly storage: StoreOptions;
  /** Aborts when the subtask ends, for any reason. */
  readonly signal: AbortSignal;
  /** Fails the job from outside a call by the runtime, such as a socket's error event. */
  fail(error: unknown): void;
}
