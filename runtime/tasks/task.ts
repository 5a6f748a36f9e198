import { Mark } from '../exchange/batch.ts';
import { Flow } from '../exchange/flow.ts';
import type { InChannel, LookAhead } from '../exchange/in-channel.ts';
import type { OutChannel } from '../exchange/out-channel.ts';
import { Access, type Push } from '../operators/operator.ts';
import { Chain } from './chain.ts';
import type { TaskClock } from './clock.ts';
import type { Edge, GraphNode } from './graph.ts';
import type { SnapshotPart } from './slot-protocol.ts';
import type { SlotServices, Subtask } from './subtask.ts';
import type { SubtaskMetrics } from './subtask-metrics.ts';
import { TaskSnapshot } from './task-snapshot.ts';

export interface TaskHost extends SlotServices {
  wake(): void;
  createClock(): TaskClock;
  outChannels(edge: Edge, flow: Flow): OutChannel[];
  inChannels(edge: Edge, flow: Flow, push: Push, lookAhead: LookAhead | undefined): InChannel[];
  acked(checkpointId: number, parts: SnapshotPart[]): void;
  declined(checkpointId: number, error: unknown): void;
  finished(): void;
}

const MAX_STRIDE = 2048;

/** One chain of operators in one slot. Nothing touches its state but `step`, which never waits. */
export abstract class Task {
  readonly node: GraphNode;
  protected readonly host: TaskHost;
  protected readonly flow: Flow;
  protected readonly chain: Chain;
  protected head!: Subtask;
  /** The checkpoint at which it has stopped, if any. */
  protected haltedAt: number | undefined;
  protected abortedUpTo = 0;
  protected ended = false;
  private readonly clock: TaskClock;
  private snapshot: TaskSnapshot | undefined;
  /** How many records a step takes. It follows their cost, so that a step lasts a millisecond or two. */
  private stride = 4;
  private busyMs = 0;
  private readonly createdAt = performance.now();

  constructor(node: GraphNode, host: TaskHost) {
    this.node = node;
    this.host = host;
    this.flow = new Flow(host.wake);
    this.clock = host.createClock();
    this.chain = new Chain(host, this.flow, this.clock, (edge) => host.outChannels(edge, this.flow));
  }

  /** Does up to about `budget` pieces of work, and says how many. */
  protected abstract advance(budget: number): number;

  get subtasks(): readonly Subtask[] {
    return this.chain.subtasks;
  }

  async open(): Promise<void> {
    this.head = await this.chain.open(this.node, Access.keep);
  }

  async start(): Promise<void> {
    for (const subtask of this.subtasks.toReversed()) await subtask.guard(() => subtask.operator.start());
  }

  /** Gives the time at which it ended, or undefined if there was nothing to do. */
  step(startedAt: number): number | undefined {
    const done = this.flow.mayEmit ? this.advance(this.stride) : 0;
    for (const { operator } of this.subtasks) operator.flush();
    if (done === 0) return undefined;
    const endedAt = performance.now();
    const elapsed = endedAt - startedAt;
    this.busyMs += elapsed;
    if (elapsed > 3) this.stride = Math.max(1, this.stride >> (elapsed > 30 ? 3 : 1));
    else if (elapsed < 1 && done >= this.stride) this.stride = Math.min(MAX_STRIDE, this.stride * 2);
    return endedAt;
  }

  /** True if a watermark was left for later. */
  flushChannels(everything: boolean): boolean {
    let held = false;
    for (const writer of this.chain.writers) held = writer.flush(everything) || held;
    return held;
  }

  /** `complete` resolves once the first operator's lists may be saved. */
  protected takeSnapshot(id: number, last: boolean, complete?: Promise<void>): void {
    this.snapshot?.cancel();
    for (const { operator } of this.subtasks) operator.beforeBarrier(id);
    for (const writer of this.chain.writers) writer.mark(last ? Mark.lastBarrier : Mark.barrier, id);
    if (last) this.haltedAt = id;
    this.snapshot = new TaskSnapshot(id, this.subtasks, this.flow, this.host);
    this.snapshot.take(last, complete);
  }

  abort(id: number): void {
    this.abortedUpTo = Math.max(this.abortedUpTo, id);
    if (this.snapshot && this.snapshot.id <= id) this.snapshot.cancel();
    if (this.haltedAt !== undefined && this.haltedAt <= id) this.haltedAt = undefined;
  }

  async complete(id: number): Promise<void> {
    await Promise.all(this.subtasks.map((subtask) => subtask.guard(() => subtask.operator.completed(id))));
  }

  /** The final watermark has gone out. */
  protected end(): void {
    this.ended = true;
    for (const { operator } of this.subtasks) operator.endOfInput();
    for (const writer of this.chain.writers) writer.mark(Mark.end, 0);
    this.host.finished();
  }

  /** Closes every operator that was opened, whatever the others do. */
  async close(): Promise<void> {
    this.clock.close();
    this.snapshot?.cancel();
    for (const subtask of this.subtasks) {
      await subtask.guard(() => subtask.operator?.close()).catch(() => {});
      subtask.store?.close();
    }
  }

  metrics(): SubtaskMetrics[] {
    const { backpressured, waiting } = this.flow.heldMs();
    return this.subtasks.map((subtask) => {
      const watermark = subtask.operator.currentWatermark;
      return {
        operator: subtask.node.name,
        subtask: this.host.index,
        recordsIn: this.chain.countIn.get(subtask)?.() ?? subtask.taps.in.count,
        recordsOut: subtask.taps.out.count,
        ...subtask.stats,
        watermark: Number.isFinite(watermark) ? watermark : undefined,
        busySeconds: (this.busyMs + waiting) / 1000,
        backpressuredSeconds: backpressured / 1000,
        uptimeSeconds: (performance.now() - this.createdAt) / 1000,
        stateBytes: subtask.writer.sizeBytes,
        user: subtask.metrics.read(),
      };
    });
  }
}
