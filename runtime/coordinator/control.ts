import type { CheckpointReport, RunCommand, RunReport } from '../process/report.ts';

/** What the HTTP API and the parent process may ask of a coordinator. A refusal is a JobError. */
export interface RunControl {
  report(): RunReport;
  /** Calls `listener` whenever the report's `version` changes, until the returned function is called. */
  onChange(listener: () => void): () => void;
  command(command: RunCommand): void;
  /** The latest 100, oldest first, and the totals of this process. */
  checkpoints(): { recent: CheckpointReport[]; completed: number; failed: number; cleanupFailures?: number };
  /**
   * The value of a queryable state as JSON text, or undefined if the key has none. Rejects with the code `UnknownState`
   * or `NotRunning`.
   */
  queryState(name: string, key: unknown): Promise<string | undefined>;
  /** A few records that the operator emits within the next moment (a sink: receives), each as JSON text. */
  sample(operatorId: string): Promise<{ subtask: number; record: string }[]>;
}
