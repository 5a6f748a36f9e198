import { randomBytes } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
import { fileSink, fileSource } from 'millrace/files';
import { json } from 'millrace/formats';
import { collectSink, sinkConformance, sourceConformance, startJob } from 'millrace/testing';
import { openStore } from '../../runtime/storage/index.ts';
import { S3Store } from '../../runtime/storage/s3-store.ts';
import { conforms, range, readAll, sorted, writeAll } from './support/drive.ts';
import { httpProxy, s3Settings, service, tcpProxy, testCertificate } from './support/index.ts';
import { storeContract } from './support/store-contract.ts';

const s3 = service('s3');
const proxy = await httpProxy(8333);
beforeAll(s3.up);
afterEach(() => proxy.inject(/^$/, undefined));
afterAll(() => Promise.all([proxy.close(), s3.down()]));

function proxied(limits = {}, options = {}) {
  const store = new S3Store({ ...s3Settings(undefined, proxy.url), ...options }, limits);
  onTestFinished(() => store.close());
  proxy.requests.length = 0;
  return store;
}
const refusal = (status, code) => ({ status, body: `<Error><Code>${code}</Code><Message>No</Message></Error>` });
const one = Buffer.from('one');

storeContract(() => proxied({ pageKeys: 2, attempts: 4 }));

test.each([
  [503, 'SlowDown'],
  [500, 'InternalError'],
  [409, 'ConditionalRequestConflict'],
])('tries again after %i %s', async (status, code) => {
  const store = proxied();
  proxy.inject(/^PUT/, refusal(status, code), 3);
  expect(await store.create('key', one)).toBe(true);
  expect(proxy.requests).toHaveLength(4);
});

test('knows its own conditional write when the reply is lost', async () => {
  const store = proxied();
  proxy.inject(/^PUT/, 'drop-reply');
  expect(await store.create('key', one)).toBe(true);
  proxy.inject(/^PUT/, 'drop-reply');
  expect(await store.create('key', Buffer.from('two'))).toBe(false);
});

test.each([
  ['its reply is lost', 'drop-reply'],
  ['a 200 holds an error', refusal(200, 'InternalError')],
])('completes a multipart upload when %s', async (_, fault) => {
  const store = proxied();
  const data = randomBytes(9 << 20);
  proxy.inject(/^POST.*uploadId/, fault);
  await store.put('big', data);
  expect(data.equals(await store.get('big'))).toBe(true);
});

test('copies a large object in parts', async () => {
  const data = randomBytes(11 << 20);
  const settings = s3Settings(undefined, proxy.url);
  await proxied({}, settings).put('big', data);
  const store = proxied({ partBytes: 40 << 10 }, settings);
  await store.copy('big', 'copy');
  expect(proxy.requests.filter((request) => request.includes('partNumber'))).toHaveLength(3);
  expect(data.equals(await store.get('copy'))).toBe(true);
});

test('abandoned downloads and hung calls leave a pool of two sockets usable', async () => {
  const store = proxied({ sockets: 2, attemptMs: 3000, attempts: 1 });
  await store.put('big', new Uint8Array(13 << 20));
  for (let download = 0; download < 5; download++) await store.read('big')[Symbol.asyncIterator]().next();
  proxy.fault = ({ method, url }) => (/stuck/.test(url) ? 'hang' : method === 'GET' ? 'half-reply' : undefined);
  const stuck = [store.put('stuck', one), store.get('big', { length: 1000 })];
  await Promise.all(stuck.map((call) => expect(call).rejects.toMatchObject({ code: 'StorageUnavailable' })));
  proxy.fault = () => undefined;
  await store.put('next', one);
  expect((await store.list('')).map(({ key }) => key)).toEqual(['big', 'next']);
});

