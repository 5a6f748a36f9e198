// Requests to the API server. The client library supplies the credentials; the connections and deadlines are ours.
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { KubeConfig } from '@kubernetes/client-node';

const TIMEOUT_MS = 15_000;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): error is ApiError =>
  error instanceof ApiError && statuses.includes(error.status);

export interface RequestOptions {
  body?: unknown;
  contentType?: string;
  accept?: string;
  /** Replaces the usual deadline. */
  signal?: AbortSignal;
}

function messageIn(body: string): string {
  try {
    return JSON.parse(body).message ?? body;
  } catch {
    return body.slice(0, 200);
  }
}

export class KubeApi {
  readonly #config: KubeConfig;
  readonly #onRequest: (method: string, status: number) => void;
  readonly #server: string;
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(config: KubeConfig, onRequest: (method: string, status: number) => void = () => {}) {
    this.#config = config;
    this.#onRequest = onRequest;
    this.#server = config.getCurrentCluster()!.server.replace(/\/$/, '');
    this.#transport = this.#server.startsWith('https:') ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true, timeout: 30_000 });
  }

  /** Rejects with an ApiError unless the status is 2xx. */
  async open(method: string, path: string, options: RequestOptions = {}): Promise<IncomingMessage> {
    const { body, contentType = 'application/json', accept = 'application/json' } = options;
    const settings: https.RequestOptions = {
      method,
      headers: { accept, 'content-type': contentType, 'user-agent': 'millrace-operator' },
      signal: options.signal ?? AbortSignal.timeout(TIMEOUT_MS),
    };
    await this.#config.applyToHTTPSOptions(settings);
    // The library makes an agent for each request, which would cost a TLS handshake each time.
    if (!this.#config.getCurrentCluster()!.proxyUrl) settings.agent = this.#agent;
    const request = this.#transport.request(this.#server + path, settings);
    const payload = body === undefined ? undefined : Buffer.from(JSON.stringify(body));
    if (payload) request.setHeader('content-length', payload.length);
    // A later error shows on the response.
    request.on('error', () => {}).end(payload);
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    const status = response.statusCode!;
    this.#onRequest(method, status);
    if (status >= 300) throw new ApiError(status, messageIn(await text(response)));
    return response;
  }

  async request<T>(method: string, path: string, options?: RequestOptions): Promise<T> {
    return JSON.parse(await text(await this.open(method, path, options))) as T;
  }

  /** Undefined if there is no such object. */
  async find<T>(method: 'GET' | 'DELETE', path: string, options?: RequestOptions): Promise<T | undefined> {
    try {
      return await this.request<T>(method, path, options);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }
}
