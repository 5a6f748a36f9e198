import type { Activity } from '../exchange/batch.ts';
import type { Flow } from '../exchange/flow.ts';
import type { LookAhead } from '../exchange/in-channel.ts';
import type { KeyedStore } from '../state/keyed-store.ts';
import type { OperatorLists } from '../state/operator-state.ts';
import type { Awaitable } from './connector.ts';
import type { SubtaskContext } from './context.ts';

// Inside the engine a record has no type: the API has checked it.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Any = any;

export type Push = (value: Any) => void;

/** Who else may hold a record. A copy is made only where an operator needs more than the one before it gives. */
export const Access = {
  /** Others may hold it: read it now, and neither change nor keep it. */
  read: 0,
  /** It is a new object, always with the same fields, but others may hold what is in them. */
  shell: 1,
  /** It may be changed, but whoever made it may reuse it later. */
  change: 2,
  keep: 3,
} as const;
export type Access = (typeof Access)[keyof typeof Access];

/** All that follows an operator's output. */
export interface Outlet {
  /** The timestamp is the flow's, and is the same again when this returns. */
  readonly push: Push;
  watermark(time: number, periodic: boolean): void;
  activity(state: Activity): void;
}

export interface Clock {
  now(): number;
  /** Processing-time timers up to this are due. */
  due(): number;
  /** Makes the task look for work once `time` is due. */
  alarm(time: number): void;
}

export interface OperatorStats {
  lateRecords: number;
  discardedRecords: number;
  backlog?: number;
  progress?: number;
}

/** Where one subtask of an operator runs. */
export interface Site {
  readonly context: SubtaskContext;
  readonly flow: Flow;
  readonly clock: Clock;
  readonly stats: OperatorStats;
  readonly lists: OperatorLists;
  /** Only for a keyed operator. */
  readonly store: KeyedStore;
  readonly allowNonRestoredState: boolean;
  /** Its watermarks go to the side outputs too. */
  readonly out: Outlet;
  /** Does nothing if nobody reads that output. */
  side(tag: string): Push;
  /** Before calling a user's function, set `running[0] = index`, so that a throw or a hang names this operator. */
  readonly running: Int32Array;
  readonly index: number;
  /** Sends to another subtask of this operator, or to this one, outside of any checkpoint. */
  tell(subtask: number, message: unknown): void;
}

/** Calls never overlap. Barriers, back-pressure and storage belong to the task. */
export abstract class Operator {
  protected readonly site: Site;
  currentWatermark = -Infinity;
  /** True while `work` must be called before any more input. */
  behind = false;

  constructor(site: Site) {
    this.site = site;
  }

  /** Claims its state. The operators after it are already open. */
  open(): Awaitable<void> {}

  /** Asked after `open`. `keyOf` is given on a keyed edge. */
  abstract input(index: number, keyOf?: (value: Any) => unknown): Push;

  /** For an input whose records are worth seeing before they are pushed. */
  lookAhead(_keyOf: ((value: Any) => unknown) | undefined): LookAhead | undefined {
    return undefined;
  }

  /** Every subtask of the job has restored its state. */
  start(): Awaitable<void> {}

  /** Rises within an attempt. */
  watermark(time: number, periodic: boolean): void {
    this.currentWatermark = time;
    this.site.out.watermark(time, periodic);
  }

  activity(state: Activity): void {
    this.site.out.activity(state);
  }

  /** The first operator of a task does up to `budget` pieces of its own work, such as timers, and says how many. */
  work(_budget: number): number {
    return 0;
  }

  /** The task pauses: pass on what is buffered. */
  flush(): void {}

  /** The barrier comes next. This is the last chance to emit before it. */
  beforeBarrier(_checkpointId: number): void {}

  /** The barrier has gone on. The task waits for this, and then saves the lists. */
  prepare(_checkpointId: number, _last: boolean): Awaitable<void> {}

  /** This checkpoint is stored. Earlier ones may have had no notice. */
  completed(_checkpointId: number): Awaitable<void> {}

  /** Whether all that came in has gone out. */
  get drained(): boolean {
    return true;
  }

  /** There will be no more input. Checkpoints go on. */
  endOfInput(): void {}

  /** What `tell` sent. */
  told(_message: Any, _fromSubtask: number): void {}

  /** Also after a failure, even one in `open`. */
  close(): Awaitable<void> {}

  /** Call before a user's function. */
  protected enter(): void {
    this.site.running[0] = this.site.index;
  }
}
