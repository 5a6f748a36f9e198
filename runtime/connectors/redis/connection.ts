import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { invalidOption, type Tls, tlsOptions } from '../common/options.ts';
import { type FaultKind, loadClient, type ServiceOptions } from '../common/service.ts';

export interface RedisConnection extends ServiceOptions {
  /** `redis://user:password@host:6379/0`, or `rediss://` for TLS. With `sentinel`, its host is not used. */
  url: string;
  /** True takes `url` as one node of a cluster. A list names more nodes, as `host:port`. */
  cluster?: boolean | readonly string[];
  /** `nodes` are `host:port`, and `password` is the sentinels' own. */
  sentinel?: { name: string; nodes: readonly string[]; password?: string };
  tls?: Tls;
}

export type Client = Redis | Cluster;

const PASSING =
  /\b(LOADING|READONLY|CLUSTERDOWN|TRYAGAIN|MASTERDOWN|BUSY|OOM|MISCONF|NOREPLICAS|MOVED|ASK)\b|max number of clients/;

export function classify(error: unknown): FaultKind {
  const { name, message } = error as Error;
  if (/^(NOAUTH|WRONGPASS|NOPERM)|AUTH <password>/.test(message)) return 'denied';
  return name === 'ReplyError' && !PASSING.test(message) ? 'refused' : 'passing';
}

export function parseUrl(url: string): URL {
  if (/^rediss?:\/\//.test(url) && URL.canParse(url)) return new URL(url);
  throw invalidOption(
    "redisSink's url is no Redis URL.",
    'Write redis://user:password@host:6379/0, or rediss:// for TLS.',
  );
}

function nodeOf(address: string, usualPort: number): { host: string; port: number } {
  const { hostname, port } = new URL(`redis://${address}`);
  return { host: hostname.replace(/^\[|]$/g, ''), port: Number(port || usualPort) };
}

/** The client neither reconnects nor resends: left to itself, it repeats writes or leaves their promises pending. */
export async function connect(options: RedisConnection, timeoutMs: number): Promise<Client> {
  const library = await loadClient('ioredis', () => import('ioredis'));
  const { protocol, host, username, password, pathname } = parseUrl(options.url);
  const { cluster, sentinel } = options;
  const tls = tlsOptions(options.tls ?? protocol === 'rediss:');
  const never = () => null;
  const node: RedisOptions = {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
    db: Number(pathname.slice(1)) || 0,
    tls,
    protocol: 2,
    connectTimeout: timeoutMs,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    disconnectTimeout: 0,
  };
  const viaSentinel: RedisOptions | undefined = sentinel && {
    name: sentinel.name,
    sentinels: sentinel.nodes.map((address) => nodeOf(address, 26_379)),
    sentinelPassword: sentinel.password,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelRetryStrategy: never,
    failoverDetector: true,
  };
  const seeds = [host, ...(typeof cluster === 'object' ? cluster : [])].map((address) => nodeOf(address, 6379));
  const client = cluster
    ? new library.Cluster(seeds, {
        redisOptions: node,
        lazyConnect: true,
        clusterRetryStrategy: never,
        slotsRefreshTimeout: timeoutMs,
      })
    : new library.Redis({
        ...node,
        ...(viaSentinel ?? seeds[0]),
        lazyConnect: true,
        retryStrategy: never,
      } as RedisOptions & { replyMapping?: 'legacy' });
  // `connect` only says that the connection closed. The reason comes as an event.
  let reason: unknown;
  client.on('error', (error: Error & { lastNodeError?: Error }) => (reason ??= error.lastNodeError ?? error));
  try {
    await client.connect();
    if (!cluster && node.db) await client.select(node.db);
    return client;
  } catch (error) {
    client.disconnect();
    throw reason ?? error;
  }
}
