import type { Failure } from '../base/errors.ts';
import type { StoreOptions } from '../storage/object-store.ts';
import type { Deployment, SlotCommand, SlotEvent } from '../tasks/slot-protocol.ts';

export interface RunSettings {
  name: string;
  namespace: string;
  /**
   * Names this run. A coordinator waits in `standby` for the `start` command, unless `autoStart` is set or storage
   * shows that this run was the last to be started and was not stopped: so it comes back by itself after a crash.
   */
  runId: string;
  autoStart?: boolean;
  parallelism: number;
  /** Undefined takes the stored state's, or 120 for a new job. */
  maxParallelism?: number;
  /** The job's folder is `<url>/<namespace>/<name>`. */
  storage: StoreOptions;
  checkpoints: { intervalMs: number; timeoutMs: number; retain: number; mode: 'exactly-once' | 'at-least-once' };
  stateBackend: 'memory' | 'disk';
  allowNonRestoredState: boolean;
  /** Start from this savepoint or checkpoint. Storage remembers `once`, and the same value is never applied again. */
  restoreFrom?: { url: string; once: string };
  /** Start without state. Storage remembers this value too, and applies it once. */
  freshOnce?: string;
  /** Start without state if another run finished the job. Otherwise it is restored, and finishes again at once. */
  startOverIfFinished?: boolean;
  /**
   * Without `maxAttempts`, for ever. It counts failures in a row: a checkpoint that completes resets it and the
   * back-off. `failOnJobError` lets only lost processes and retryable JobErrors restart the job, as a local run wants.
   */
  restart: { maxAttempts?: number; backoffMs: number; failOnJobError?: boolean };
}

/** Where the slots run: in worker processes, or in this thread for a test. */
export interface Cluster {
  /** Resolves once every slot can be deployed. Rejects if the job does not load there, or `signal` aborts. */
  ready(signal: AbortSignal): Promise<void>;
  /** A lost worker shows as a `failed` event of one of its slots. */
  deploy(deployment: Deployment, onEvent: (slot: number, event: SlotEvent) => void): void;
  /** To every slot of the present deployment. */
  send(command: SlotCommand): void;
  /** Ends the present deployment. No event of it follows. */
  cancel(): Promise<void>;
}

export const WORKER_LOST = 'WorkerLost';

export function workerLost(message: string): Failure {
  return { code: WORKER_LOST, message, retryable: true };
}
