import { readFileSync } from 'node:fs';
import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { rootCertificates } from 'node:tls';
import type { S3 } from '@aws-sdk/client-s3';
import { JobError, messageOf } from '../base/errors.ts';
import type { StoreOptions } from './object-store.ts';
import { denied, misconfigured, unavailable } from './store-errors.ts';

export interface S3Limits {
  /** For one attempt, to which a second is added for each 256 KB that it moves. */
  attemptMs: number;
  attempts: number;
  /** No attempt starts later than this after the first. */
  giveUpMs: number;
  sockets: number;
  partBytes: number;
  pageKeys: number;
}

export const S3_LIMITS: S3Limits = {
  attemptMs: 20_000,
  attempts: 8,
  giveUpMs: 60_000,
  sockets: 64,
  partBytes: 8 << 20,
  pageKeys: 1000,
};

export interface S3Call {
  /** Completes "Cannot …" in an error. */
  what: string;
  bytes?: number;
  signal?: AbortSignal;
}

export type Attempt<T> = (s3: S3, options: { abortSignal: AbortSignal }) => Promise<T>;

interface Fault {
  name?: string;
  code?: string;
  $metadata?: { httpStatusCode?: number };
}

export const statusOf = (error: unknown): number | undefined => (error as Fault).$metadata?.httpStatusCode;
export const nameOf = (error: unknown): string => (error as Fault).name ?? '';

/** Answers in the 400s that pass: a race of conditional writes, a slow body, a clock or token that the SDK renews. */
const PASSING = new Set([
  'ConditionalRequestConflict',
  'OperationAborted',
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'ExpiredToken',
  'IncompleteBody',
  'NoSuchUpload',
]);

/** Sends requests with our own deadlines and retries: the SDK's cover neither a wait for a socket nor a body. */
export class S3Client {
  readonly #options: StoreOptions;
  readonly #limits: S3Limits;
  readonly #closing = new AbortController();
  #client: Promise<S3> | undefined;

  constructor(options: StoreOptions, limits: S3Limits) {
    const endpoint = options.endpoint ?? process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL;
    this.#options = { ...options, endpoint };
    this.#limits = limits;
  }

  async send<T>({ what, bytes = 0, signal }: S3Call, attempt: Attempt<T>): Promise<T> {
    const stop = signal ? AbortSignal.any([signal, this.#closing.signal]) : this.#closing.signal;
    stop.throwIfAborted();
    const s3 = await (this.#client ??= this.#connect());
    const { attemptMs, attempts, giveUpMs } = this.#limits;
    const started = Date.now();
    for (let tries = 1; ; tries++) {
      try {
        return await this.#once(s3, attempt, attemptMs + bytes / 256, stop);
      } catch (error) {
        stop.throwIfAborted();
        const fault = this.#explain(what, error);
        if (!fault.retryable || tries >= attempts || Date.now() - started > giveUpMs) throw fault;
        await sleep(Math.min(50 * 2 ** tries, 3000) * (0.5 + Math.random() / 2));
      }
    }
  }

  close(): void {
    this.#closing.abort(unavailable(`${this.#options.url} was closed.`, 'Open the store again.'));
    this.#client?.then((s3) => s3.destroy()).catch(() => {});
  }

  async #once<T>(s3: S3, attempt: Attempt<T>, deadlineMs: number, stop: AbortSignal): Promise<T> {
    stop.throwIfAborted();
    const timeout = new AbortController();
    const abortSignal = AbortSignal.any([stop, timeout.signal]);
    const timer = setTimeout(() => timeout.abort(new Error(`no answer in ${Math.round(deadlineMs)} ms`)), deadlineMs);
    let onAbort = () => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        onAbort = () => reject(abortSignal.reason);
        abortSignal.addEventListener('abort', onAbort);
        attempt(s3, { abortSignal }).then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      abortSignal.removeEventListener('abort', onAbort);
    }
  }

  async #connect(): Promise<S3> {
    const { endpoint, region, pathStyle, credentials } = this.#options;
    const { S3 } = await import('@aws-sdk/client-s3');
    const agent = { keepAlive: true, maxSockets: this.#limits.sockets };
    return new S3({
      endpoint,
      region: region ?? process.env.AWS_REGION ?? process.env.AWS_DEFAULT_REGION ?? 'us-east-1',
      followRegionRedirects: !endpoint,
      forcePathStyle: pathStyle ?? endpoint !== undefined,
      // The SDK writes to the object that it is given.
      credentials: credentials && { ...credentials },
      maxAttempts: 1,
      expectContinueHeader: false,
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: {
        httpAgent: new HttpAgent(agent),
        httpsAgent: new HttpsAgent({ ...agent, ca: this.#trusted() }),
      },
    });
  }

  #trusted(): string[] | undefined {
    if (this.#options.ca) return [this.#options.ca];
    const bundle = process.env.AWS_CA_BUNDLE;
    try {
      return bundle ? [...rootCertificates, readFileSync(bundle, 'utf8')] : undefined;
    } catch (error) {
      throw misconfigured(`Cannot read AWS_CA_BUNDLE: ${messageOf(error)}.`, 'Name a PEM file.', error);
    }
  }

  #explain(what: string, error: unknown): JobError {
    if (error instanceof JobError) return error;
    const name = nameOf(error);
    const status = statusOf(error) ?? 0;
    const detail = messageOf(error).split('\n')[0].replace(/\.$/, '');
    const at = this.#options.endpoint ? ` at ${this.#options.endpoint.replace(/\/\/[^/]*@/, '//')}` : '';
    const message = `Cannot ${what}${at}: ${status >= 300 ? `${name} (${status}), ` : ''}${detail}.`;
    const credentials = 'Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY (storage.secretRef), and their rights.';
    if (name === 'CredentialsProviderError') return denied(message, credentials);
    if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test((error as Fault).code ?? '')) {
      return misconfigured(message, 'For a private CA, set AWS_CA_BUNDLE to its PEM file.');
    }
    if ((error as Fault).code === 'ERR_INVALID_URL' || name === 'EndpointError') {
      return misconfigured(message, 'Give storage.endpoint as http://host:port or https://host.');
    }
    if (status < 300 || (status >= 500 && status !== 501) || status === 408 || status === 429 || PASSING.has(name)) {
      return unavailable(message, 'Check storage.endpoint, and that the store is up.');
    }
    if (status === 401 || status === 403) return denied(message, credentials);
    if (name === 'NoSuchBucket') return misconfigured(message, 'Create the bucket, or correct the URL.');
    return misconfigured(message, 'Check storage.url, storage.endpoint and storage.region.');
  }
}
