import { JobError } from '../base/errors.ts';
import type { SubtaskSnapshot } from '../checkpoints/format.ts';
import { readLists, restoreGroups } from '../checkpoints/state-reader.ts';
import { StateWriter } from '../checkpoints/state-writer.ts';
import { groupRange } from '../codec/key.ts';
import type { Flow } from '../exchange/flow.ts';
import type { Log, Params } from '../operators/context.ts';
import { KeyedOperator } from '../operators/keyed.ts';
import type { Clock, Operator, OperatorStats, Outlet, Push, Site } from '../operators/operator.ts';
import type { KeyedStore } from '../state/keyed-store.ts';
import { MemoryStore } from '../state/memory-store.ts';
import { OperatorLists } from '../state/operator-state.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { GraphNode } from './graph.ts';
import { Tap } from './outlet.ts';
import type { Deployment } from './slot-protocol.ts';
import { UserMetrics } from './user-metrics.ts';

/** What all the subtasks of a slot share. */
export interface SlotServices {
  index: number;
  deployment: Deployment;
  params: Params;
  /** The job's folder, and that of the snapshot to restore. */
  folder: ObjectStore;
  restoreFolder: ObjectStore;
  running: Int32Array;
  signal: AbortSignal;
  keyedOperators: number;
  createLog(fields: object): Log;
  tell(node: GraphNode, subtask: number, message: unknown): void;
  fail(error: unknown, node: GraphNode | undefined): void;
}

export interface Wiring {
  flow: Flow;
  clock: Clock;
  out: Outlet;
  sides: Map<string, Push>;
}

const discard: Push = () => {};

/** One operator in one slot, with its state and its counters. */
export class Subtask {
  readonly node: GraphNode;
  readonly taps = { in: new Tap(), out: new Tap() };
  readonly stats: OperatorStats = { lateRecords: 0, discardedRecords: 0 };
  readonly metrics: UserMetrics = new UserMetrics();
  readonly writer: StateWriter;
  /** These exist once `open` has begun. */
  operator!: Operator;
  lists!: OperatorLists;
  store: KeyedStore | undefined;
  private readonly slot: SlotServices;

  constructor(node: GraphNode, slot: SlotServices) {
    this.node = node;
    this.slot = slot;
    this.writer = new StateWriter(slot.folder, slot.deployment.job.epoch, `${node.index}-${slot.index}`);
  }

  async open(wiring: Wiring): Promise<void> {
    const { node, slot } = this;
    const saved = slot.deployment.restore?.operators[node.index] ?? [];
    this.lists = new OperatorLists(await readLists(slot.restoreFolder, saved), {
      index: slot.index,
      parallelism: node.parallelism,
    });
    if (node.keyed) this.store = await this.createStore();
    slot.signal.throwIfAborted();
    slot.running[0] = node.index;
    this.operator = node.create(this.site(wiring));
    await this.operator.open();
    this.lists.checkAllClaimed(slot.deployment.allowNonRestoredState);
    if (this.operator instanceof KeyedOperator) await this.restoreKeys(this.operator, saved);
  }

  private async createStore(): Promise<KeyedStore> {
    const { index, deployment, keyedOperators } = this.slot;
    const total = deployment.maxParallelism;
    const range = { ...groupRange(index, this.node.parallelism, total), total };
    if (deployment.stateBackend === 'memory') return new MemoryStore(range);
    const { DiskStore } = await import('../state/disk-store.ts').catch((cause) => {
      throw new JobError('The disk backend needs the package lmdb, which did not load.', {
        code: 'MissingPackage',
        fix: 'Install it again for this platform, or use the memory backend.',
        cause,
      });
    });
    return new DiskStore(range, 1 / keyedOperators);
  }

  private async restoreKeys(operator: KeyedOperator, saved: SubtaskSnapshot[]): Promise<void> {
    const { restoreFolder, deployment, signal } = this.slot;
    const store = this.store!;
    const { first, end } = store.range;
    for (const [oldSubtask, snapshot] of saved.entries()) {
      const groups = Object.keys(snapshot.groups ?? {})
        .map(Number)
        .filter((group) => group >= first && group < end);
      if (groups.length === 0) continue;
      const upgrade = operator.upgradeFrom(oldSubtask);
      await restoreGroups(restoreFolder, snapshot, groups, signal, {
        remove: (key) => store.unload(key),
        put: (entry) => {
          upgrade?.(entry);
          if (entry.isEmpty()) store.unload(entry.key);
          else store.load(entry);
        },
      });
      if (deployment.restore!.own && !upgrade) this.writer.inherit(snapshot, groups);
      else this.writer.mustRewrite(groups);
    }
  }

  private site({ flow, clock, out, sides }: Wiring): Site {
    const { node, slot } = this;
    const { deployment } = slot;
    return {
      context: {
        job: deployment.job,
        operator: { id: node.id, name: node.name },
        subtask: { index: slot.index, parallelism: node.parallelism, attempt: deployment.attempt },
        params: slot.params,
        log: slot.createLog({ operator: node.name, subtask: slot.index }),
        metrics: this.metrics,
        storage: deployment.storage,
        signal: slot.signal,
        fail: (error) => slot.fail(error, node),
      },
      flow,
      clock,
      out,
      stats: this.stats,
      lists: this.lists,
      store: this.store!,
      allowNonRestoredState: deployment.allowNonRestoredState,
      side: (tag) => sides.get(tag) ?? discard,
      running: slot.running,
      index: node.index,
      tell: (subtask, message) => slot.tell(node, subtask, message),
    };
  }

  /** Runs `call`, and blames this operator for whatever goes wrong in it, now or later. */
  async guard<T>(call: () => T | PromiseLike<T>): Promise<T> {
    try {
      this.slot.running[0] = this.node.index;
      return await call();
    } catch (error) {
      this.slot.fail(error, this.node);
      throw error;
    }
  }
}
