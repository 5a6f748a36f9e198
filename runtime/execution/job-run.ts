// One run of a job, from the check against its state to its end, through any number of restarts.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred, settledWithin } from '../base/async.ts';
import { describeFailure, type Failure, failureOf, JobError } from '../base/errors.ts';
import { withFallback } from '../checkpoints/fallback.ts';
import { DAMAGED } from '../checkpoints/format.ts';
import { FENCED, type JobStanding, type LogHead, readLogHead } from '../checkpoints/job-log.ts';
import type { Log } from '../operators/context.ts';
import type { Graph } from '../tasks/graph.ts';
import { Archive, type StoredCheckpoint } from './archive.ts';
import { Attempt } from './attempt.ts';
import { CheckpointLoop, type LoopParts, type StopRequest } from './checkpoint-loop.ts';
import type { RunCommand, RunPhase } from './report.ts';
import { SavepointRequests } from './savepoints.ts';
import { standingFor, type StartingPoint, startingPoint } from './starting-point.ts';
import { infoOf, type RunStatus } from './status.ts';
import { type Cluster, type RunSettings, WORKER_LOST } from './types.ts';

const LONGEST_BACKOFF_MS = 60_000;
const LAST_CLEANUP_MS = 5000;
const FAULTS_OF_THE_JOB = ['JobThrew', 'OutOfMemory', 'StuckFunction'];
const FINAL_PHASES: RunPhase[] = ['stopped', 'finished', 'failed', 'fenced'];

export class JobRun {
  readonly archive: Archive;
  /** The present one, or the last. */
  attempt: Attempt<StoredCheckpoint> | undefined;
  private readonly graph: Graph;
  private readonly cluster: Cluster;
  private readonly settings: RunSettings;
  private readonly status: RunStatus;
  private readonly logger: Log;
  private readonly savepoints: SavepointRequests;
  private readonly owner = randomUUID();
  private readonly mayStart = deferred();
  /** Aborts when it is told to stop while no attempt is running. */
  private readonly giveUp = new AbortController();
  private loop: CheckpointLoop | undefined;
  private stopRequest: StopRequest | undefined;
  private failuresInARow = 0;
  private checkpointsAtFailure = 0;
  private cancelled = false;

  constructor(graph: Graph, cluster: Cluster, settings: RunSettings, status: RunStatus, logger: Log) {
    this.graph = graph;
    this.cluster = cluster;
    this.settings = settings;
    this.status = status;
    this.logger = logger;
    this.archive = new Archive(settings, logger);
    this.savepoints = new SavepointRequests(this.archive, status);
  }

  /** Resolves when the phase is final. It never rejects. */
  async run(): Promise<void> {
    let outcome: RunPhase | Failure | undefined;
    while (outcome === undefined) outcome = await this.runOnce().catch((error) => this.recover(failureOf(error)));
    const failure = typeof outcome === 'string' ? undefined : outcome;
    await this.savepoints.written();
    this.savepoints.fail(this.savepoints.take(), failure ?? failureOf(notRunning()));
    this.archive.folder.close();
    if (failure) this.status.fail(failure, { phase: failure.code === FENCED ? 'fenced' : 'failed' });
    else this.status.update({ phase: outcome as RunPhase });
  }

  command(command: RunCommand): void {
    if (command.kind === 'start') return this.mayStart.resolve();
    const isOver = FINAL_PHASES.includes(this.status.fields.phase);
    if (command.kind === 'savepoint') {
      if (isOver) throw notRunning();
      this.savepoints.request(command.name);
      return this.loop?.wake();
    }
    if (isOver || this.stopRequest) return;
    this.stopRequest = { savepoint: command.savepoint, drain: command.drain ?? false };
    if (this.loop) return this.loop.stop(this.stopRequest);
    this.giveUp.abort();
    this.attempt?.fail(notRunning());
  }

  /** Resolves once a checkpoint that began after this call is committed. With `halt`, the sources stay stopped there. */
  checkpoint(halt = false): Promise<StoredCheckpoint> {
    return this.loop?.request(halt) ?? Promise.reject(notRunning());
  }

  runningAttempt(): Attempt<StoredCheckpoint> {
    if (!this.loop) throw notRunning();
    return this.attempt!;
  }

  /** Ends it as a crash would: nothing more is stored or committed. */
  cancel(): void {
    this.cancelled = true;
    this.giveUp.abort();
    this.attempt?.fail(notRunning());
  }

  private async runOnce(): Promise<RunPhase> {
    const { signal } = this.giveUp;
    if (!this.archive.log.standing && (await this.standBy(signal))) return 'finished';
    await this.cluster.ready(signal);
    signal.throwIfAborted();
    if (this.status.fields.phase !== 'restarting') this.status.update({ phase: 'starting' });
    const { epoch, point } = await this.claim();
    signal.throwIfAborted();
    const attempt = (this.attempt = this.deploy(epoch, point));
    await attempt.reached('restored');
    attempt.send({ kind: 'start' });

    const { graph, archive, status, savepoints, settings } = this;
    const store: LoopParts['store'] = (id, parts) => archive.store(graph, point.maxParallelism, epoch, id, parts);
    this.loop = new CheckpointLoop({ attempt, store, archive, status, savepoints, settings, logger: this.logger });
    status.update({ phase: 'running' });
    const outcome = await this.loop.run();
    await this.end(attempt, outcome);
    return outcome;
  }

