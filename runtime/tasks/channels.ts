import type { Flow } from '../exchange/flow.ts';
import { createPump, InChannel, type LookAhead } from '../exchange/in-channel.ts';
import { Frame, type SlotNetwork } from '../exchange/network.ts';
import { LocalOutChannel, type OutChannel, RemoteOutChannel } from '../exchange/out-channel.ts';
import type { Push } from '../operators/operator.ts';
import { type Edge, sendersOf, targetsOf } from './graph.ts';

/** Batches that may be on their way to one subtask over one edge, shared out among its senders. */
const CREDITS_PER_EDGE = 32;

function creditsOf(edge: Edge, senders: number): number {
  // A loop whose feedback could be held would hold itself.
  return edge.feedback ? Infinity : Math.max(2, Math.min(16, Math.floor(CREDITS_PER_EDGE / senders)));
}

/** Makes the channel ends of one slot, and joins them to each other and to the network. */
export class Channels {
  private readonly network: SlotNetwork;
  private readonly local = new Map<Edge, { out?: LocalOutChannel; in?: InChannel }>();

  constructor(network: SlotNetwork) {
    this.network = network;
  }

  outgoing(edge: Edge, flow: Flow): OutChannel[] {
    const { network } = this;
    const targets = targetsOf(edge, network.slot);
    const credits = creditsOf(edge, sendersOf(edge, targets[0]).length);
    const bySlot = new Map<number, OutChannel>();
    network.listen(Frame.credit, edge.index, ([high, low], from) => bySlot.get(from)!.credit((high << 8) | low));
    for (const target of targets) {
      const post = (batch: Uint8Array): void => network.send(target, Frame.batch, edge.index, batch);
      bySlot.set(
        target,
        target === network.slot ? this.localOut(edge, flow, credits) : new RemoteOutChannel(flow, credits, post),
      );
    }
    return [...bySlot.values()];
  }

  incoming(edge: Edge, flow: Flow, push: Push, lookAhead: LookAhead | undefined): InChannel[] {
    const { network } = this;
    const pump = createPump(flow, push);
    const bySlot = new Map<number, InChannel>();
    network.listen(Frame.batch, edge.index, (batch, from) => bySlot.get(from)!.receive(batch));
    for (const sender of sendersOf(edge, network.slot)) {
      const ends = sender === network.slot ? this.endsOf(edge) : undefined;
      const credit = (wanted: number): void =>
        ends
          ? ends.out!.credit(wanted)
          : network.send(sender, Frame.credit, edge.index, Uint8Array.of(wanted >> 8, wanted));
      bySlot.set(sender, new InChannel(flow, pump, lookAhead, credit));
      if (ends) ends.in = bySlot.get(sender);
    }
    return [...bySlot.values()];
  }

  private localOut(edge: Edge, flow: Flow, credits: number): LocalOutChannel {
    const ends = this.endsOf(edge);
    return (ends.out = new LocalOutChannel(flow, credits, (batch) => ends.in!.receive(batch)));
  }

  private endsOf(edge: Edge): { out?: LocalOutChannel; in?: InChannel } {
    if (!this.local.has(edge)) this.local.set(edge, {});
    return this.local.get(edge)!;
  }
}
