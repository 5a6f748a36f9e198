export { type Duration, toMillis } from '../base/duration.ts';
export { JobError, type JobErrorOptions, messageOf } from '../base/errors.ts';
export { registerClass } from '../codec/classes.ts';
export type { AsyncCall } from '../operators/async-map.ts';
export type * from '../operators/connector.ts';
export type * from '../operators/context.ts';
export type {
  CoHandlers,
  FoldingState,
  Handlers,
  KeyedState,
  MapState,
  ProcessContext,
  StateOptions,
  Timers,
  ValueState,
} from '../operators/process/types.ts';
export type { Collector } from '../operators/user-function.ts';
export { type Aggregator, average, count, max, min, sum } from '../operators/windows/aggregators.ts';
export {
  globalWindow,
  session,
  sliding,
  tumbling,
  type Window,
  type WindowAssigner,
} from '../operators/windows/assigners.ts';
export {
  countEvictor,
  deltaEvictor,
  type Evictor,
  timeEvictor,
  type WindowElement,
} from '../operators/windows/evictors.ts';
export type { WindowInfo } from '../operators/windows/folds.ts';
export {
  continuousTrigger,
  countTrigger,
  deltaTrigger,
  eventTimeTrigger,
  processingTimeTrigger,
  purging,
  type Trigger,
  type TriggerContext,
  type TriggerResult,
} from '../operators/windows/triggers.ts';
export type { TimeDomain } from '../state/entry.ts';
export type { ConnectedStreams } from './connected.ts';
export { defineSink, defineSource, outputTag } from './define.ts';
export { defineJob, type Environment, type Job, type SourceOptions } from './environment.ts';
export type { EventTime } from './event-time.ts';
export type { OperatorHandle } from './handle.ts';
export type { MapAsyncOptions, PlainContext, ProcessOptions } from './steps.ts';
export type { DataStream, Interval, KeyedStream } from './stream.ts';
export type { WindowedStream, WindowOptions } from './windowed.ts';
