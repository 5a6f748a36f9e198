import { type Transferable, Worker } from 'node:worker_threads';
import { deferred, settledWithin } from '../base/async.ts';
import { type Failure, FailureError, failureOf } from '../base/errors.ts';
import { programPath } from '../base/paths.ts';
import type { JobToLoad } from '../process/control-messages.ts';
import { Watchdog } from '../process/heartbeat.ts';
import { userFrames } from '../process/load-job.ts';
import { ENV } from '../process/run-config.ts';
import type { SlotEvent } from '../tasks/slot-protocol.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import { heapLimits } from './heap-limits.ts';
import type { FromThread, OperatorPlace, ToThread } from './thread-messages.ts';

export interface ThreadListener {
  event(event: SlotEvent): void;
  packet(toSlot: number, packet: Uint8Array): void;
  /** It has died after it was loaded, and before it was deployed. */
  died(failure: Failure): void;
}

/** A little more than a slot gives its `close` functions. */
const CANCEL_MS = 1200;

/** Watches one slot's thread from outside, where a busy function cannot get in the way. */
export class SlotThread {
  metrics: SubtaskMetrics[] = [];
  private readonly worker: Worker;
  private readonly heapMb: number;
  private readonly running = new Int32Array(new SharedArrayBuffer(4));
  private readonly loaded = deferred();
  private readonly cancelled = deferred();
  private assignment: { job: JobToLoad; slot: number; listener: ThreadListener } | undefined;
  private operators: OperatorPlace[] = [];
  private watchdog: Watchdog | undefined;
  private stateBackend: string | undefined;
  private ended: Promise<unknown> | undefined;

  /** It starts at once, and can be given its job later. `threads` share the worker's memory. */
  constructor(threads: number) {
    const resourceLimits = heapLimits(threads);
    this.heapMb = resourceLimits.maxOldGenerationSizeMb;
    // With streams of its own, Node does not open this process's, which would make a shared pipe non-blocking.
    this.worker = new Worker(programPath('runtime/worker/thread'), { resourceLimits, stdout: true, stderr: true });
    this.worker.on('message', (message: FromThread) => this.hear(message));
    this.worker.on('error', (error: NodeJS.ErrnoException) =>
      this.fail(error.code === 'ERR_WORKER_OUT_OF_MEMORY' ? this.outOfMemory() : failureOf(error)),
    );
    this.worker.on('exit', (code) => {
      this.cancelled.resolve();
      const fix = 'Do not call process.exit in a job: throw to fail it, or end its sources to finish it.';
      this.fail(
        this.blame({ code: 'ThreadExited', message: `The thread exited with code ${code}.`, fix, retryable: false }),
      );
    });
  }

  load(job: JobToLoad, slot: number, listener: ThreadListener): Promise<void> {
    this.assignment = { job, slot, listener };
    this.send({ kind: 'load', job, slot, running: this.running });
    return this.loaded.promise;
  }

  deploy(message: Extract<ToThread, { kind: 'deploy' }>): void {
    const { stuckAfterMs } = this.assignment!.job;
    this.stateBackend = message.deployment.stateBackend;
    this.watchdog = new Watchdog(stuckAfterMs, () => {
      const text = `Its function has not returned for ${stuckAfterMs / 1000} s.`;
      const fix = `Look for an endless loop or a blocking call. Use mapAsync for work that waits, or raise ${ENV.stuckAfter}.`;
      this.fail(this.blame({ code: 'StuckFunction', message: text, fix, retryable: true }));
    });
    this.send(message, [...message.ports.values()]);
  }

  send(message: ToThread, transfer: Transferable[] = []): void {
    this.worker.postMessage(message, transfer);
  }

  /** Lets the operators close, and then stops the thread wherever it is. */
  end(): Promise<unknown> {
    this.watchdog?.stop();
    if (!this.ended) this.send({ kind: 'cancel' });
    return (this.ended ??= settledWithin(this.cancelled.promise, CANCEL_MS).then(() => this.worker.terminate()));
  }

  private hear(message: FromThread): void {
    this.watchdog?.heard();
    if (message.kind === 'cancelled') return this.cancelled.resolve();
    if (this.ended) return;
    const { listener } = this.assignment!;
    if (message.kind === 'packet') return listener.packet(message.toSlot, message.packet);
    if (message.kind === 'notLoaded') return this.fail(message.failure);
    if (message.kind === 'loaded') {
      this.operators = message.operators;
      return this.loaded.resolve();
    }
    if (message.event.kind === 'metrics') this.metrics = message.event.subtasks;
    listener.event(message.event);
  }

  private fail(failure: Failure): void {
    if (this.ended) return;
    this.loaded.reject(new FailureError(failure));
    if (this.watchdog) this.assignment!.listener.event({ kind: 'failed', failure });
    else if (this.operators.length > 0) this.assignment!.listener.died(failure);
    void this.end();
  }

  private blame(failure: Failure, operator: OperatorPlace | undefined = this.operators[this.running[0]]): Failure {
    if (!operator || !this.watchdog) return failure;
    const { job, slot } = this.assignment!;
    return {
      ...failure,
      operator: operator.name,
      subtask: slot,
      stack: userFrames(job.compiled, operator.place).slice(0, 1),
    };
  }

  /** Whichever operator happened to run last, the one with the most state is the likely cause. */
  private outOfMemory(): Failure {
    const weight = ({ name }: OperatorPlace): number => {
      const seen = this.metrics.find(({ operator }) => operator === name);
      return (seen?.stateBytes ?? 0) + (seen?.recordsIn ?? 0) / 1e6;
    };
    const [largest] = this.operators.filter(({ keyed }) => keyed).sort((a, b) => weight(b) - weight(a));
    const inMemory = largest !== undefined && this.stateBackend === 'memory';
    const failure = {
      code: 'OutOfMemory',
      message: `The heap of its slot is full, at ${this.heapMb} MB.${inMemory ? ' It holds the most state there.' : ''}`,
      fix: inMemory
        ? 'Set state.backend to disk (--state-backend disk), give state a ttl, or give the workers more memory.'
        : 'Give the workers more memory, or keep less for one key or in variables.',
      retryable: true,
    };
    return this.blame(failure, inMemory ? largest : undefined);
  }
}
