/** Why a task may take no more input: its output has no credit, a sink is at work, or its first operator is full. */
export type Hold = 'output' | 'sink' | 'capacity';

/** What the operators and channels of one task share. */
export class Flow {
  /** Of the record that is passing, or NaN. It travels here so that a record needs no wrapper. */
  timestamp = NaN;
  /** The loops over records stop while this is not 0. */
  holds = 0;
  /** Asks for the task to be run again. */
  readonly wake: () => void;
  private readonly counts = { output: 0, sink: 0, capacity: 0 };
  private readonly totalMs = { backpressured: 0, waiting: 0 };
  private state: 'backpressured' | 'waiting' | undefined;
  private since = 0;

  constructor(wake: () => void) {
    this.wake = wake;
  }

  /** A full first operator may still emit. */
  get mayEmit(): boolean {
    return this.holds === this.counts.capacity;
  }

  hold(reason: Hold): void {
    this.change(reason, 1);
  }

  release(reason: Hold): void {
    this.change(reason, -1);
    this.wake();
  }

  /** Time held by the next task, and by the outside world. The second counts as busy: it shows the bottleneck. */
  heldMs(): { backpressured: number; waiting: number } {
    this.account();
    return this.totalMs;
  }

  private change(reason: Hold, by: number): void {
    this.account();
    this.counts[reason] += by;
    this.holds += by;
    this.state = this.counts.output > 0 ? 'backpressured' : this.holds > 0 ? 'waiting' : undefined;
  }

  private account(): void {
    const now = performance.now();
    if (this.state) this.totalMs[this.state] += now - this.since;
    this.since = now;
  }
}
