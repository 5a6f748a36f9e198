import type { Task } from './task.ts';

/** How long tasks may run before sockets, ports and timers get their turn. */
const TURN_MS = 2;
/** A watermark without records goes to every other slot, so it waits the longer the more there are. */
const LONE_WATERMARK_MS = { least: 10, forEachSlot: 2 };

/** Runs the tasks of one slot in turns, on one thread. */
export class Scheduler {
  /** Later tasks first, so that what is in the channels moves on before more is read. */
  private tasks: Task[] = [];
  private readonly loneWatermarkMs: number;
  private readonly afterTurn: () => void;
  private readonly onError: (error: unknown) => void;
  private immediate: NodeJS.Immediate | undefined;
  private watermarkTimer: NodeJS.Timeout | undefined;
  private flushEverything = false;
  private stopped = false;

  constructor(slots: number, afterTurn: () => void, onError: (error: unknown) => void) {
    this.loneWatermarkMs = Math.max(LONE_WATERMARK_MS.least, LONE_WATERMARK_MS.forEachSlot * slots);
    this.afterTurn = afterTurn;
    this.onError = onError;
  }

  run(tasks: Task[]): void {
    this.tasks = tasks.toReversed();
    this.wake();
  }

  readonly wake = (): void => {
    if (!this.stopped) this.immediate ??= setImmediate(this.turn);
  };

  get isIdle(): boolean {
    return this.immediate === undefined && this.watermarkTimer === undefined;
  }

  stop(): void {
    this.stopped = true;
    clearImmediate(this.immediate);
    clearTimeout(this.watermarkTimer);
  }

  private readonly turn = (): void => {
    this.immediate = undefined;
    try {
      if (this.runTasks()) this.wake();
      if (this.stopped) return;
      this.flushChannels();
      this.afterTurn();
    } catch (error) {
      this.onError(error);
    }
  };

  /** True if the time ran out before the work. */
  private runTasks(): boolean {
    let now = performance.now();
    const deadline = now + TURN_MS;
    for (let worked = true; worked;) {
      worked = false;
      for (const task of this.tasks) {
        const endedAt = this.stopped ? undefined : task.step(now);
        if (endedAt === undefined) continue;
        now = endedAt;
        worked = true;
      }
      if (now >= deadline) return worked;
    }
    return false;
  }

  private flushChannels(): void {
    let held = false;
    for (const task of this.tasks) held = task.flushChannels(this.flushEverything) || held;
    this.flushEverything = false;
    if (!held) return;
    this.watermarkTimer ??= setTimeout(() => {
      this.watermarkTimer = undefined;
      this.flushEverything = true;
      this.wake();
    }, this.loneWatermarkMs);
  }
}
