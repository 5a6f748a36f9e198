/** Lines up the barriers of a task's inputs. It is pure, so that the simulation runs it too. */
export class BarrierAligner {
  /** The newest barrier that each input has delivered. */
  private readonly seen: number[];
  /** Inputs from this index on are feedback. Their barrier comes back only after it has gone out. */
  private readonly forward: number;
  private readonly blocks: boolean;
  private aligning = 0;
  /** Every barrier up to this one has gone on or been given up. */
  private settled = 0;
  private emitted = 0;

  /** Unless it `blocks`, records behind a barrier flow on, and a restore may repeat them. */
  constructor(forward: number, feedback: number, blocks: boolean) {
    this.seen = new Array(forward + feedback).fill(0);
    this.forward = forward;
    this.blocks = blocks;
  }

  isBlocked(input: number): boolean {
    return this.blocks && this.seen[input] > this.settled;
  }

  /** True if the task must now take this checkpoint. */
  barrier(input: number, id: number): boolean {
    this.seen[input] = id;
    if (id <= this.settled) return false;
    // A newer barrier means that the older checkpoint has failed.
    if (id > this.aligning) this.abort(id - 1);
    this.aligning = id;
    for (let other = 0; other < this.forward; other++) if (this.seen[other] < id) return false;
    this.settled = this.emitted = id;
    return true;
  }

  abort(id: number): void {
    this.settled = Math.max(this.settled, id);
  }

  /** Whether what this feedback input delivers was sent before the last barrier, and belongs in its checkpoint. */
  owesBarrier(input: number): boolean {
    return this.emitted === this.settled && this.seen[input] < this.emitted;
  }
}
