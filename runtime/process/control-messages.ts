// What a coordinator and its workers say to each other, as JSON.
import type { Failure } from '../base/errors.ts';
import type { Deployment, SlotCommand, SlotEvent } from '../tasks/slot-protocol.ts';
import type { CompiledJob } from './load-job.ts';

/** All that a thread needs to build the graph. */
export interface JobToLoad {
  name: string;
  compiled: CompiledJob;
  params: Record<string, string>;
  parallelism: number;
  /** The plan that the coordinator built, as JSON. Each thread must build the same. */
  plan: string;
  stuckAfterMs: number;
}

export type ToWorker =
  | { kind: 'heartbeat' }
  /** Starts a new thread for each slot. */
  | { kind: 'load'; round: number; job: JobToLoad; slots: number[] }
  /** `addresses` has the worker of each slot. */
  | { kind: 'deploy'; deployment: Deployment; addresses: string[] }
  | { kind: 'command'; command: SlotCommand }
  | { kind: 'cancel' }
  /** The answer to `leaving`. */
  | { kind: 'release' };

export type ToCoordinator =
  | { kind: 'hello'; index: number; startedAt: number; dataAddress: string; servesMetrics: boolean }
  | { kind: 'heartbeat' }
  | { kind: 'loaded'; round: number; failure?: Failure }
  | { kind: 'event'; epoch: number; slot: number; event: SlotEvent }
  /** It has been told to end, and waits for one last checkpoint. */
  | { kind: 'leaving' };

export const toBytes = (message: ToWorker | ToCoordinator): Buffer => Buffer.from(JSON.stringify(message));
