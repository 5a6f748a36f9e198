// What a coordinator tells its driver, and what it can be told: over HTTP, or by messages if it is a child process.
import type { Failure } from '../base/errors.ts';
import type { RunPhase, SavepointReport, SnapshotInfo } from '../execution/report.ts';
import type { OperatorPlan } from '../tasks/plan.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';

export type * from '../execution/report.ts';

export interface OperatorReport extends OperatorPlan {
  subtasks: SubtaskMetrics[];
}

/** `GET /api/v1/job`. With `?after=<version>` the answer waits, for up to 20 s, until `version` is another. */
export interface RunReport {
  name: string;
  runId: string;
  /** Changes with every field but `operators`. */
  version: number;
  phase: RunPhase;
  parallelism: number;
  workers: { expected: number; ready: number };
  /** Counted by this process. */
  restarts: number;
  /** Checkpoints that this process has completed. One shows that the code runs. */
  checkpoints: number;
  restoredFrom?: SnapshotInfo;
  lastCheckpoint?: SnapshotInfo;
  lastSavepoint?: SnapshotInfo;
  /** The latest 50. */
  savepoints: SavepointReport[];
  /** Why it failed, restarts or cannot get on. Cleared once a checkpoint completes. */
  failure?: Failure;
  /** The latest 20, oldest first. */
  failures: (Failure & { time: string })[];
  operators: OperatorReport[];
}

/** A child process exits when its channel to the parent closes, and leaves SIGINT and SIGTERM of its group to the parent. */
export type CoordinatorToParent =
  | { kind: 'listening'; rpcAddress: string }
  | { kind: 'serving'; httpUrl: string }
  /** On every change of `version`, and each second while it runs. */
  | { kind: 'report'; report: RunReport };

export type ParentToWorker = { kind: 'coordinator'; rpcAddress: string };
