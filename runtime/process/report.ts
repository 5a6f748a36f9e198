// What a coordinator tells its driver, and what it can be told: over HTTP, or by messages if it is a child process.
import type { Failure } from '../base/errors.ts';
import type { OperatorPlan } from '../tasks/plan.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';

/** The last four are final. The process then stays up to report them, until it is told to end. */
export type RunPhase =
  /** Compiling the job, checking it against the newest snapshot, and waiting for every worker to load it. */
  | 'loading'
  /** Ready to take over. Nothing has been written to the job's log. */
  | 'standby'
  | 'starting'
  | 'running'
  | 'restarting'
  | 'stopping'
  | 'stopped'
  | 'finished'
  | 'failed'
  /** Another coordinator has claimed the job. */
  | 'fenced';

export interface SnapshotInfo {
  id: number;
  /** ISO 8601. */
  time: string;
  url: string;
}

export interface SavepointReport {
  name: string;
  phase: 'pending' | 'completed' | 'failed';
  snapshot?: SnapshotInfo;
  failure?: Failure;
}

export interface CheckpointReport {
  id: number;
  result: 'completed' | 'failed';
  time: string;
  durationMs: number;
  /** What this checkpoint wrote, and all that it holds. */
  writtenBytes: number;
  sizeBytes: number;
  url?: string;
  reason?: string;
}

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

/**
 * Each can be repeated safely, and is answered at once (HTTP 202 with the RunReport); the outcome shows in later
 * reports. The routes are `POST /api/v1/start`, `/api/v1/stop` and `/api/v1/savepoints`, with the other fields as JSON.
 * A savepoint goes to `<job folder>/savepoints/<name>`; a name is `[A-Za-z0-9][A-Za-z0-9._-]*`, and is taken once.
 */
export type RunCommand =
  | { kind: 'start' }
  /** Takes a last checkpoint and commits it, then copies it if `savepoint` names one. A run that is not running just stops. */
  | { kind: 'stop'; savepoint?: string; drain?: boolean }
  | { kind: 'savepoint'; name: string };

/** A child process exits when its channel to the parent closes, and leaves SIGINT and SIGTERM of its group to the parent. */
export type CoordinatorToParent =
  | { kind: 'listening'; rpcAddress: string }
  | { kind: 'serving'; httpUrl: string }
  /** On every change of `version`, and each second while it runs. */
  | { kind: 'report'; report: RunReport };

export type ParentToWorker = { kind: 'coordinator'; rpcAddress: string };
