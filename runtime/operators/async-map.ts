import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../base/errors.ts';
import { copyValue } from '../codec/copy.ts';
import type { Activity } from '../exchange/batch.ts';
import { mergeQueues, type Queued } from './async-queue.ts';
import { type Any, Operator, type Push, type Site } from './operator.ts';

export interface AsyncCall {
  /** Aborts at the timeout, and when the subtask ends. */
  signal: AbortSignal;
  /** From 1. */
  attempt: number;
}

export interface AsyncSpec {
  call(value: Any, call: AsyncCall): unknown;
  capacity: number;
  timeout: number;
  ordered: boolean;
  retry: { attempts: number; backoff: number; when(error: unknown): boolean };
  onTimeout?: (value: Any) => unknown;
}

interface Request {
  value: unknown;
  timestamp: number;
  result: unknown;
  done: boolean;
  controller: AbortController | undefined;
}

/** The requests between two watermarks. No result overtakes a watermark, even when unordered. */
interface Segment {
  requests: Set<Request>;
  /** Those that may be emitted next. */
  ready: Request[];
  then: (() => void)[];
  /** The highest that `then` passes on. */
  watermark: number;
}

const MAX_BACKOFF_MS = 60_000;
const newSegment = (): Segment => ({ requests: new Set(), ready: [], then: [], watermark: -Infinity });

function queueOf({ requests, watermark }: Segment): Queued[] {
  const queue = [...requests].map<Queued>(({ value, timestamp }) => [value, timestamp]);
  // The final watermark is sent again if the input has still ended.
  return Number.isFinite(watermark) ? [...queue, [watermark]] : queue;
}

/**
 * A checkpoint stores the inputs whose results have not gone out, and a restore asks for them again. The watermarks
 * among them are stored too, or a restore would change which records are late.
 */
export class AsyncMapOperator extends Operator {
  private readonly spec: AsyncSpec;
  private readonly segments: Segment[] = [newSegment()];
  private readonly restored: Queued[];
  private received = -Infinity;
  private inFlight = 0;

  constructor(site: Site, spec: AsyncSpec) {
    super(site);
    this.spec = spec;
    const queues = site.lists.claim('@requests', 'split', () => {
      const queue = [...this.segments.flatMap(queueOf), ...this.restored];
      return queue.length > 0 ? [queue] : [];
    });
    this.restored = mergeQueues(queues, Math.min(...site.lists.claimNote('@watermark', () => this.received)));
    this.behind = this.restored.length > 0;
  }

  input(): Push {
    return (value) => this.request(value, this.site.flow.timestamp);
  }

  private request(value: unknown, timestamp: number): void {
    if (this.segments.at(-1)!.then.length > 0) this.segments.push(newSegment());
    const segment = this.segments.at(-1)!;
    const request: Request = { value, timestamp, result: undefined, done: false, controller: undefined };
    segment.requests.add(request);
    if (++this.inFlight === this.spec.capacity) this.site.flow.hold('capacity');
    this.resolve(request)
      .then((result) => {
        request.result = copyValue(result);
        request.done = true;
        if (!this.spec.ordered) segment.ready.push(request);
        this.site.flow.wake();
      })
      .catch(this.site.context.fail);
  }

  private async resolve(request: Request): Promise<unknown> {
    const { retry, onTimeout } = this.spec;
    const { signal } = this.site.context;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.attempt(request, attempt);
      } catch (error) {
        if (signal.aborted) throw error;
        if (attempt >= retry.attempts || !retry.when(error)) {
          if (onTimeout && error === request.controller?.signal.reason) return onTimeout(copyValue(request.value));
          throw error;
        }
      }
      await sleep(Math.min(retry.backoff * 2 ** (attempt - 1), MAX_BACKOFF_MS), undefined, { signal });
    }
  }

  private attempt(request: Request, attempt: number): Promise<unknown> {
    const { call, timeout } = this.spec;
    const controller = (request.controller = new AbortController());
    let timer: NodeJS.Timeout;
    return new Promise((resolve, reject) => {
      timer = setTimeout(() => {
        const error = new JobError(`A call of mapAsync took longer than ${timeout} ms.`, {
          code: 'AsyncTimeout',
          fix: 'Raise timeout, add retry, or give onTimeout a value to use instead.',
          retryable: true,
        });
        reject(error);
        controller.abort(error);
      }, timeout).unref();
      this.enter();
      // A getter, since making the signal is dear and few calls want it.
      const options = {
        attempt,
        get signal(): AbortSignal {
          return controller.signal;
        },
      };
      Promise.resolve(call(copyValue(request.value), options)).then(resolve, reject);
    }).finally(() => clearTimeout(timer));
  }

  override watermark(time: number, periodic: boolean): void {
    if (time <= this.received) return;
    this.received = time;
    if (!this.drained) this.segments.at(-1)!.watermark = time;
    this.afterRequests(() => super.watermark(time, periodic));
  }

  override activity(state: Activity): void {
    this.afterRequests(() => super.activity(state));
  }

  private afterRequests(action: () => void): void {
    if (this.drained) action();
    else this.segments.at(-1)!.then.push(action);
  }

  override get drained(): boolean {
    return this.inFlight === 0 && !this.behind && this.segments[0].then.length === 0;
  }

  override work(budget: number): number {
    let done = 0;
    while (done < budget && this.site.flow.mayEmit && (this.emitNext() || this.resumeNext())) done++;
    return done;
  }

  private resumeNext(): boolean {
    if (!this.behind || this.inFlight === this.spec.capacity) return false;
    const next = this.restored.shift()!;
    if (next.length === 1) this.watermark(next[0], false);
    else this.request(...next);
    this.behind = this.restored.length > 0;
    return true;
  }

  private emitNext(): boolean {
    const { flow, out } = this.site;
    const { requests, ready, then } = this.segments[0];
    if (requests.size === 0 && then.length > 0) {
      this.segments.shift();
      if (this.segments.length === 0) this.segments.push(newSegment());
      for (const action of then) action();
      return true;
    }
    const request = this.spec.ordered ? requests.values().next().value : ready.shift();
    if (!request?.done) return false;
    requests.delete(request);
    if (this.inFlight-- === this.spec.capacity) flow.release('capacity');
    flow.timestamp = request.timestamp;
    this.enter();
    out.push(request.result);
    return true;
  }

  override close(): void {
    for (const { requests } of this.segments) for (const request of requests) request.controller?.abort();
  }
}
