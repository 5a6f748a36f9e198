import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { redisSink } from 'millrace/redis';
import { sinkConformance } from 'millrace/testing';
import { conforms, range, scratch, startSink, storedJournal, writeAll } from '../support/drive.ts';
import { eventually, runThroughFaults } from '../support/example.ts';
import { REDIS_URL as url, service, tcpProxy, testCertificate, unique } from '../support/index.ts';

const server = service('redis');
const redis = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null }).on('error', () => {});
beforeAll(server.up);
afterAll(() => (redis.disconnect(), server.down()));

const list = async (key) => (await redis.lrange(key, 0, -1)).map(Number);
const GUARANTEES = ['exactly-once', 'at-least-once'];

for (const guarantee of GUARANTEES) {
  const create = (key) => redisSink({ url, guarantee, batch: { records: 7 }, command: ({ id }) => ['RPUSH', key, id] });
  conforms(guarantee, sinkConformance({ guarantee, create, readCommitted: list }));
}

test.each(GUARANTEES)('sends any command, with expiry (%s)', async (guarantee) => {
  const key = unique('k');
  const listener = redis.duplicate();
  onTestFinished(() => listener.disconnect());
  await listener.subscribe(key);
  const heard = new Promise((resolve) => listener.on('message', (_, text) => resolve(text)));
  const commands = [
    ['LPUSH', 1],
    ['SADD', 'a'],
    ['SET', Uint8Array.of(0, 255)],
    ['PFADD', 'a'],
    ['ZADD', 1.5, 'a'],
    ['HSET', 'f', 2n ** 63n],
  ];
  const command = () => [...commands.map(([name, ...args]) => [name, key + name, ...args]), ['PUBLISH', key, 'hello']];
  await writeAll(redisSink({ url, guarantee, command, expire: '1h' }), [1]);
  for (const [name] of commands) expect(await redis.ttl(key + name)).toBeGreaterThan(3000);
  expect([await heard, await redis.hget(`${key}HSET`, 'f'), await redis.getBuffer(`${key}SET`)]).toEqual([
    'hello',
    String(2n ** 63n),
    Buffer.of(0, 255),
  ]);
});

test.each([
  ['exactly-once', 'INCR', []],
  ['at-least-once', 'SET', [1]],
])('settles when the reply is lost (%s)', async (guarantee, name, args) => {
  const proxy = await tcpProxy(6379);
  onTestFinished(proxy.close);
  const key = unique('k');
  const sprung = proxy.dropReply(key);
  await writeAll(
    redisSink({ url: `redis://127.0.0.1:${proxy.port}`, guarantee, command: () => [name, key, ...args] }),
    [1],
  );
  await sprung;
  expect(await redis.get(key)).toBe('1');
});

test('applies a batch that format 1 stored, once', async () => {
  const from = storedJournal('/w9BAkEDIgVSUFVTSCIIZm9ybWF0LTEiATEkAANBAyIFUlBVU0giCGZvcm1hdC0xXAoBMiQAAyQAAg==');
  await redis.del('format-1');
  for (const epoch of [2, 3])
    await startSink(redisSink({ url, guarantee: 'exactly-once', command: () => [] }), { from, epoch });
  expect(await list('format-1')).toEqual([1, 2]);
});

test('names a refused command at every restore, until it is passed over', async () => {
  const key = unique('k');
  const options = { url, guarantee: 'exactly-once', command: (name) => [name, key, 1] };
  const run = await startSink(redisSink(options));
  await run.write(['RPUSH', 'INCRBY', 'NOSUCH', 'RPUSH']);
  const from = await run.prepare();
  for (const epoch of [2, 3])
    await expect(startSink(redisSink(options), { from, epoch })).rejects.toThrow(/"incrby".*WRONGTYPE/);
  const refused = [];
  await startSink(redisSink({ ...options, onRefused: ([name]) => void refused.push(name) }), { from, epoch: 4 });
  expect([await list(key), refused]).toEqual([
    [1, 1],
    ['incrby', 'nosuch'],
  ]);
  await expect(writeAll(redisSink({ url, command: () => ['INCR', key] }), [1])).rejects.toMatchObject({
    code: 'RecordRefused',
  });
});

