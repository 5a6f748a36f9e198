import type { Cluster } from '../execution/types.ts';
import type { Graph } from '../tasks/graph.ts';
import { Slot, type SlotOptions } from '../tasks/slot.ts';
import type { Deployment, SlotCommand, SlotEvent } from '../tasks/slot-protocol.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';

export type ThreadClusterOptions = Pick<SlotOptions, 'createLog' | 'frames' | 'createClock'>;

/** Runs every slot in this thread. Records between slots still go through the codec and the channels. */
export class ThreadCluster implements Cluster {
  private readonly graph: Graph;
  private readonly options: ThreadClusterOptions;
  private slots: Slot[] = [];
  private live = { cancelled: false };

  constructor(graph: Graph, options: ThreadClusterOptions) {
    this.graph = graph;
    this.options = options;
  }

  async ready(): Promise<void> {}

  deploy(deployment: Deployment, onEvent: (slot: number, event: SlotEvent) => void): void {
    const { graph } = this;
    const live = (this.live = { cancelled: false });
    const slots: Slot[] = Array.from({ length: graph.slots }, (_, index) => {
      const emit = (event: SlotEvent): void => queueMicrotask(() => live.cancelled || onEvent(index, event));
      return new Slot({
        ...this.options,
        index,
        graph,
        deployment,
        emit,
        sendPacket: (to, packet) => slots[to].receive(packet),
      });
    });
    this.slots = slots;
    for (const slot of slots) slot.open();
  }

  send(command: SlotCommand): void {
    for (const slot of this.slots) slot.handle(command);
  }

  async cancel(): Promise<void> {
    this.live.cancelled = true;
    await Promise.all(this.slots.map((slot) => slot.cancel()));
  }

  get isIdle(): boolean {
    return this.slots.every((slot) => slot.isIdle);
  }

  metrics(): SubtaskMetrics[] {
    return this.slots.flatMap((slot) => slot.metrics());
  }
}
