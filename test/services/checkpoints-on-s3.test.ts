import { startJob } from 'millrace/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { sizeOf } from '../../runtime/checkpoints/format.ts';
import { findSnapshot, withStore } from '../../runtime/checkpoints/locate.ts';
import { collecting, eventually, feed, range } from '../engine/support.ts';
import { httpProxy, S3_ENDPOINT, s3Settings, service } from './support/index.ts';

const s3 = service('s3');
beforeAll(s3.up);
afterAll(s3.down);

const DELETE = /^(DELETE |POST .*\?delete)/;
const DENIED = { status: 403, body: '<Error><Code>AccessDenied</Code></Error>' };

/** Counts one key, and however many more it is fed, through a proxy. */
async function counter(keys = []) {
  const proxy = await httpProxy(Number(new URL(S3_ENDPOINT).port));
  onTestFinished(proxy.close);
  const storage = s3Settings(undefined, proxy.url);
  const log = feed({ main: keys }, { batch: 5000 });
  const { job, sink } = collecting((env) =>
    env
      .source(log.source)
      .map((key) => ({ key, n: 1 }))
      .keyBy('key')
      .sum('n')
      .uid('counts')
      .filter(({ key }) => key === 'one'),
  );
  const warnings = [];
  const start = (options) => {
    const running = startJob(job, {
      storage,
      checkpointInterval: '1h',
      log: { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text) },
      ...options,
    });
    onTestFinished(running.cancel);
    const step = async () => {
      log.add('main', 'one');
      await Promise.race([log.taken(), running.done]);
      return running.checkpoint();
    };
    return { ...running, step };
  };
  const keysUnder = (prefix) =>
    withStore({ ...storage, endpoint: S3_ENDPOINT }, (store) => store.list(`default/test/${prefix}`));
  return { proxy, storage, start, warnings, keysUnder, counts: () => sink.records.map(({ n }) => n) };
}

test('after a rescale the subtasks together fetch the state once, by ranges', async () => {
  const { proxy, storage, start, counts } = await counter(range(20_000));
  const first = start({ parallelism: 2 });
  const { snapshot } = await findSnapshot({ ...storage, url: await first.step() });
  await first.cancel();
  const ranges = [];
  proxy.fault = ({ method, url, headers }) =>
    void (method === 'GET' && url.includes('/state/') && ranges.push(headers.range));
  await start({ parallelism: 5 }).step();
  const fetched = ranges.map((each) => each.match(/\d+/g)).reduce((bytes, [from, to]) => bytes + (to - from + 1), 0);
  const { subtasks } = snapshot.operators.find(({ id }) => id === 'counts');
  expect(fetched).toBe(subtasks.reduce((bytes, subtask) => bytes + sizeOf({ ...subtask, lists: '' }), 0));
  expect([ranges.length, counts()]).toEqual([6, [1, 2]]);
});

test('a checkpoint whose upload hangs fails by its deadline, is never restored, and the next completes', async () => {
  const { proxy, start, counts } = await counter();
  const running = start({ checkpointTimeout: '3s' });
  await running.step();
  proxy.inject(/^PUT .*\/state\//, 'hang');
  await expect(running.step()).rejects.toThrow('did not complete within 3 s');
  await running.crash();
  expect(counts()).toEqual([1]);
  await running.step();
  expect(counts()).toEqual([1, 2, 3]);
});

test.each([
  ['its reply is lost', 'drop-reply', 2],
  ['it is slowed down', { status: 503, body: '<Error><Code>SlowDown</Code></Error>' }, 3],
])('a checkpoint completes once although %s', async (_, fault, times) => {
  const { proxy, start, counts } = await counter();
  const running = start();
  await running.step();
  proxy.inject(/^PUT .*\/log\//, fault, times);
  await running.step();
  await running.crash();
  await running.step();
  expect(counts()).toEqual([1, 2, 3]);
});

test('a checkpoint that was reported as failed but had landed repeats nothing', async () => {
  const { proxy, start, counts } = await counter();
  const first = start();
  await first.step();
  let writes = 0;
  proxy.fault = ({ method, url }) =>
    url.includes('/log/') && method === 'PUT' ? (writes++ === 0 ? 'drop-reply' : DENIED) : undefined;
  await expect(first.step()).rejects.toThrow();
  await first.cancel();
  proxy.fault = () => undefined;
  expect(counts()).toEqual([1]);
  await start().step();
  expect(counts()).toEqual([1, 2, 3]);
});

test('a clean-up that is cut off after its delete starves no later checkpoint', async () => {
  const { proxy, start, counts, keysUnder } = await counter();
  const first = start();
  proxy.inject(DELETE, 'hang-reply');
  for (let left = 4; left > 0; left--) await first.step();
  await eventually(() => proxy.requests.some((request) => DELETE.test(request))).toBe(true);
  await first.cancel();
  const second = start();
  for (let left = 4; left > 0; left--) await second.step();
  await second.stop();
  expect(counts()).toEqual(range(8, 1));
  expect((await keysUnder('state/')).length).toBeLessThanOrEqual(3);
});

test('refused deletes are reported and back off, while checkpoints go on', async () => {
  const { proxy, start, counts, warnings } = await counter();
  const running = start();
  proxy.inject(DELETE, DENIED, Infinity);
  for (let left = 25; left > 0; left--) await running.step();
  expect(counts()).toEqual(range(25, 1));
  await eventually(() => warnings[0]).toContain('Old checkpoints could not be deleted');
  expect(warnings.length).toBeLessThan(10);
});

test('a store that ignores If-None-Match is refused before anything is written', async () => {
  const { proxy, start, keysUnder } = await counter();
  proxy.fault = ({ headers }) => (headers['if-none-match'] ? { status: 200 } : undefined);
  await expect(start().done).rejects.toMatchObject({ failure: { code: 'NoConditionalWrites' } });
  expect(await keysUnder('log/')).toEqual([]);
});
