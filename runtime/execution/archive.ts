import { failureOf } from '../base/errors.ts';
import { Cleanup, type Newest } from '../checkpoints/cleanup.ts';
import { type Snapshot, sizeOf } from '../checkpoints/format.ts';
import { JobLog, logKey } from '../checkpoints/job-log.ts';
import type { FoundSnapshot } from '../checkpoints/locate.ts';
import type { Log } from '../operators/context.ts';
import { openStore } from '../storage/index.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { Graph } from '../tasks/graph.ts';
import type { SnapshotPart } from '../tasks/slot-protocol.ts';
import type { RunSettings } from './types.ts';

export interface StoredCheckpoint extends FoundSnapshot {
  writtenBytes: number;
  sizeBytes: number;
}

const LONGEST_CLEANUP_PAUSE_MS = 60_000;

/** The job's folder, as its coordinator uses it. */
export class Archive {
  readonly folder: ObjectStore;
  readonly log: JobLog;
  cleanupFailures = 0;
  private readonly settings: RunSettings;
  private readonly logger: Log;
  private readonly cleanup: Cleanup;
  private newest: Newest | undefined;
  private cleaning: Promise<void> | undefined;
  private cleanupPauseMs = 0;
  private nextCleanupAt = 0;
  private copying = 0;
  /** The write to the log that was begun last. A failed attempt does not wait for its own. */
  private appending: Promise<unknown> = Promise.resolve();

  constructor(settings: RunSettings, logger: Log) {
    const { storage, namespace, name } = settings;
    this.settings = settings;
    this.logger = logger;
    this.folder = openStore({ ...storage, url: `${storage.url.replace(/\/+$/, '')}/${namespace}/${name}` });
    this.log = new JobLog(this.folder);
    this.cleanup = new Cleanup(this.folder, this.log);
  }

  /** Runs `write` once the write before it has settled. */
  append<T>(write: (log: JobLog) => Promise<T>): Promise<T> {
    const written = this.appending.then(() => write(this.log));
    this.appending = written.catch(() => {});
    return written;
  }

  async store(
    graph: Graph,
    maxParallelism: number,
    epoch: number,
    id: number,
    slots: SnapshotPart[][],
  ): Promise<StoredCheckpoint> {
    const { name, checkpoints } = this.settings;
    const parts = slots.flat();
    const operators = graph.nodes
      .filter(({ stateKind }) => stateKind !== undefined)
      .map(({ index, id, name, kind, hasUid, stateKind, fingerprint }) => {
        const subtasks = parts.filter(({ operator }) => operator === index).map((part) => part.snapshot);
        return { id, name, kind, hasUid, stateKind, fingerprint, subtasks };
      });
    const job = { name, id: this.log.standing!.jobId };
    const snapshot: Snapshot = {
      id,
      time: new Date().toISOString(),
      job,
      maxParallelism,
      mode: checkpoints.mode,
      operators,
    };
    const entry = await this.append((log) => log.checkpoint(snapshot, checkpoints.retain));
    this.newest = { epoch, entry, snapshot };
    return {
      url: `${this.folder.url}/${logKey(entry)}`,
      folderUrl: this.folder.url,
      snapshot,
      writtenBytes: parts.reduce((sum, part) => sum + part.writtenBytes, JSON.stringify(snapshot).length),
      sizeBytes: parts.reduce((sum, part) => sum + sizeOf(part.snapshot), 0),
    };
  }

  async whileKeepingFiles<T>(copy: () => Promise<T>): Promise<T> {
    this.copying++;
    try {
      return await copy();
    } finally {
      this.copying--;
    }
  }

  /** Call after a checkpoint. It never rejects, and checkpoints need not wait for it. */
  tidy(): Promise<void> {
    if (!this.newest || this.copying > 0 || Date.now() < this.nextCleanupAt) return this.cleaning ?? Promise.resolve();
    return (this.cleaning ??= Promise.all([this.log.writeHint(), this.cleanup.run(this.newest)])
      .then(
        () => void (this.cleanupPauseMs = 0),
        (error) => {
          this.cleanupFailures++;
          this.cleanupPauseMs = Math.min(LONGEST_CLEANUP_PAUSE_MS, this.cleanupPauseMs * 2 || 1000);
          this.nextCleanupAt = Date.now() + this.cleanupPauseMs;
          this.logger.warn(`Old checkpoints could not be deleted: ${failureOf(error).message}`);
        },
      )
      .finally(() => (this.cleaning = undefined)));
  }

  /** Like `tidy`, but it also covers what came after a clean-up that is under way. */
  async tidyAll(): Promise<void> {
    await this.cleaning;
    await this.tidy();
  }
}
