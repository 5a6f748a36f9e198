import type { Failure } from '../base/errors.ts';
import type { FoundSnapshot } from '../checkpoints/locate.ts';
import type { CheckpointReport, SavepointReport, SnapshotInfo, StatusFields } from './report.ts';

export const infoOf = ({ url, snapshot: { id, time } }: FoundSnapshot): SnapshotInfo => ({ id, time, url });

/** What a run has to tell about itself. */
export class RunStatus {
  version = 0;
  fields: StatusFields = { phase: 'loading', restarts: 0, checkpoints: 0, savepoints: [], failures: [] };
  recentCheckpoints: CheckpointReport[] = [];
  failedCheckpoints = 0;
  private readonly listeners = new Set<() => void>();

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  update(changes: Partial<StatusFields> = {}): void {
    this.fields = { ...this.fields, ...changes };
    this.version++;
    for (const listener of [...this.listeners]) listener();
  }

  fail(failure: Failure, changes: Partial<StatusFields> = {}): void {
    const failures = [...this.fields.failures, { ...failure, time: new Date().toISOString() }].slice(-20);
    this.update({ failure, failures, ...changes });
  }

  checkpoint(report: CheckpointReport, changes: Partial<StatusFields>): void {
    this.recentCheckpoints = [...this.recentCheckpoints, report].slice(-100);
    if (report.result === 'failed') this.failedCheckpoints++;
    this.update({ ...changes, checkpoints: this.fields.checkpoints + Number(report.result === 'completed') });
  }

  savepoint(report: SavepointReport): void {
    const savepoints = [...this.fields.savepoints.filter(({ name }) => name !== report.name), report].slice(-50);
    this.update({ savepoints, lastSavepoint: report.snapshot ?? this.fields.lastSavepoint });
  }
}
