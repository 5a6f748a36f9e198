import { type Failure, failureOf } from '../base/errors.ts';
import type { Snapshot } from '../checkpoints/format.ts';
import { readSavepoint, writeSavepoint } from '../checkpoints/savepoint.ts';
import type { Archive } from './archive.ts';
import { infoOf, type RunStatus } from './status.ts';

/** The savepoints that have been asked for. Each is a copy of the first checkpoint to begin after the request. */
export class SavepointRequests {
  private readonly archive: Archive;
  private readonly status: RunStatus;
  private waiting: string[] = [];
  private readonly copies = new Set<Promise<void>>();

  constructor(archive: Archive, status: RunStatus) {
    this.archive = archive;
    this.status = status;
  }

  get areWaiting(): boolean {
    return this.waiting.length > 0;
  }

  /** Asking again changes nothing, unless it failed. */
  request(name: string): void {
    if (this.status.fields.savepoints.some((each) => each.name === name && each.phase !== 'failed')) return;
    this.waiting.push(name);
    this.status.savepoint({ name, phase: 'pending' });
  }

  /** The names that the checkpoint which begins now will serve. Give them to one of the next three. */
  take(): string[] {
    return this.waiting.splice(0);
  }

  putBack(names: string[]): void {
    this.waiting = [...names, ...this.waiting];
  }

  fail(names: string[], failure: Failure): void {
    for (const name of names) this.status.savepoint({ name, phase: 'failed', failure });
  }

  write(names: string[], snapshot: Snapshot): void {
    for (const name of names) {
      const copy = this.archive
        .whileKeepingFiles(async () => {
          const { folder } = this.archive;
          return (await readSavepoint(folder, name)) ?? writeSavepoint(folder, name, snapshot);
        })
        .then(
          (found) => this.status.savepoint({ name, phase: 'completed', snapshot: infoOf(found) }),
          (error) => this.fail([name], failureOf(error)),
        )
        .finally(() => this.copies.delete(copy));
      this.copies.add(copy);
    }
  }

  async written(): Promise<void> {
    await Promise.all(this.copies);
  }
}
