// Carries packets between workers. A message is an epoch, a slot and a packet. One without a packet is a heartbeat.
import { HEARTBEAT_TIMEOUT_MS, Watchdog } from '../process/heartbeat.ts';
import { connect, type Credentials, type Link, type LinkEvents } from '../process/rpc.ts';

const HEADER_BYTES = 12;
const HEARTBEAT = Buffer.alloc(0);

/** The receiving side. It answers heartbeats, so that the sender can tell a cut from a quiet job. */
export function acceptPeer(
  link: Link,
  deliver: (epoch: number, slot: number, packet: Uint8Array<ArrayBuffer>) => void,
): LinkEvents {
  const watchdog = new Watchdog(2 * HEARTBEAT_TIMEOUT_MS, link.close);
  return {
    closed: () => watchdog.stop(),
    message(bytes) {
      watchdog.heard();
      if (bytes.length === 0) link.send(HEARTBEAT);
      else deliver(bytes.readDoubleLE(0), bytes.readUInt32LE(8), new Uint8Array(bytes.subarray(HEADER_BYTES)));
    },
  };
}

/** The connections of one attempt. None is made again: packets may have been lost with it, so the attempt fails. */
export class Peers {
  private readonly epoch: number;
  private readonly addresses: string[];
  private readonly links = new Map<string, { link: Link; watchdog: Watchdog }>();

  /** `addresses` has the worker of each slot. */
  constructor(
    epoch: number,
    addresses: string[],
    own: string,
    credentials: Credentials,
    onLost: (message: string) => void,
  ) {
    this.epoch = epoch;
    this.addresses = addresses;
    for (const address of new Set(addresses.filter((each) => each !== own))) {
      const lose = (reason: string): void => onLost(`The connection to the worker at ${address} was lost: ${reason}.`);
      const link = connect('Data', address, credentials, { message: () => watchdog.heard(), closed: lose });
      const watchdog = new Watchdog(
        HEARTBEAT_TIMEOUT_MS,
        () => lose(`it was silent for ${HEARTBEAT_TIMEOUT_MS / 1000} s`),
        () => link.send(HEARTBEAT),
      );
      this.links.set(address, { link, watchdog });
    }
  }

  send(toSlot: number, packet: Uint8Array): void {
    const bytes = Buffer.allocUnsafe(HEADER_BYTES + packet.length);
    bytes.writeDoubleLE(this.epoch, 0);
    bytes.writeUInt32LE(toSlot, 8);
    bytes.set(packet, HEADER_BYTES);
    this.links.get(this.addresses[toSlot])?.link.send(bytes);
  }

  close(): void {
    for (const { link, watchdog } of this.links.values()) {
      watchdog.stop();
      link.close();
    }
  }
}
