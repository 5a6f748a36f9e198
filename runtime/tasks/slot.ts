import { setMaxListeners } from 'node:events';
import { settledWithin } from '../base/async.ts';
import { type Failure, failureOf } from '../base/errors.ts';
import { decodeValue } from '../codec/decoder.ts';
import { encodeValue } from '../codec/encoder.ts';
import { Frame, type SendPacket, SlotNetwork } from '../exchange/network.ts';
import type { Log } from '../operators/context.ts';
import { openStore } from '../storage/index.ts';
import { Channels } from './channels.ts';
import { systemClock, type TaskClock } from './clock.ts';
import type { Graph, GraphNode } from './graph.ts';
import { InputTask } from './input-task.ts';
import { queryState, sampleRecords } from './inquiries.ts';
import { LoopTask } from './loop-task.ts';
import { Scheduler } from './scheduler.ts';
import type { Deployment, SlotCommand, SlotEvent, SnapshotPart } from './slot-protocol.ts';
import { SourceTask } from './source-task.ts';
import type { Subtask } from './subtask.ts';
import type { SubtaskMetrics } from './subtask-metrics.ts';
import type { Task, TaskHost } from './task.ts';

export interface SlotOptions {
  index: number;
  graph: Graph;
  deployment: Deployment;
  emit(event: SlotEvent): void;
  sendPacket: SendPacket;
  createLog(fields: object): Log;
  /** Picks the user's own frames out of a stack. */
  frames(stack: string): string[];
  /** Its first number is the operator that ran last. Another thread may watch it. */
  running?: Int32Array;
  createClock?(wake: () => void): TaskClock;
}

/** How long the `close` functions get after a failure. */
export const CANCEL_MS = 1000;

/** One attempt at running subtask `index` of every operator. */
export class Slot {
  private readonly options: SlotOptions;
  private readonly running: Int32Array;
  private readonly scheduler: Scheduler;
  private readonly network: SlotNetwork;
  private readonly host: TaskHost;
  private readonly tasks: Task[];
  private readonly ending = new AbortController();
  private readonly acks = new Map<number, SnapshotPart[][]>();
  private opened: Promise<void> = Promise.resolve();
  private started: Promise<void> = Promise.resolve();
  private closed: Promise<void> | undefined;
  private isOpen = false;
  private failed = false;
  private finishedTasks = 0;

  constructor(options: SlotOptions) {
    const { index, graph } = options;
    this.options = options;
    this.running = options.running ?? new Int32Array(1);
    this.scheduler = new Scheduler(
      graph.slots,
      () => this.network.flush(),
      (error) => this.fail(error, graph.nodes[this.running[0]]),
    );
    this.network = new SlotNetwork(index, options.sendPacket, this.scheduler.wake);
    setMaxListeners(0, this.ending.signal);
    this.host = this.createHost();
    const heads = graph.nodes.filter((node) => index < node.parallelism && !node.inputs.some((edge) => edge.chained));
    this.tasks = heads.map((node) => {
      if (node.inputs.length === 0) return new SourceTask(node, this.host);
      return node.inputs.some((edge) => edge.feedback) ? new LoopTask(node, this.host) : new InputTask(node, this.host);
    });
  }

  private createHost(): TaskHost {
    const { index, graph, deployment, createLog, createClock = systemClock } = this.options;
    const { wake } = this.scheduler;
    const channels = new Channels(this.network);
    const folder = openStore({ ...deployment.storage, url: deployment.folderUrl });
    const { restore } = deployment;
    return {
      index,
      deployment,
      createLog,
      wake,
      folder,
      restoreFolder: !restore || restore.own ? folder : openStore({ ...deployment.storage, url: restore.url }),
      params: graph.params,
      running: this.running,
      signal: this.ending.signal,
      keyedOperators: graph.nodes.filter((node) => node.keyed).length,
      createClock: () => createClock(wake),
      outChannels: (edge, flow) => channels.outgoing(edge, flow),
      inChannels: (...ends) => channels.incoming(...ends),
      tell: (node, subtask, message) => this.network.send(subtask, Frame.message, node.index, encodeValue(message)),
      fail: (error, node) => this.fail(error, node),
      acked: (id, parts) => this.acked(id, parts),
      declined: (id, error) => this.emit({ kind: 'declined', id, failure: failureOf(error) }),
      finished: () => ++this.finishedTasks === this.tasks.length && this.emit({ kind: 'finished' }),
    };
  }

