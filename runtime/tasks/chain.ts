// Wires the operators of one task together, last to first, so that each is built around a plain call to the next.
import type { Flow } from '../exchange/flow.ts';
import type { OutChannel } from '../exchange/out-channel.ts';
import { Access, type Clock, type Outlet, type Push } from '../operators/operator.ts';
import { copying, EdgeWriter } from './edge-writer.ts';
import type { Edge, GraphNode } from './graph.ts';
import { fanOut, tapped } from './outlet.ts';
import { type SlotServices, Subtask } from './subtask.ts';

export class Chain {
  /** Each comes after the one that feeds it. */
  readonly subtasks: Subtask[] = [];
  readonly writers: EdgeWriter[] = [];
  /** How many records each chained operator has been given. */
  readonly countIn = new Map<Subtask, () => number>();
  private readonly slot: SlotServices;
  private readonly flow: Flow;
  private readonly clock: Clock;
  private readonly channelsFor: (edge: Edge) => OutChannel[];

  constructor(slot: SlotServices, flow: Flow, clock: Clock, channelsFor: (edge: Edge) => OutChannel[]) {
    this.slot = slot;
    this.flow = flow;
    this.clock = clock;
    this.channelsFor = channelsFor;
  }

  /** Opens `node` and all that is chained to it. `access` is what its input gives. */
  async open(node: GraphNode, access: Access): Promise<Subtask> {
    const subtask = new Subtask(node, this.slot);
    this.subtasks.push(subtask);
    const outlets: Outlet[] = [];
    const pushes = new Map<string | undefined, Push>();
    for (const tag of new Set([undefined, ...node.outputs.map((edge) => edge.tag)])) {
      const edges = node.outputs.filter((edge) => edge.tag === tag);
      const gives = tag === undefined ? (node.gives ?? access) : Access.read;
      const readers: Outlet[] = [];
      // Only the last reader may have the record itself: the others must leave it as it is.
      for (const edge of edges)
        readers.push(await this.connect(edge, edge === edges.at(-1) ? gives : Access.read, subtask));
      const push = fanOut(readers.map((reader) => reader.push));
      pushes.set(tag, tag === undefined ? tapped(subtask.taps.out, push) : push);
      outlets.push(...readers);
    }
    const out: Outlet = {
      push: pushes.get(undefined)!,
      watermark: (time, periodic) => outlets.forEach((outlet) => outlet.watermark(time, periodic)),
      activity: (state) => outlets.forEach((outlet) => outlet.activity(state)),
    };
    const { flow, clock } = this;
    await subtask.guard(() => subtask.open({ flow, clock, out, sides: pushes as Map<string, Push> }));
    return subtask;
  }

  private async connect(edge: Edge, access: Access, from: Subtask): Promise<Outlet> {
    const { slot, flow } = this;
    if (!edge.chained) {
      const { running, index: subtask, deployment } = slot;
      const channels = this.channelsFor(edge);
      const writer = new EdgeWriter(edge, {
        channels,
        flow,
        running,
        subtask,
        keyGroups: deployment.maxParallelism,
        access,
      });
      this.writers.push(writer);
      return writer;
    }
    const copies = access < edge.to.needs;
    const subtask = await this.open(edge.to, copies ? Access.keep : access);
    const { operator, taps } = subtask;
    let push = operator.input(edge.input);
    // The count of the operator before serves for both, but a sink is sampled at its input.
    if (edge.tag !== undefined || edge.to.kind === 'sink') push = tapped(taps.in, push);
    else this.countIn.set(subtask, () => from.taps.out.count);
    return {
      push: copies ? copying(push, access) : push,
      watermark: (time, periodic) => operator.watermark(time, periodic),
      activity: (state) => operator.activity(state),
    };
  }
}