/** Starts a server of the test's own. */
async function redisServer(port, config, ...args) {
  const folder = scratch();
  writeFileSync(join(folder, 'redis.conf'), `port ${port}\nbind 127.0.0.1\n${config}\n`);
  const child = spawn('redis-server', [join(folder, 'redis.conf'), ...args], { cwd: folder, stdio: 'ignore' });
  const client = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null }).on('error', () => {});
  const kill = () =>
    new Promise((ended) => (client.disconnect(), child.kill('SIGKILL') ? child.on('exit', ended) : ended()));
  onTestFinished(kill);
  await client.ping();
  return { client, kill };
}

test('uses TLS and a password, and names a wrong one without showing it', async () => {
  const certificate = testCertificate();
  const proxy = await tcpProxy(6379, { tls: certificate });
  onTestFinished(proxy.close);
  await redis.acl('SETUSER', 'writer', 'on', '>p@ss', '~*', '+@all');
  const sink = (password, tls) =>
    redisSink({
      url: `rediss://writer:${password}@127.0.0.1:${proxy.port}`,
      tls,
      command: (n) => ['SET', 'secure', n],
    });
  await writeAll(sink('p%40ss', { ca: certificate.cert }), [7]);
  expect(await redis.get('secure')).toBe('7');
  await expect(startSink(sink('p%40ss'))).rejects.toThrow(/self.signed/);
  await expect(startSink(sink('hunter2', { ca: certificate.cert }))).rejects.toThrow(/^(?!.*hunter2).*WRONGPASS/);
});

test('follows a Sentinel fail-over', async () => {
  const primary = await redisServer(17_001, 'repl-diskless-sync-delay 0');
  const replica = await redisServer(17_002, 'replicaof 127.0.0.1 17001');
  await eventually(() => replica.client.info('replication')).toContain('master_link_status:up');
  const watch = 'sentinel monitor main 127.0.0.1 17001 1\nsentinel down-after-milliseconds main 1000';
  const sentinel = await redisServer(17_003, watch, '--sentinel');
  await eventually(async () => String(await sentinel.client.call('sentinel', 'replicas', 'main'))).toContain(
    'master-link-status,ok',
  );
  const options = { url: 'redis://unused', sentinel: { name: 'main', nodes: ['127.0.0.1:17003'] } };
  const run = await startSink(redisSink({ ...options, command: (n) => ['SADD', 'seen', n] }));
  await run.write([1]).then(() => run.checkpoint());
  await eventually(() => replica.client.scard('seen')).toBe(1);
  await primary.kill();
  await run.write([2]).then(() => run.checkpoint());
  expect(await replica.client.smembers('seen')).toEqual(['1', '2']);
});

test('spreads keys over a Cluster', async () => {
  const ports = [17_011, 17_012, 17_013];
  const nodes = await Promise.all(ports.map((port) => redisServer(port, 'cluster-enabled yes')));
  execFileSync('redis-cli', ['--cluster', 'create', ...ports.map((port) => `127.0.0.1:${port}`), '--cluster-yes']);
  for (const { client } of nodes) await eventually(() => client.cluster('INFO')).toContain('cluster_state:ok');
  await writeAll(
    redisSink({ url: 'redis://127.0.0.1:17011', cluster: true, command: (n) => ['RPUSH', `key${n % 30}`, n] }),
    range(90),
  );
  const cluster = new Cluster([{ host: '127.0.0.1', port: ports[0] }]);
  onTestFinished(() => cluster.disconnect());
  for (const n of range(30)) expect(await cluster.lrange(`key${n}`, 0, -1)).toEqual([n, n + 30, n + 60].map(String));
  for (const { client } of nodes) expect(await client.dbsize()).toBeGreaterThan(0);
});

test('the counters example is exact with a worker and then the server killed', async () => {
  await redis.del('visits', 'visits-by-page');
  const count = await runThroughFaults('redis-counters', { params: { url } }, server, () => redis.llen('visits'));
  expect((await list('visits')).sort((a, b) => a - b)).toEqual(range(count));
  expect((await redis.hvals('visits-by-page')).reduce((sum, visits) => sum + Number(visits), 0)).toBe(count);
});
