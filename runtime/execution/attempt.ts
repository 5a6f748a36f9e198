import { type Deferred, deferred, timerDelay } from '../base/async.ts';
import { type Failure, FailureError, JobError } from '../base/errors.ts';
import { CheckpointProtocol, type ProtocolInput } from '../checkpoints/protocol.ts';
import type { Deployment, SlotCommand, SlotEvent, SnapshotPart } from '../tasks/slot-protocol.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import type { Cluster } from './types.ts';

type Milestone = 'restored' | 'finished' | 'closed' | `committed ${number}`;

const INQUIRY_MS = 5000;

/** One deployment of the job, from its restore to its end or first failure. After a failure every wait rejects. */
export class Attempt<T> {
  readonly epoch: number;
  /** The latest from each slot. */
  readonly metrics: SubtaskMetrics[][] = [];
  private readonly cluster: Cluster;
  private readonly slots: number;
  private readonly protocol: CheckpointProtocol<SnapshotPart[]>;
  private readonly waits = new Set<Deferred<never>>();
  private error: { cause: unknown } | undefined;
  private readonly milestones = new Map<Milestone, { slots: Set<number>; all: Deferred<void> }>();
  private readonly inquiries = new Map<number, (slot: number, texts: string[] | undefined) => void>();
  private nextInquiry = 0;
  private pending: { result: Deferred<T>; store(id: number, parts: SnapshotPart[][]): Promise<T> } | undefined;
  private timeout: NodeJS.Timeout | undefined;
  /** The id of the checkpoint that was begun last. */
  checkpointId = 0;

  constructor(cluster: Cluster, slots: number, deployment: Deployment, firstCheckpointId: number) {
    this.epoch = deployment.job.epoch;
    this.cluster = cluster;
    this.slots = slots;
    this.protocol = new CheckpointProtocol(slots, firstCheckpointId);
    cluster.deploy(deployment, (slot, event) => this.onEvent(slot, event));
  }

  /** Not `Promise.race` with one promise of failure, which would keep all that it ever raced. */
  unlessFailed<R>(work: Promise<R>): Promise<R> {
    const wait = deferred<R>();
    if (this.error) wait.reject(this.error.cause);
    this.waits.add(wait as Deferred<never>);
    work.then(wait.resolve, wait.reject).finally(() => this.waits.delete(wait as Deferred<never>));
    return wait.promise;
  }

  /** Resolves once every slot has reported it. */
  reached(milestone: Milestone): Promise<void> {
    return this.unlessFailed(this.milestone(milestone).all.promise);
  }

  send(command: SlotCommand): void {
    if (!this.error) this.cluster.send(command);
  }

  fail(cause: unknown): void {
    if (this.error) return;
    this.error = { cause };
    clearTimeout(this.timeout);
    for (const wait of this.waits) wait.reject(cause);
  }

  get hasFailed(): boolean {
    return this.error !== undefined;
  }

  /** Takes one checkpoint, and has `store` make it durable. The one before must have settled. */
  checkpoint(last: boolean, timeoutMs: number, store: (id: number, parts: SnapshotPart[][]) => Promise<T>): Promise<T> {
    const result = deferred<T>();
    this.pending = { result, store };
    this.step({ kind: 'begin', last });
    const id = this.checkpointId;
    const timedOut = (): void => {
      const error = new JobError(`Checkpoint ${id} did not complete within ${timeoutMs / 1000} s.`, {
        code: 'CheckpointTimeout',
        fix: 'Look for an operator that is back-pressured or a slow store, or raise checkpoints.timeout.',
        retryable: true,
      });
      this.step({ kind: 'failed', id }, error);
    };
    if (!this.error) this.timeout = setTimeout(timedOut, timerDelay(timeoutMs));
    return this.unlessFailed(result.promise);
  }

  /** The answer of each slot, by its index. */
  inquire(command: (request: number) => SlotCommand): Promise<(string[] | undefined)[]> {
    const request = this.nextInquiry++;
    const answers: (string[] | undefined)[] = [];
    const done = deferred<typeof answers>();
    const timer = setTimeout(() => {
      const fix = 'Try again: a function of the job may be keeping its thread.';
      done.reject(new JobError('A subtask did not answer in time.', { code: 'NotRunning', fix }));
    }, INQUIRY_MS);
    let left = this.slots;
    this.inquiries.set(request, (slot, texts) => {
      answers[slot] = texts;
      if (--left === 0) done.resolve(answers);
    });
    this.send(command(request));
    return this.unlessFailed(done.promise).finally(() => {
      clearTimeout(timer);
      this.inquiries.delete(request);
    });
  }

  private step(input: ProtocolInput<SnapshotPart[]>, outcome?: unknown): void {
    const effect = this.error ? undefined : this.protocol.step(input);
    if (!effect) return;
    const { id } = effect;
    const { result, store } = this.pending!;
    clearTimeout(this.timeout);
    if (effect.kind === 'store') {
      store(id, effect.parts).then(
        (stored) => this.step({ kind: 'stored', id }, stored),
        (error) => this.step({ kind: 'notStored', id }, error),
      );
      return;
    }
    this.checkpointId = id;
    this.send(effect);
    if (effect.kind === 'complete') result.resolve(outcome as T);
    if (effect.kind === 'abort') result.reject(outcome);
  }

  private onEvent(slot: number, event: SlotEvent): void {
    switch (event.kind) {
      case 'acked':
        return this.step({ kind: 'acked', id: event.id, slot, part: event.parts });
      case 'declined':
        return this.step({ kind: 'failed', id: event.id }, asError(event.failure));
      case 'failed':
        return this.fail(asError(event.failure));
      case 'metrics':
        this.metrics[slot] = event.subtasks;
        return;
      case 'answer':
        return this.inquiries.get(event.request)?.(slot, event.texts);
      default: {
        const name: Milestone = event.kind === 'committed' ? `committed ${event.id}` : event.kind;
        const { slots, all } = this.milestone(name);
        if (slots.add(slot).size < this.slots) return;
        all.resolve();
        if (event.kind === 'committed') this.milestones.delete(`committed ${event.id - 100}`);
      }
    }
  }

  private milestone(name: Milestone): { slots: Set<number>; all: Deferred<void> } {
    if (!this.milestones.has(name)) this.milestones.set(name, { slots: new Set(), all: deferred() });
    return this.milestones.get(name)!;
  }
}

const asError = (failure: Failure): FailureError => new FailureError(failure);
