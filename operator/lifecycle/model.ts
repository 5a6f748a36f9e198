// What a driver shows the lifecycle, and what it is asked to do. A process is a pod, or a child of `millrace run`.
import type { RunCommand, RunReport } from '../../runtime/process/report.ts';
import type { Status } from '../schema/status.ts';

export interface Problem {
  reason: string;
  message: string;
}

export interface ProcessId {
  /** For a sweeper, the id of its sweep. */
  runId: string;
  role: 'coordinator' | 'worker' | 'sweeper';
  index: number;
  /** Lets a replacement start while the process that it replaces is still ending. */
  attempt: number;
}

export interface Process extends ProcessId {
  name: string;
  createdAt: number;
  /** It has been told to end, or has ended. */
  ending?: boolean;
  /** Set once it has ended by itself, and will not be started again. */
  exit?: 'succeeded' | 'failed';
  evictedAt?: number;
  node?: string;
  /** How often it has crashed and been started again in place. */
  crashes: number;
  problem?: Problem;
}

/** The load on the current run over one window. */
export interface Load {
  /** Of the slot where each is highest, as a share of the time. */
  busy: number;
  backpressured: number;
  recordsPerSecond: number;
  backlog: number;
  backlogGrowthPerSecond: number;
}

export interface Observed {
  now: number;
  /** Differs when a job of the same name is created again. */
  uid: string;
  generation: number;
  deletedAt?: number;
  /** What the spec asks for, or why that cannot be said. Without `workers`, their number follows from their slots. */
  wanted: { revision: string; storageUrl: string; workers?: number } | { problem: Problem };
  processes: Process[];
  /** By run id, from its live coordinator. `from` changes when that process is replaced or restarts. */
  reports: Record<string, { from: string; report: RunReport } | undefined>;
  /** By run or sweep id: why its processes cannot be created. */
  refusals: Record<string, Problem | undefined>;
  load?: Load;
}

/** What a sweeper deletes from the job's folder. */
export type Sweep = { kind: 'scheduled'; retain: number; spare: string[] } | { kind: 'state'; keepSavepoints: boolean };

/** Each is safe to repeat, and is asked for again until its effect is observed. */
export type Action =
  | { kind: 'create'; process: ProcessId; sweep?: Sweep }
  | { kind: 'delete'; name: string }
  | { kind: 'command'; runId: string; command: RunCommand }
  /** Lets a deleted resource go. */
  | { kind: 'release' };

export interface Notice extends Problem {
  type: 'Normal' | 'Warning';
}

/** The driver stores `status` first, and acts only if that succeeded. */
export interface Decision {
  status: Status;
  actions: Action[];
  notices: Notice[];
  /** When to decide again if nothing else happens. */
  recheckAt?: number;
}