  /** True if this very run has already finished the job. */
  private async standBy(signal: AbortSignal): Promise<boolean> {
    const { folder } = this.archive;
    const { runId, autoStart } = this.settings;
    const head = await readLogHead(folder);
    const { from } = await this.check(head);
    await folder.probe();
    const isOwn = head.entry?.runId === runId;
    const restoredFrom = from && infoOf(from);
    if (isOwn && head.entry?.kind === 'finished') {
      this.status.update({ lastCheckpoint: restoredFrom });
      return true;
    }
    if (autoStart || (isOwn && head.entry?.kind !== 'stopped')) return false;
    await this.cluster.ready(signal);
    this.status.update({ phase: 'standby', restoredFrom, failure: undefined });
    signal.addEventListener('abort', () => this.mayStart.resolve());
    if (!signal.aborted) await this.mayStart.promise;
    return false;
  }

  private async check(head: LogHead): Promise<StartingPoint & { standing: JobStanding }> {
    const { folder } = this.archive;
    try {
      const standing = await standingFor(head, this.settings, folder, this.owner);
      return { standing, ...(await startingPoint(standing, this.settings, folder, this.graph)) };
    } catch (error) {
      // The run that this one will replace may have cleaned up what was being read.
      const now = failureOf(error).code === DAMAGED ? await readLogHead(folder) : head;
      if (now.last === head.last) throw error;
      return this.check(now);
    }
  }

  private async claim(): Promise<{ epoch: number; point: StartingPoint }> {
    const { folder } = this.archive;
    return this.archive.append(async (log) => {
      if (log.standing) {
        const epoch = await log.renew();
        return { epoch, point: await startingPoint(log.standing, this.settings, folder, this.graph) };
      }
      let point!: StartingPoint & { standing: JobStanding };
      const epoch = await log.claim(async (head) => (point = await this.check(head)).standing);
      return { epoch, point };
    });
  }

  private deploy(epoch: number, { maxParallelism, from, restore }: StartingPoint): Attempt<StoredCheckpoint> {
    const { name, stateBackend, checkpoints, storage, allowNonRestoredState } = this.settings;
    const { folder, log } = this.archive;
    const restoredFrom = from && infoOf(from);
    this.status.update({
      restoredFrom,
      lastCheckpoint: restore?.own ? restoredFrom : this.status.fields.lastCheckpoint,
    });
    const deployment = {
      job: { name, id: log.standing!.jobId, epoch },
      attempt: this.status.fields.restarts,
      maxParallelism,
      stateBackend,
      mode: checkpoints.mode,
      storage,
      folderUrl: folder.url,
      restore,
      allowNonRestoredState,
    };
    return new Attempt(this.cluster, this.graph.slots, deployment, (from?.snapshot.id ?? 0) + 1);
  }

  /** The last checkpoint is stored and committed. */
  private async end(attempt: Attempt<StoredCheckpoint>, outcome: 'finished' | 'stopped'): Promise<void> {
    const { archive } = this;
    attempt.send({ kind: 'close' });
    await attempt.reached('closed');
    this.loop = undefined;
    attempt.fail(notRunning());
    await Promise.all([archive.append((log) => log.end(outcome)), this.savepoints.written(), this.cluster.cancel()]);
    await settledWithin(archive.tidyAll(), LAST_CLEANUP_MS);
  }

  /** Gives the outcome of the run, or undefined once it is time to try again. */
  private async recover(failure: Failure): Promise<RunPhase | Failure | undefined> {
    const wasHalted = this.loop?.isHalted ?? false;
    this.loop = undefined;
    this.attempt?.fail(notRunning());
    await this.cluster.cancel();
    if (this.cancelled || this.giveUp.signal.aborted) return 'stopped';
    if (failure.code === DAMAGED && failure.operator !== undefined) return this.adviseOn(failure);

    const { maxAttempts = Infinity, backoffMs, failOnJobError } = this.settings.restart;
    const { checkpoints, restarts, phase } = this.status.fields;
    this.failuresInARow = checkpoints > this.checkpointsAtFailure ? 1 : this.failuresInARow + 1;
    this.checkpointsAtFailure = checkpoints;
    const hasStarted = this.archive.log.standing !== undefined;
    const isFinal =
      !failure.retryable ||
      (failOnJobError && (FAULTS_OF_THE_JOB.includes(failure.code) || !hasStarted) && failure.code !== WORKER_LOST);
    if (isFinal || this.failuresInARow > maxAttempts) return failure;
    // Whoever goes on from the last checkpoint commits what this attempt could not.
    if (this.stopRequest) {
      this.status.fail(failure);
      return 'stopped';
    }

    const isPlanned = wasHalted && failure.code === WORKER_LOST;
    // Waiting does not bring a worker back, so the first loss of one costs no back-off.
    const waits = failure.code === WORKER_LOST ? this.failuresInARow - 1 : this.failuresInARow;
    const delay = waits === 0 ? 0 : Math.min(backoffMs * 2 ** (waits - 1), Math.max(backoffMs, LONGEST_BACKOFF_MS));
    this.logger[isPlanned ? 'info' : 'warn'](
      `${describeFailure(failure)}\nTrying again${delay ? ` in ${delay / 1000} s` : ''}.`,
    );
    this.status.fail(failure, hasStarted ? { phase: 'restarting', restarts: restarts + 1 } : { phase });
    return sleep(delay, undefined, { signal: this.giveUp.signal }).catch(() => 'stopped' as const);
  }

  private async adviseOn(failure: Failure): Promise<Failure> {
    const { base, retained } = this.archive.log.standing!;
    if (typeof base !== 'number') return failure;
    const older = retained.filter((number) => number < base);
    return failureOf(await withFallback(failure.message, this.archive.folder, older));
  }
}

export function notRunning(): JobError {
  return new JobError('The job is not running.', { code: 'NotRunning', fix: 'Try again once its phase is running.' });
}
