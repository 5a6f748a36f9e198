// OpenSearch's client serves both products: Elastic's own refuses OpenSearch, and all but its own major version.
import type { Client } from '@opensearch-project/opensearch';
import type { SubtaskContext } from '../../api/index.ts';
import { invalidOption, type Tls, tlsOptions } from '../common/options.ts';
import { type FaultKind, loadClient, Service, type ServiceOptions, splitSecrets } from '../common/service.ts';

export interface ElasticsearchConnection extends ServiceOptions {
  /** URLs such as `https://search:9200`. When one fails, the next is tried. */
  hosts: string | readonly string[];
  pathPrefix?: string;
  /** `apiKey` is the encoded key. */
  auth?: { username: string; password: string } | { apiKey: string };
  tls?: Tls;
  /** Elasticsearch 6 only. Default: `_doc` if the server says that it is version 6. */
  mappingType?: string;
}

export const CONNECTION_OPTIONS = 'hosts! pathPrefix auth tls mappingType timeout retryFor';

export interface ItemResult {
  status: number;
  error?: { type: string; reason?: string; caused_by?: { reason?: string } };
}

interface Fault {
  message: string;
  meta?: { statusCode?: number; body?: { error?: { reason?: string } } };
}

const statusOf = (error: unknown): number => (error as Fault).meta?.statusCode ?? 0;

function classify(error: unknown): FaultKind {
  const status = statusOf(error);
  if (status === 401 || status === 403) return 'denied';
  return status >= 300 && status < 500 && status !== 408 && status !== 429 ? 'refused' : 'passing';
}

const describe = (error: unknown): string =>
  `${statusOf(error) ? `HTTP ${statusOf(error)}, ` : ''}${(error as Fault).meta?.body?.error?.reason ?? (error as Fault).message}`;

export function hostsOf({ hosts }: ElasticsearchConnection): string[] {
  const all = [hosts].flat();
  const wrong = all.find((host) => !/^https?:\/\//.test(host) || !URL.canParse(host));
  if (all.length > 0 && wrong === undefined) return all;
  throw invalidOption(`The host "${splitSecrets(wrong ?? '').address}" is no URL.`, 'Write it as http://search:9200.');
}

export class SearchCluster {
  readonly service: Service;
  mappingType: string | undefined;
  readonly #options: ElasticsearchConnection;
  #clients: Client[] = [];
  #turn: number;

  constructor(ctx: SubtaskContext, options: ElasticsearchConnection) {
    const hosts = hostsOf(options).map(splitSecrets);
    const { auth } = options;
    this.#options = options;
    this.#turn = ctx.subtask.index;
    this.service = new Service(ctx, options, {
      name: `the search cluster at ${hosts.map(({ address }) => address).join(', ')}`,
      secrets: [...hosts.flatMap(({ secrets }) => secrets), auth && ('apiKey' in auth ? auth.apiKey : auth.password)],
      classify,
      describe,
      reset: () => this.#turn++,
    });
  }

  async open(isFirst: boolean): Promise<void> {
    const { pathPrefix = '', auth, tls, mappingType } = this.#options;
    const { Client } = await loadClient(
      '@opensearch-project/opensearch',
      () => import('@opensearch-project/opensearch'),
    );
    const authorization =
      auth &&
      ('apiKey' in auth
        ? `ApiKey ${auth.apiKey}`
        : `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString('base64')}`);
    const settings = {
      ssl: tlsOptions(tls),
      maxRetries: 0,
      requestTimeout: this.service.timeoutMs,
      headers: authorization ? { authorization } : {},
    };
    this.#clients = hostsOf(this.#options).map(
      (host) =>
        new Client({ ...settings, node: `${host.replace(/\/+$/, '')}/${pathPrefix.replace(/^\/+|\/+$/g, '')}` }),
    );
    // A user who may write need not be allowed to see the version.
    const ask = () =>
      this.#client.info().then(
        ({ body }) => body.version,
        (error) => (statusOf(error) === 403 ? undefined : Promise.reject(error)),
      );
    const askAny = (tried = 1): ReturnType<typeof ask> =>
      ask().catch((error) =>
        tried < this.#clients.length && classify(error) === 'passing' && ++this.#turn
          ? askAny(tried + 1)
          : Promise.reject(error),
      );
    const version = await this.service.call('connect', askAny, { isFirst });
    this.mappingType = mappingType ?? (version?.number.startsWith('6.') && !version.distribution ? '_doc' : undefined);
  }

  /** A result for each action, or undefined if all succeeded. The server's refusal of the whole request is thrown. */
  bulk(lines: string[]): Promise<ItemResult[] | undefined> {
    return this.service.call('send a bulk request', () => this.#bulk(lines));
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#clients.map((client) => client.close()));
  }

  get #client(): Client {
    return this.#clients[this.#turn % this.#clients.length];
  }

  async #bulk(lines: string[]): Promise<ItemResult[] | undefined> {
    try {
      const querystring = { filter_path: 'errors,items.*.status,items.*.error' };
      const { body } = await this.#client.transport.request({
        method: 'POST',
        path: '/_bulk',
        querystring,
        bulkBody: lines.join(''),
      });
      if (body.items?.length !== lines.length) throw new Error('the reply does not have one item for each action');
      return body.errors ? body.items.map((item: object) => Object.values(item)[0]) : undefined;
    } catch (error) {
      // One action can spoil a whole request: by its size, or by an id that is too long.
      if (statusOf(error) !== 413 && statusOf(error) !== 400) throw error;
      if (lines.length === 1)
        return [{ status: statusOf(error), error: { type: 'request_refused', reason: describe(error) } }];
      const results: ItemResult[] = [];
      for (const half of [lines.slice(0, lines.length >> 1), lines.slice(lines.length >> 1)]) {
        results.push(...((await this.#bulk(half)) ?? half.map(() => ({ status: 200 }))));
      }
      return results;
    }
  }
}
