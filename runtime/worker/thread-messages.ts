import type { MessagePort } from 'node:worker_threads';
import type { Failure } from '../base/errors.ts';
import type { JobToLoad } from '../process/control-messages.ts';
import type { Deployment, SlotCommand, SlotEvent } from '../tasks/slot-protocol.ts';

export interface OperatorPlace {
  name: string;
  keyed: boolean;
  /** The stack of the call that added it. */
  place: string;
}

export type ToThread =
  /** The thread writes the index of the operator that it is in to `running`. */
  | { kind: 'load'; job: JobToLoad; slot: number; running: Int32Array }
  /** `ports` lead to the other slots of this worker. */
  | { kind: 'deploy'; deployment: Deployment; ports: Map<number, MessagePort> }
  | { kind: 'command'; command: SlotCommand }
  | { kind: 'packet'; packet: Uint8Array }
  | { kind: 'cancel' };

export type FromThread =
  | { kind: 'loaded'; operators: OperatorPlace[] }
  | { kind: 'notLoaded'; failure: Failure }
  | { kind: 'event'; event: SlotEvent }
  | { kind: 'packet'; toSlot: number; packet: Uint8Array }
  | { kind: 'cancelled' };
