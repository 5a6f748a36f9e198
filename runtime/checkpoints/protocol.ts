// The coordinator's side of checkpoints, as a state machine without a clock or I/O. One is under way at a time.
// A checkpoint is announced only after it is stored, and once it is being stored it cannot time out.

export type ProtocolInput<Part> =
  /** `last` stops the sources at this checkpoint. */
  | { kind: 'begin'; last: boolean }
  | { kind: 'acked'; id: number; slot: number; part: Part }
  /** A slot declined it, or its time is up. */
  | { kind: 'failed'; id: number }
  | { kind: 'stored'; id: number }
  | { kind: 'notStored'; id: number };

export type ProtocolEffect<Part> =
  | { kind: 'checkpoint'; id: number; last: boolean }
  | { kind: 'store'; id: number; parts: Part[] }
  | { kind: 'complete'; id: number }
  | { kind: 'abort'; id: number };

export class CheckpointProtocol<Part> {
  private readonly slots: number;
  private nextId: number;
  private pending: { id: number; parts: Map<number, Part>; storing: boolean } | undefined;

  constructor(slots: number, firstId: number) {
    this.slots = slots;
    this.nextId = firstId;
  }

  get isIdle(): boolean {
    return this.pending === undefined;
  }

  step(input: ProtocolInput<Part>): ProtocolEffect<Part> | undefined {
    const { pending } = this;
    if (input.kind === 'begin') {
      if (pending) return undefined;
      this.pending = { id: this.nextId++, parts: new Map(), storing: false };
      return { kind: 'checkpoint', id: this.pending.id, last: input.last };
    }
    const { id } = input;
    const isOutcome = input.kind === 'stored' || input.kind === 'notStored';
    if (pending?.id !== id || pending.storing !== isOutcome) return undefined;
    if (input.kind === 'acked') {
      pending.parts.set(input.slot, input.part);
      if (pending.parts.size < this.slots) return undefined;
      pending.storing = true;
      return { kind: 'store', id, parts: Array.from({ length: this.slots }, (_, slot) => pending.parts.get(slot)!) };
    }
    this.pending = undefined;
    return { kind: input.kind === 'stored' ? 'complete' : 'abort', id };
  }
}
