export type { Failure } from '../base/errors.ts';
export type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
export { type FailingSource, failingSource } from './failing-source.ts';
export { type Emitted, type HarnessOptions, type OperatorHarness, operatorHarness } from './harness.ts';
export { type JobResult, runJob, type RunningJob, type RunOptions, startJob } from './run-job.ts';
export { type CollectSink, collectSink, validatingSink } from './sinks.ts';
export * from './conformance.ts';
