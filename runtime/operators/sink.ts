import { isThenable } from '../base/async.ts';
import { JobError } from '../base/errors.ts';
import { specialise } from '../base/specialise.ts';
import { copyValue } from '../codec/copy.ts';
import type { Flow } from '../exchange/flow.ts';
import type { Awaitable, Sink, SinkWriter } from './connector.ts';
import { operatorStateOf } from './list-state.ts';
import { Operator, type Push, type Site } from './operator.ts';

const BATCH_RECORDS = 1024;
const NO_RECORDS = Array.from({ length: BATCH_RECORDS }, (): unknown => undefined);
const NO_TIMESTAMPS = Array.from({ length: BATCH_RECORDS }, () => NaN);

/** Lists that are made at their likely size and of their final kind, since a store that changes either is slow. */
class Buffered {
  count = 0;
  records = NO_RECORDS.slice(0, 0);
  timestamps = NO_TIMESTAMPS.slice(0, 0);

  grow(): void {
    for (let more = Math.max(16, this.count); more > 0; more--) {
      this.records.push(undefined);
      this.timestamps.push(NaN);
    }
  }

  take(): [records: unknown[], timestamps: number[]] {
    const { count, records, timestamps } = this;
    if (count < records.length) records.length = timestamps.length = count;
    this.count = 0;
    this.records = NO_RECORDS.slice(0, 2 * count);
    this.timestamps = NO_TIMESTAMPS.slice(0, 2 * count);
    return [records, timestamps];
  }
}

function inputTemplate(buffer: Buffered, flow: Flow, limit: number, full: () => void): Push {
  return (value) => {
    const at = buffer.count;
    if (at === buffer.records.length) buffer.grow();
    buffer.timestamps[at] = flow.timestamp;
    buffer.records[at] = value;
    if ((buffer.count = at + 1) >= limit) full();
  };
}

/** Feeds a SinkWriter, one call at a time, and commits its transactions in two phases. */
export class SinkOperator extends Operator {
  private readonly sink: Sink<unknown>;
  private writer: SinkWriter<unknown> | undefined;
  private readonly buffer = new Buffered();
  private readonly uncommitted: { checkpointId: number; transaction: unknown }[] = [];
  private calls: Promise<unknown> = Promise.resolve();
  private commits: Promise<unknown> = Promise.resolve();
  private pendingCalls = 0;
  private holding = false;

  constructor(site: Site, sink: Sink<unknown>) {
    super(site);
    this.sink = sink;
  }

  override async open(): Promise<void> {
    const { context, lists } = this.site;
    // One item for each subtask, so that a rescale keeps its transactions in order.
    const restored = lists.claim('@transactions', 'split', () =>
      this.uncommitted.length > 0 ? [this.uncommitted.map(({ transaction }) => transaction)] : [],
    );
    const writer = await this.sink.open({
      ...context,
      operatorState: operatorStateOf(lists),
      restored: lists.restored,
    });
    if (typeof writer?.write !== 'function') {
      throw new JobError('The sink has no write function.', {
        code: 'InvalidJob',
        fix: 'Return { write(records) { … } } from the function that defineSink is given.',
      });
    }
    this.writer = writer;
    for (const transaction of restored.flat()) await writer.commit?.(transaction);
  }

  override start(): Awaitable<void> {
    return this.writer!.start?.();
  }

  input(): Push {
    return specialise(inputTemplate)(this.buffer, this.site.flow, BATCH_RECORDS, () => this.flush());
  }

  override flush(): void {
    const { count } = this.buffer;
    if (count === 0) return;
    if (this.pendingCalls === 0) {
      const written = this.write();
      if (isThenable(written)) this.enqueue(() => written).catch(this.site.context.fail);
    } else if (count >= BATCH_RECORDS && !this.holding) {
      // Until then the next batch fills while the last is written.
      this.holding = true;
      this.site.flow.hold('sink');
    }
  }

  private write(): Awaitable<void> {
    if (this.buffer.count === 0) return;
    this.enter();
    return this.writer!.write(...this.buffer.take());
  }

  /** After one call fails, so do all that follow. */
  private enqueue(call: () => Awaitable<void>): Promise<void> {
    this.pendingCalls++;
    const done = this.calls.then(async () => {
      this.site.context.signal.throwIfAborted();
      this.enter();
      await call();
      if (--this.pendingCalls > 0) return;
      if (this.holding) this.site.flow.release('sink');
      this.holding = false;
      this.site.flow.wake();
    });
    this.calls = done;
    return done;
  }

  override prepare(checkpointId: number, last: boolean): Promise<void> {
    return this.enqueue(async () => {
      await this.write();
      const transaction = await this.writer!.prepare?.(checkpointId, { last });
      if (transaction === undefined) return;
      this.uncommitted.push({ checkpointId, transaction: copyValue(transaction, 'transaction') });
    });
  }

  override completed(checkpointId: number): Awaitable<void> {
    const commit = async (): Promise<void> => {
      while (this.uncommitted[0]?.checkpointId <= checkpointId) {
        this.site.context.signal.throwIfAborted();
        await this.writer!.commit?.(copyValue(this.uncommitted[0].transaction));
        this.uncommitted.shift();
      }
    };
    if (this.uncommitted.length === 0) return;
    if (!this.writer!.concurrentCommits) return this.enqueue(commit);
    const done = this.commits.then(commit);
    this.commits = done;
    return done;
  }

  override async close(): Promise<void> {
    await Promise.allSettled([this.calls, this.commits]);
    await this.writer?.close?.();
  }
}
