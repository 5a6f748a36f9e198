import type { Failure } from '../base/errors.ts';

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

export interface StatusFields {
  phase: RunPhase;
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
