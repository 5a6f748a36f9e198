import type { Duration } from '../base/duration.ts';
import type { OperatorState, OutputTag, SubtaskContext } from './context.ts';

export type Awaitable<T> = T | PromiseLike<T>;

export interface SourceBatch<T, Position> {
  /** These now belong to the job. An empty batch makes the runtime wait a little before it asks again. */
  records: readonly T[];
  /** Where to go on after these records. An empty batch may move it too. */
  position: Position;
  /** One for each record. They are its event time unless `eventTime.timestamp` says otherwise. */
  timestamps?: readonly number[];
  /** How many records of this split are known to be unread. */
  backlog?: number;
  /** Values for the source's side outputs, such as rows that did not parse. */
  side?: readonly { tag: OutputTag<unknown>; value: unknown }[];
}

export interface SourceContext extends SubtaskContext {
  /** True for a split that was found after the job's first listing, in this run or an earlier one. */
  isDiscovered(split: string): boolean;
}

/** The runtime owns the loop. It holds one `read` open for each split, and never asks one for two batches at once. */
export interface Source<T, Position = unknown> {
  /** The operator's default name. */
  name?: string;
  /** Asked in one subtask, at every start. A split is never forgotten, nor read again once it has ended. */
  splits(ctx: SourceContext, known: readonly string[]): Awaitable<readonly string[]>;
  /** Asks `splits` again this often. The source then never ends. */
  discoverEvery?: Duration;
  /** How many splits one subtask reads at once; all by default. A waiting split holds the watermark back. */
  maxOpenSplits?: number;
  /** Set this if batches carry `timestamps`. */
  hasTimestamps?: boolean;
  /** `from` is the checkpointed position, or undefined. Returning ends the split. */
  read(
    split: string,
    from: Position | undefined,
    ctx: SourceContext,
  ): Iterable<SourceBatch<T, Position>> | AsyncIterable<SourceBatch<T, Position>>;
  /** A checkpoint that holds this position is complete. A notice may be lost; a later one then covers it. */
  committed?(split: string, position: Position, ctx: SourceContext): Awaitable<void>;
  /** The share of the split that lies before `position`, from 0 to 1, for the progress bar. */
  progress?(split: string, position: Position): number;
  /** Once for each subtask, after its last `committed` and after `ctx.signal` has aborted. */
  close?(ctx: SourceContext): Awaitable<void>;
}

export interface SinkContext extends SubtaskContext {
  /** Saved right after `prepare`. */
  readonly operatorState: OperatorState;
  /** True if the job starts from a snapshot that holds this sink. */
  readonly restored: boolean;
}

/**
 * One subtask of a sink. Calls never overlap, and come in this order: `commit` for each restored transaction, `start`,
 * then any number of `write`, `prepare` and `commit`, and `close`.
 */
export interface SinkWriter<T, Transaction = unknown> {
  /** Every subtask has now committed its restored transactions, so what else an older epoch left can be aborted. */
  start?(): Awaitable<void>;
  /** The records belong to the sink. `timestamps` has NaN for a record without one. A pending promise is back-pressure. */
  write(records: T[], timestamps: number[]): Awaitable<void>;
  /**
   * Makes all that was written durable. What it returns, unless undefined, is stored in the checkpoint. If that
   * checkpoint is aborted, the transaction is committed with the next one that completes. Ids rise within an epoch,
   * but may be used again in the next. `last` says that the job means to stop or end here.
   */
  prepare?(checkpointId: number, info: { last: boolean }): Awaitable<Transaction | undefined | void>;
  /** In the order of `prepare`, once the checkpoint is complete. Called again after a restore, maybe in another subtask. */
  commit?(transaction: Transaction): Awaitable<void>;
  /** Lets a `commit` overlap `write` and `prepare`, so that records keep flowing. Commits never overlap each other. */
  concurrentCommits?: boolean;
  /** Also after a failure. It must leave prepared transactions alone: a checkpoint may hold them. */
  close?(): Awaitable<void>;
}

export interface Sink<T, Transaction = unknown> {
  /** The operator's default name. */
  name?: string;
  open(ctx: SinkContext): Awaitable<SinkWriter<T, Transaction>>;
}
