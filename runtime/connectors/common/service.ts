import { setTimeout as sleep } from 'node:timers/promises';
import { type Duration, JobError, type Log, messageOf, type Metrics, type SubtaskContext } from '../../api/index.ts';
import { positiveMillis } from './options.ts';

export interface ServiceOptions {
  /** The deadline of one call. Default: 30s. */
  timeout?: Duration;
  /** How long an outage is waited out as back-pressure before the job restarts. Default: 1m. */
  retryFor?: Duration;
}

/** `passing` is tried again; `denied` and `refused` fail the job for good. */
export type FaultKind = 'passing' | 'denied' | 'refused';

export async function loadClient<T>(name: string, load: () => Promise<T>, needs = ''): Promise<T> {
  try {
    return await load();
  } catch (error) {
    throw new JobError(`Cannot load the package ${name}: ${messageOf(error).split('\n')[0]}`, {
      code: 'ClientMissing',
      fix: `Run "npm install ${name}"${needs}.`,
    });
  }
}

export async function withDeadline<T>(ms: number, work: PromiseLike<T>, signal?: AbortSignal): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  let onAbort = () => {};
  try {
    return await new Promise<T>((resolve, reject) => {
      work.then(resolve, reject);
      // A user function that blocked the thread must not make an answer that is waiting look late.
      timer = setTimeout(() => setImmediate(() => reject(new Error(`no answer in ${ms} ms`))), ms);
      onAbort = () => reject(signal!.reason);
      if (signal?.aborted) onAbort();
      signal?.addEventListener('abort', onAbort);
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', onAbort);
  }
}

/** One thing for each subtask, for a source, whose one object may serve several subtasks. */
export function perSubtask<T>(create: (ctx: SubtaskContext) => T): {
  of(ctx: SubtaskContext): T;
  existing(ctx: SubtaskContext): T | undefined;
} {
  const made = new WeakMap<SubtaskContext, T>();
  return {
    of: (ctx) => made.get(ctx) ?? made.set(ctx, create(ctx)).get(ctx)!,
    existing: (ctx) => made.get(ctx),
  };
}

/** The URL without its user, password and query, and the secrets that it held. */
export function splitSecrets(url: string): { address: string; secrets: string[] } {
  const password = /^[^/]*\/\/[^:/]*:(.*)@/s.exec(url)?.[1] ?? '';
  const address = url.replace(/\/\/.*@/s, '//').replace(/\?.*/s, '');
  try {
    return { address, secrets: [password, decodeURIComponent(password)] };
  } catch {
    return { address, secrets: [password] };
  }
}

export interface ServiceDescription {
  /** As an error names it: `Redis at redis://host:6379`. */
  name: string;
  secrets?: readonly (string | undefined)[];
  classify(error: unknown): FaultKind;
  /** Default: the error's message. */
  describe?(error: unknown): string;
  /** Drops the connection after a passing fault, so that the next attempt makes a new one. */
  reset?(): void;
}

/** What a service needs of its subtask. */
export interface ServiceHost {
  signal: AbortSignal;
  subtask: { attempt: number };
  log: Pick<Log, 'warn'>;
  metrics: Pick<Metrics, 'counter'>;
}

const FIRST_CONTACT_MS = 3000;
const QUIET_RETRIES = 4;
const BAD_CERTIFICATE = /self.signed certificate|unable to verify|certificate has expired|certificate's altnames/i;

/** Calls to an outside service: each has a deadline, an outage is retried with back-off, and errors hold no secret. */
export class Service {
  readonly timeoutMs: number;
  readonly retryForMs: number;
  readonly #ctx: ServiceHost;
  readonly #description: ServiceDescription;

  constructor(ctx: ServiceHost, { timeout = '30s', retryFor = '1m' }: ServiceOptions, about: ServiceDescription) {
    this.timeoutMs = positiveMillis(timeout, 'timeout');
    this.retryForMs = positiveMillis(retryFor, 'retryFor');
    this.#ctx = ctx;
    this.#description = about;
  }

  /**
   * `what` completes "Cannot …". `attempt` must be safe to repeat. `isFirst` marks the first call of a job without
   * state: a service that does not answer it is more likely a wrong address than an outage, so the job soon fails.
   */
  async call<T>(what: string, attempt: () => PromiseLike<T>, { isFirst = false } = {}): Promise<T> {
    const { signal, metrics, log, subtask } = this.#ctx;
    const isNew = isFirst && subtask.attempt === 0;
    const giveUpAt = Date.now() + Math.min(this.retryForMs, isNew ? FIRST_CONTACT_MS : Infinity);
    for (let tries = 0; ; tries++) {
      try {
        signal.throwIfAborted();
        return await withDeadline(this.timeoutMs, attempt(), signal);
      } catch (error) {
        signal.throwIfAborted();
        const fault = this.explain(what, error);
        if (fault.code !== 'ServiceUnavailable') throw fault;
        this.#description.reset?.();
        if (Date.now() >= giveUpAt)
          throw isNew ? new JobError(fault.message, { code: fault.code, fix: fault.fix }) : fault;
        metrics.counter('retries_total').inc();
        if (tries === QUIET_RETRIES && !isNew) log.warn(`${fault.message} Trying again.`);
        await sleep(Math.min(20 * 2 ** tries, 2000) * (0.5 + Math.random() / 2), undefined, { signal });
      }
    }
  }

  /** The cause is left out on purpose: clients attach their settings, passwords included, to their errors. */
  explain(what: string, error: unknown): JobError {
    if (error instanceof JobError) return error;
    const reason = this.reason(error);
    const message = `Cannot ${what} (${this.#description.name}): ${reason}.`;
    if (BAD_CERTIFICATE.test(reason)) {
      return new JobError(message, { code: 'ServiceDenied', fix: 'Give the PEM text of its CA as tls.ca.' });
    }
    switch (this.#description.classify(error)) {
      case 'denied':
        return new JobError(message, { code: 'ServiceDenied', fix: 'Check the credentials and their rights.' });
      case 'refused':
        return new JobError(message, { code: 'ServiceRefused' });
      case 'passing':
        return new JobError(message, {
          code: 'ServiceUnavailable',
          fix: 'Check the address, and that the service is up.',
          retryable: true,
        });
    }
  }

  reason(error: unknown): string {
    let text = (this.#description.describe ?? messageOf)(error).trim().replace(/\.$/, '');
    for (const secret of this.#description.secrets ?? []) if (secret) text = text.replaceAll(secret, '***');
    return text;
  }
}
