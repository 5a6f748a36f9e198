// Follows one coordinator by long polls. Nothing here blocks a reconcile, so a job that hangs delays no other.
import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunCommand, RunReport } from '../../runtime/process/report.ts';

/** The coordinator answers a long poll within 20 s. */
const LONG_POLL_MS = 25_000;
const ANSWER_MS = 5000;
const RESEND_MS = 1000;
/** The least time between two polls: it bounds what a job with very frequent checkpoints costs the operator. */
const PACE_MS = 20;
const MAX_REPORT_BYTES = 16 * 1024 * 1024;
const ROUTES = { start: 'start', stop: 'stop', savepoint: 'savepoints' } as const;

export interface LinkOptions {
  host: string;
  port: number;
  token: string;
  runId: string;
  onReport(): void;
  onError(error: unknown): void;
}

export class CoordinatorLink {
  /** Undefined while the coordinator does not answer. */
  report: RunReport | undefined;
  receivedAt = 0;
  /** The coordinator has another token, so it will never answer. */
  isRefused = false;
  /** Set it to have fresh metrics even when nothing else changes. */
  maxAgeMs = Infinity;
  readonly #options: LinkOptions;
  readonly #agent = new Agent({ keepAlive: true, timeout: 4000 });
  readonly #closed = new AbortController();
  readonly #sent = new Set<string>();

  constructor(options: LinkOptions) {
    this.#options = options;
    void this.#follow();
  }

  /** Sends the same command at most once a second, and then calls `onReport`, so that a lost one is asked for again. */
  send(command: RunCommand): void {
    const key = JSON.stringify(command);
    if (this.#sent.has(key)) return;
    this.#sent.add(key);
    const { kind, ...body } = command;
    void this.#call('POST', ROUTES[kind], ANSWER_MS, body)
      .catch((error) => this.#closed.signal.aborted || this.#options.onError(error))
      .then(() => this.#pause(RESEND_MS))
      .then(() => {
        this.#sent.delete(key);
        if (!this.#closed.signal.aborted) this.#options.onReport();
      });
  }

  close(): void {
    this.#closed.abort();
    this.#agent.destroy();
  }

  #pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.#closed.signal }).catch(() => {});
  }

  async #follow(): Promise<void> {
    for (let misses = 0; !this.#closed.signal.aborted;) {
      const waitMs = Math.min(LONG_POLL_MS, this.maxAgeMs);
      const changed =
        this.report && (await this.#call('GET', `job?after=${this.report.version}`, waitMs).catch(() => undefined));
      const report = changed ?? (await this.#call('GET', 'job', ANSWER_MS).catch(() => undefined));
      if (this.#closed.signal.aborted) return;
      const isNews = report !== this.report || this.receivedAt === 0 || this.isRefused;
      this.report = report;
      this.receivedAt = Date.now();
      if (isNews) this.#options.onReport();
      misses = report ? 0 : misses + 1;
      await this.#pause(Math.min(RESEND_MS, PACE_MS + misses * 5));
    }
  }

  async #call(method: string, route: string, timeoutMs: number, body?: object): Promise<RunReport> {
    const { host, port, token, runId } = this.#options;
    this.#closed.signal.throwIfAborted();
    const call = request({
      host,
      port,
      method,
      path: `/api/v1/${route}`,
      agent: this.#agent,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      signal: AbortSignal.timeout(timeoutMs),
    });
    call.on('error', () => {}).end(body && JSON.stringify(body));
    const [response] = (await once(call, 'response')) as [IncomingMessage];
    this.isRefused = response.statusCode === 401;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response) {
      if ((size += chunk.length) > MAX_REPORT_BYTES) throw new Error('The report is too large.');
      chunks.push(chunk);
    }
    const answer = JSON.parse(Buffer.concat(chunks).toString());
    if (response.statusCode! >= 300) throw new Error(`The coordinator refused ${route}: ${answer.message}`);
    // The address of a pod that has gone may already be another's.
    if (answer.runId !== runId) throw new Error('Another coordinator answered.');
    return answer;
  }
}
