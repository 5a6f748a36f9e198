// What a coordinator tells its driver, and what it can be told: over HTTP, or by messages if it is a child process.
import type { StatusFields } from '../execution/report.ts';
import type { OperatorPlan } from '../tasks/plan.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';

export type * from '../execution/report.ts';

export interface OperatorReport extends OperatorPlan {
  subtasks: SubtaskMetrics[];
}

/** `GET /api/v1/job`. With `?after=<version>` the answer waits, for up to 20 s, until `version` is another. */
export interface RunReport extends StatusFields {
  name: string;
  runId: string;
  /** Changes with every field but `operators`. */
  version: number;
  parallelism: number;
  workers: { expected: number; ready: number };
  operators: OperatorReport[];
}

/** A child process exits when its channel to the parent closes, and leaves SIGINT and SIGTERM of its group to the parent. */
export type CoordinatorToParent =
  | { kind: 'listening'; rpcAddress: string }
  | { kind: 'serving'; httpUrl: string }
  /** On every change of `version`, and each second while it runs. */
  | { kind: 'report'; report: RunReport };

export type ParentToWorker = { kind: 'coordinator'; rpcAddress: string };
