// Packs all that one slot has for another into packets. A packet is the sender's slot, then frames of a kind, an
// address, a length and a body. Packets between two slots arrive in order or the attempt fails.
import { Decoder } from '../codec/decoder.ts';
import { Encoder } from '../codec/encoder.ts';

export const Frame = { batch: 0, credit: 1, message: 2 } as const;
export type Frame = (typeof Frame)[keyof typeof Frame];

export type SendPacket = (toSlot: number, packet: Uint8Array<ArrayBuffer>) => void;
type Listener = (body: Uint8Array, fromSlot: number) => void;

const SEND_AT_BYTES = 64 << 10;

export class SlotNetwork {
  readonly slot: number;
  private readonly sendPacket: SendPacket;
  private readonly wake: () => void;
  private readonly outboxes = new Map<number, Encoder>();
  private readonly unsent = new Set<number>();
  private readonly listeners = new Map<number, Listener>();

  /** `wake` must lead to a `flush`. */
  constructor(slot: number, sendPacket: SendPacket, wake: () => void) {
    this.slot = slot;
    this.sendPacket = sendPacket;
    this.wake = wake;
  }

  listen(kind: Frame, address: number, listener: Listener): void {
    this.listeners.set(address * 4 + kind, listener);
  }

  send(toSlot: number, kind: Frame, address: number, ...parts: Uint8Array[]): void {
    let outbox = this.outboxes.get(toSlot);
    if (!outbox) this.outboxes.set(toSlot, (outbox = new Encoder()));
    if (outbox.length === 0) {
      outbox.count(this.slot);
      this.unsent.add(toSlot);
      this.wake();
    }
    outbox.count(address * 4 + kind);
    outbox.count(parts.reduce((sum, part) => sum + part.length, 0));
    for (const part of parts) outbox.raw(part);
    if (outbox.length >= SEND_AT_BYTES) this.flushTo(toSlot);
  }

  flush(): void {
    for (const slot of this.unsent) this.flushTo(slot);
  }

  private flushTo(slot: number): void {
    const outbox = this.outboxes.get(slot)!;
    const packet = new Uint8Array(outbox.written());
    outbox.reset();
    this.unsent.delete(slot);
    if (slot !== this.slot) return this.sendPacket(slot, packet);
    this.receive(packet);
    this.wake();
  }

  receive(packet: Uint8Array): void {
    const decoder = new Decoder(packet);
    const fromSlot = decoder.count();
    while (decoder.at < packet.length) {
      const listener = this.listeners.get(decoder.count())!;
      listener(decoder.raw(decoder.count()), fromSlot);
    }
  }
}
