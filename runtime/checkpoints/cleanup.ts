import type { ObjectStore } from '../storage/object-store.ts';
import { DAMAGED, filesOf, parseStateKey, type Snapshot } from './format.ts';
import { hasCode, type JobLog, logKey, readLogEntry } from './job-log.ts';

export type CleanupStore = Pick<ObjectStore, 'url' | 'get' | 'put' | 'create' | 'list' | 'delete' | 'discardUploads'>;

export interface Newest {
  epoch: number;
  entry: number;
  snapshot: Snapshot;
}

const keysIn = (snapshot: Snapshot): string[] => filesOf(snapshot).map(({ key }) => key);

/** Deletes what no kept checkpoint needs. It never looks into `savepoints/`, and a savepoint needs nothing else. */
export class Cleanup {
  private readonly store: CleanupStore;
  private readonly log: JobLog;
  /** The keys that each kept checkpoint refers to, by the number of its entry. */
  private readonly needed = new Map<number, string[]>();
  private sweptEpoch = 0;

  constructor(store: CleanupStore, log: JobLog) {
    this.store = store;
    this.log = log;
  }

  /**
   * Call with the newest checkpoint of this epoch. Files of later checkpoints and epochs are left alone: they may be on
   * their way into a checkpoint. An older file that no kept checkpoint needs will never be needed again.
   */
  async run({ epoch, entry: newest, snapshot }: Newest): Promise<void> {
    this.needed.set(newest, keysIn(snapshot));
    const { retained, garbage } = this.log.standing!;
    const isOld = (key: string): boolean => {
      const age = parseStateKey(key);
      return age !== undefined && (age.epoch < epoch || (age.epoch === epoch && age.checkpointId <= snapshot.id));
    };
    // Entries first, so that none is left that names a deleted file.
    if (garbage.length > 0) await this.store.delete(garbage.map(logKey));
    this.log.forget(garbage);
    for (const entry of garbage) this.needed.delete(entry);
    // Not read back: a successor that still uses its files may have deleted the entry.
    const needed = new Set(keysIn(snapshot));
    for (const entry of retained) for (const key of await this.keysOf(entry)) needed.add(key);
    const unneeded = (await this.store.list('state/'))
      .map(({ key }) => key)
      .filter((key) => isOld(key) && !needed.has(key));
    if (unneeded.length > 0) await this.store.delete(unneeded);
    if (this.sweptEpoch !== epoch) await this.store.discardUploads('state/', isOld);
    this.sweptEpoch = epoch;
  }

  private async keysOf(number: number): Promise<string[]> {
    if (!this.needed.has(number)) {
      // A damaged checkpoint cannot be restored, so it needs nothing.
      const entry = await readLogEntry(this.store, number).catch((error) => {
        if (!hasCode(error, DAMAGED)) throw error;
      });
      if (entry?.kind !== 'checkpoint') return [];
      this.needed.set(number, keysIn(entry.snapshot));
    }
    return this.needed.get(number)!;
  }
}
