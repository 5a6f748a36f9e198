// What passes between a job's director and its slots. All of it is plain JSON.
import type { Failure } from '../base/errors.ts';
import type { SubtaskSnapshot } from '../checkpoints/format.ts';
import type { JobIdentity } from '../operators/context.ts';
import type { StoreOptions } from '../storage/object-store.ts';
import type { SubtaskMetrics } from './subtask-metrics.ts';

export interface RestorePlan {
  /** The folder that the snapshot's files are relative to. */
  url: string;
  /** Whether that is the job's own, so that later checkpoints may refer to those files. */
  own: boolean;
  /** The old subtasks, by the index of the operator that takes them. */
  operators: Record<number, SubtaskSnapshot[]>;
}

export interface Deployment {
  job: JobIdentity;
  attempt: number;
  maxParallelism: number;
  stateBackend: 'memory' | 'disk';
  mode: 'exactly-once' | 'at-least-once';
  storage: StoreOptions;
  folderUrl: string;
  restore?: RestorePlan;
  allowNonRestoredState: boolean;
}

export type SlotCommand =
  | { kind: 'start' }
  /** After the `last` one the sources stop, unless it is aborted. */
  | { kind: 'checkpoint'; id: number; last: boolean }
  | { kind: 'complete'; id: number }
  | { kind: 'abort'; id: number }
  | { kind: 'drain' }
  | { kind: 'close' }
  /** `key` is encoded, in base64. */
  | { kind: 'query'; request: number; name: string; key: string }
  | { kind: 'sample'; request: number; operatorId: string };

export interface SnapshotPart {
  /** The index of the operator. */
  operator: number;
  snapshot: SubtaskSnapshot;
  writtenBytes: number;
}

export type SlotEvent =
  | { kind: 'restored' }
  | { kind: 'acked'; id: number; parts: SnapshotPart[] }
  | { kind: 'declined'; id: number; failure: Failure }
  /** Its sinks have committed what that checkpoint holds. */
  | { kind: 'committed'; id: number }
  /** All its input has ended. It goes on taking checkpoints. */
  | { kind: 'finished' }
  | { kind: 'closed' }
  | { kind: 'failed'; failure: Failure }
  | { kind: 'metrics'; subtasks: SubtaskMetrics[] }
  /** Each text is JSON. A query has no `texts` if the slot knows no such state. */
  | { kind: 'answer'; request: number; texts?: string[] };