test('a checkpoint whose upload hangs fails by its deadline, and the next one completes', async () => {
  const sink = collectSink();
  const job = defineJob((env) => {
    env
      .source(sequence({ rate: 200 }))
      .map(() => ({ key: 'all', n: 1 }))
      .keyBy('key')
      .sum('n')
      .sink(sink);
  });
  const running = startJob(job, {
    storage: s3Settings(undefined, proxy.url),
    checkpointInterval: '1h',
    checkpointTimeout: '5s',
  });
  onTestFinished(running.cancel);
  await running.checkpoint();
  proxy.inject(/^PUT .*\/state\//, 'hang');
  await expect(running.checkpoint()).rejects.toThrow();
  await running.crash();
  while (sink.records.length < 10) await running.checkpoint();
  await running.stop();
  expect(sorted(sink.records.map(({ n }) => n))).toEqual(range(sink.records.length, 1));
});

test('a signal ends a hung call', async () => {
  proxy.inject(/^PUT/, 'hang');
  await expect(proxied().put('key', one, { signal: AbortSignal.timeout(300) })).rejects.toThrow(/timeout/);
});

test('refuses an object that changes during a read', async () => {
  const store = proxied();
  await store.put('big', randomBytes(13 << 20));
  const chunks = store.read('big')[Symbol.asyncIterator]();
  await chunks.next();
  await store.put('big', randomBytes(13 << 20));
  await expect(Array.fromAsync({ [Symbol.asyncIterator]: () => chunks })).rejects.toThrow(/changed while/);
});

test.each([
  ['ignores', { status: 200 }],
  ['does not support', refusal(501, 'NotImplemented')],
])('refuses a store that %s If-None-Match, unless told to accept it', async (reason, answer) => {
  proxy.fault = ({ headers }) => (headers['if-none-match'] ? answer : undefined);
  await expect(proxied().probe()).rejects.toMatchObject({
    code: 'NoConditionalWrites',
    message: expect.stringContaining(reason),
  });
  const accepting = proxied({}, { conditionalWrites: false });
  await accepting.probe();
  expect([await accepting.create('key', one), await accepting.create('key', Buffer.from('2'))]).toEqual([true, false]);
});

test('names wrong credentials and a wrong bucket, without the secret', async () => {
  const credentials = { accessKeyId: 'millrace', secretAccessKey: 'hunter2' };
  const error = await proxied({}, { credentials })
    .probe()
    .catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'StorageDenied', retryable: false });
  expect(error.message).not.toContain('hunter2');
  await expect(proxied({}, { url: 's3://no-such-bucket' }).list('')).rejects.toThrow(/NoSuchBucket/);
});

test('puts the bucket in the host name when asked', async () => {
  let seen;
  proxy.fault = ({ headers, url }) => ((seen = `${headers.host}${url}`), { status: 200 });
  const dns = (await import('node:dns')).default;
  const { lookup } = dns;
  dns.lookup = (_host, options, done) => lookup('127.0.0.1', options, done);
  onTestFinished(() => void (dns.lookup = lookup));
  const endpoint = `http://localhost:${proxy.port}`;
  await proxied({}, { url: 's3://millrace/a', endpoint, pathStyle: false }).put('b', one);
  expect(seen).toMatch(new RegExp(`^millrace.localhost:${proxy.port}/a/b`));
});

test('trusts a private CA only when it is given', async () => {
  const certificate = testCertificate();
  const secure = await tcpProxy(8333, { tls: certificate });
  onTestFinished(secure.close);
  const settings = s3Settings(undefined, `https://127.0.0.1:${secure.port}`);
  await expect(openStore(settings).probe()).rejects.toMatchObject({ fix: expect.stringContaining('AWS_CA_BUNDLE') });
  await openStore({ ...settings, ca: certificate.cert }).probe();
});

const storage = s3Settings();
const files = (target) => ({ path: `${storage.url}/${target}`, format: json() });
const hasParts = async (target) =>
  (await openStore(storage).list(`${target}/`)).some(({ key }) => key.includes('/part-'));

conforms(
  'the file sink',
  sinkConformance({
    guarantee: 'exactly-once',
    storage,
    create: (target) =>
      fileSink({
        ...files(target),
        bucket: ({ id }) => `a b/${id % 2}`,
        roll: { size: 70 },
        compact: true,
        compression: 'gzip',
      }),
    readCommitted: async (target) =>
      ((await hasParts(target)) ? await readAll(fileSource(files(target)), { storage }) : []).map(({ id }) => id),
  }),
);

conforms(
  'the file source',
  sourceConformance({
    guarantee: 'exactly-once',
    storage,
    fill: (target, count) =>
      writeAll(
        fileSink({ ...files(target), s3: { endpoint: storage.endpoint, credentials: storage.credentials } }),
        range(count).map((id) => ({ id })),
      ),
    create: (target) => fileSource({ ...files(`${target}/*.jsonl`), splitSize: '30kb' }),
  }),
);