  private get subtasks(): Subtask[] {
    return this.tasks.flatMap((task) => task.subtasks);
  }

  /** Restores the state, and reports `restored` or `failed`. */
  open(): void {
    const opening = this.tasks.map((task) => task.open().catch((error) => this.fail(error, task.node)));
    this.opened = Promise.all(opening).then(() => {
      if (this.failed) return;
      for (const { node, operator } of this.subtasks) {
        this.network.listen(Frame.message, node.index, (body, from) => operator.told(decodeValue(body), from));
      }
      this.isOpen = true;
      this.emit({ kind: 'restored' });
    });
  }

  receive(packet: Uint8Array): void {
    if (this.ending.signal.aborted) return;
    this.network.receive(packet);
    this.scheduler.wake();
  }

  handle(command: SlotCommand): void {
    if (this.ending.signal.aborted) return;
    this.obey(command).catch((error) => this.fail(error, undefined));
    this.scheduler.wake();
  }

  private async obey(command: SlotCommand): Promise<void> {
    const sources = this.tasks.filter((task) => task instanceof SourceTask);
    switch (command.kind) {
      case 'start':
        this.started = Promise.all(this.tasks.map((task) => task.start())).then(() => this.scheduler.run(this.tasks));
        return this.started;
      case 'checkpoint':
        return sources.forEach((task) => task.checkpoint(command.id, command.last));
      case 'abort':
        this.acks.delete(command.id);
        return this.tasks.forEach((task) => task.abort(command.id));
      case 'complete':
        await Promise.all(this.tasks.map((task) => task.complete(command.id)));
        this.emit({ kind: 'metrics', subtasks: this.metrics() });
        return this.emit({ kind: 'committed', id: command.id });
      case 'drain':
        return sources.forEach((task) => task.drain());
      case 'close':
        await this.close();
        this.emit({ kind: 'metrics', subtasks: this.metrics() });
        return this.emit({ kind: 'closed' });
      case 'query':
        return this.emit({
          kind: 'answer',
          request: command.request,
          texts: queryState(this.subtasks, command.name, command.key),
        });
      case 'sample':
        return this.emit({
          kind: 'answer',
          request: command.request,
          texts: await sampleRecords(this.subtasks, command.operatorId),
        });
    }
  }

  /** Whether it has done all that it can with what it has. */
  get isIdle(): boolean {
    return this.scheduler.isIdle || this.ending.signal.aborted;
  }

  metrics(): SubtaskMetrics[] {
    return this.isOpen ? this.tasks.flatMap((task) => task.metrics()) : [];
  }

  /** Ends the attempt without a word to the director. */
  cancel(): Promise<void> {
    this.failed = true;
    return settledWithin(this.close(), CANCEL_MS);
  }

  /** For an error that no call of ours caught. It belongs to no known operator. */
  crash(error: unknown): void {
    this.fail(error, undefined);
  }

  private close(): Promise<void> {
    this.scheduler.stop();
    this.ending.abort();
    return (this.closed ??= settledWithin(Promise.all([this.opened, this.started]), CANCEL_MS / 2).then(async () => {
      await Promise.all(this.tasks.map((task) => task.close()));
      this.host.folder.close();
      if (this.host.restoreFolder !== this.host.folder) this.host.restoreFolder.close();
    }));
  }

  private acked(id: number, parts: SnapshotPart[]): void {
    const acks = [...(this.acks.get(id) ?? []), parts];
    this.acks.set(id, acks);
    if (acks.length < this.tasks.length) return;
    for (const older of this.acks.keys()) if (older <= id) this.acks.delete(older);
    this.emit({ kind: 'acked', id, parts: acks.flat() });
  }

  private emit(event: SlotEvent): void {
    if (!this.failed) this.options.emit(event);
  }

  private fail(error: unknown, node: GraphNode | undefined): void {
    // Ending a subtask breaks off its calls, and that is no fault.
    const isEcho = this.ending.signal.aborted && (error as Error | undefined)?.name === 'AbortError';
    if (this.failed || isEcho) return;
    const { frames, index } = this.options;
    const failure: Failure = { ...failureOf(error, frames), operator: node?.name, subtask: index };
    if (node && !failure.stack?.length) failure.stack = frames(node.place).slice(0, 1);
    this.emit({ kind: 'failed', failure });
    void this.cancel();
  }
}
