import { type Deferred, deferred, timerDelay } from '../base/async.ts';
import { failureOf } from '../base/errors.ts';
import { FENCED } from '../checkpoints/job-log.ts';
import type { Log } from '../operators/context.ts';
import type { SnapshotPart } from '../tasks/slot-protocol.ts';
import type { Archive, StoredCheckpoint } from './archive.ts';
import type { Attempt } from './attempt.ts';
import type { SavepointRequests } from './savepoints.ts';
import { infoOf, type RunStatus } from './status.ts';
import type { RunSettings } from './types.ts';

export interface StopRequest {
  savepoint: string | undefined;
  drain: boolean;
}

export interface LoopParts {
  attempt: Attempt<StoredCheckpoint>;
  store(id: number, parts: SnapshotPart[][]): Promise<StoredCheckpoint>;
  archive: Archive;
  status: RunStatus;
  savepoints: SavepointRequests;
  settings: RunSettings;
  logger: Log;
}

/** A job that wants to end gives up after this many failures of its last checkpoint. */
const LAST_CHECKPOINT_TRIES = 3;
const RETRY_MS = 500;
/** A halt is for a process that is about to go. If it stays, the job goes on. */
const HALT_MS = 10_000;

/** Takes the checkpoints of one attempt: on time, on request, and the last one. */
export class CheckpointLoop {
  isHalted = false;
  private readonly parts: LoopParts;
  private stopRequest: StopRequest | undefined;
  private requests: { halt: boolean; result: Deferred<StoredCheckpoint> }[] = [];
  private inputEnded = false;
  private woken = deferred();

  constructor(parts: LoopParts) {
    this.parts = parts;
  }

  wake(): void {
    this.woken.resolve();
  }

  stop(request: StopRequest): void {
    this.stopRequest = request;
    if (request.drain) this.parts.attempt.send({ kind: 'drain' });
    this.parts.status.update({ phase: 'stopping' });
    this.wake();
  }

  request(halt: boolean): Promise<StoredCheckpoint> {
    const result = deferred<StoredCheckpoint>();
    this.requests.push({ halt, result });
    this.wake();
    return this.parts.attempt.unlessFailed(result.promise);
  }

  /** Resolves once the last checkpoint is committed. */
  async run(): Promise<'finished' | 'stopped'> {
    const { attempt, savepoints, settings } = this.parts;
    const noteEnd = (): void => {
      this.inputEnded = true;
      this.wake();
    };
    attempt.reached('finished').then(noteEnd, () => {});
    let dueAt = Date.now() + settings.checkpoints.intervalMs;
    for (let tries = 0; ;) {
      const last = this.inputEnded || this.stopRequest?.drain === false;
      if (!last && this.requests.length === 0 && !savepoints.areWaiting && Date.now() < dueAt) {
        await this.pause(dueAt - Date.now());
        continue;
      }
      const outcome = this.inputEnded && !this.stopRequest?.drain ? 'finished' : 'stopped';
      if (last && this.stopRequest?.savepoint !== undefined) savepoints.request(this.stopRequest.savepoint);
      const startedAt = Date.now();
      const error = await this.checkpoint(last);
      if (last && !error) return outcome;
      if (last && ++tries >= LAST_CHECKPOINT_TRIES) throw error;
      if (last) await this.pause(RETRY_MS);
      // However long checkpoints take, records get some time between them.
      const { intervalMs } = settings.checkpoints;
      dueAt = Math.max(startedAt + intervalMs, Date.now() + intervalMs / 4);
    }
  }

  private async pause(ms: number): Promise<void> {
    this.woken = deferred();
    const timer = setTimeout(this.woken.resolve, timerDelay(ms));
    await this.parts.attempt.unlessFailed(this.woken.promise).finally(() => clearTimeout(timer));
  }

  /** Gives the error of a checkpoint that failed while the job goes on. */
  private async checkpoint(last: boolean): Promise<unknown> {
    const { attempt, store, archive, status, savepoints, settings, logger } = this.parts;
    const names = savepoints.take();
    const requests = this.requests.splice(0);
    const halts = last || requests.some(({ halt }) => halt);
    const startedAt = Date.now();
    const timing = () => ({
      id: attempt.checkpointId,
      time: new Date().toISOString(),
      durationMs: Date.now() - startedAt,
    });
    let stored: StoredCheckpoint;
    try {
      stored = await attempt.checkpoint(halts, settings.checkpoints.timeoutMs, store);
    } catch (error) {
      const failure = failureOf(error);
      for (const { result } of requests) result.reject(error);
      if (attempt.hasFailed || failure.code === FENCED) {
        savepoints.putBack(names);
        throw error;
      }
      logger.warn(`Checkpoint ${attempt.checkpointId} failed, and the job goes on: ${failure.message}`);
      status.checkpoint(
        { ...timing(), result: 'failed', writtenBytes: 0, sizeBytes: 0, reason: failure.message },
        { failure },
      );
      if (last) savepoints.putBack(names);
      else savepoints.fail(names, failure);
      return error;
    }

    const { url, snapshot, writtenBytes, sizeBytes } = stored;
    savepoints.write(names, snapshot);
    const report = { ...timing(), result: 'completed' as const, writtenBytes, sizeBytes, url };
    status.checkpoint(report, { lastCheckpoint: infoOf(stored), failure: undefined });
    if (!last) void archive.tidy();
    if (halts || requests.length > 0) await attempt.reached(`committed ${snapshot.id}`);
    this.isHalted = halts;
    for (const { result } of requests) result.resolve(stored);
    if (halts && !last) await this.resumeLater(snapshot.id, stored);
    return undefined;
  }

  private async resumeLater(id: number, stored: StoredCheckpoint): Promise<void> {
    for (const until = Date.now() + HALT_MS; Date.now() < until && !this.stopRequest;) {
      await this.pause(until - Date.now());
      // Nothing has moved since.
      for (const { result } of this.requests.splice(0)) result.resolve(stored);
    }
    this.isHalted = false;
    this.parts.attempt.send({ kind: 'abort', id });
  }
}
