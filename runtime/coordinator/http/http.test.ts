import { get } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { scriptedControl, subtaskOf } from '../../../test/support/scripted-control.ts';
import { serveHttp } from './index.ts';

const token = 'the-token';
const operator = { id: 'a/b c', name: 'say "hi"', kind: 'map', parallelism: 1, chain: 0, inputs: [], subtasks: [] };

async function serve(report = {}, { listen = {}, subtaskSeries = true } = {}) {
  const control = scriptedControl({ operators: [operator], ...report });
  const server = await serveHttp(control, {
    listen: { host: '127.0.0.1', httpPort: 0, rpcPort: 0, ...listen },
    token,
    subtaskSeries: () => subtaskSeries,
  });
  onTestFinished(server.close);
  const call = (path, { as = token, body, method = body === undefined ? 'GET' : 'POST' } = {}) =>
    fetch(server.url + path, { method, body, headers: as ? { authorization: `Bearer ${as}` } : {} });
  return { control, call, port: Number(new URL(server.url).port) };
}

test.each([
  ['POST', '/api/v1/start', 202],
  ['POST', '/api/v1/stop', 202],
  ['POST', '/api/v1/savepoints', 202],
  ['GET', '/api/v1/state/totals/absent', 404],
  ['GET', '/api/v1/operators/a%2Fb%20c/sample', 200],
])('%s %s needs the token', async (method, path, status) => {
  const { call, control } = await serve();
  expect((await call(path, { method, as: '' })).status).toBe(401);
  expect((await call(path, { method, as: 'another' })).status).toBe(401);
  expect(control.commands).toEqual([]);
  expect((await call(path, { method })).status).toBe(status);
});

test("an error's text, which may quote a record, needs the token", async () => {
  const failure = { code: 'Bad', message: 'card 4111', fix: 'drop 4111', retryable: false, stack: ['job.ts:1:1'] };
  const { call, control } = await serve({
    failure,
    failures: [{ ...failure, time: 'now' }],
    savepoints: [{ name: 's', phase: 'failed', failure }],
  });
  control.recent.push({ id: 1, result: 'failed', reason: 'card 4111' });
  for (const path of ['/api/v1/job', '/api/v1/checkpoints', '/api/v1/savepoints/s']) {
    const open = await call(path, { as: '' });
    expect(open.status).toBe(200);
    expect(await open.text()).not.toContain('4111');
    expect(await (await call(path)).text()).toContain('4111');
  }
});

test.each([
  [{ host: 'localhost:1234' }, 200],
  [{ host: '[::1]:1234', origin: 'http://[::1]:1234' }, 200],
  [{ host: 'rebound.example:1234' }, 403],
  [{ host: '127.0.0.1.example' }, 403],
  [{ host: 'localhost:1234', origin: 'http://localhost:3000' }, 403],
  [{ host: 'localhost:1234', origin: 'null' }, 403],
])('on loopback %j gets %i', async (headers, status) => {
  const { port } = await serve();
  const response = await new Promise((resolve) => get({ host: '127.0.0.1', port, path: '/metrics', headers }, resolve));
  expect(response.resume().statusCode).toBe(status);
});

test('commands arrive as sent, and a savepoint without a name is given one', async () => {
  const { call, control } = await serve();
  await call('/api/v1/stop', { body: '{"savepoint":"last","drain":true}' });
  const unnamed = await call('/api/v1/savepoints', { method: 'POST' });
  expect(control.commands).toEqual([
    { kind: 'stop', savepoint: 'last', drain: true },
    { kind: 'savepoint', name: unnamed.headers.get('location').replace('savepoints/', '') },
  ]);
});

test.each([
  ['/api/v1/savepoints', '{"name":"../up"}', 400],
  ['/api/v1/savepoints', '{"nmae":"a"}', 400],
  ['/api/v1/savepoints', '{', 400],
  ['/api/v1/savepoints', '[]', 400],
  ['/api/v1/savepoints', `{"name":"${'a'.repeat(20_000)}"}`, 413],
  ['/api/v1/stop', '{"drain":"yes"}', 400],
  ['/api/v1/state/other/1', undefined, 404],
  ['/api/v1/state/totals/%E0', undefined, 400],
  ['/api/v1/operators/other/sample', undefined, 404],
  ['/api/v2', undefined, 404],
])('bad request %# to %s is refused with a reason', async (path, body, status) => {
  const { call, control } = await serve();
  const response = await call(path, { body });
  expect(response.status).toBe(status);
  expect(await response.json()).toMatchObject({ code: expect.any(String), message: expect.any(String) });
  expect(control.commands).toEqual([]);
});

test('a key in a path finds a number, a string or a bigint', async () => {
  const { call, control } = await serve();
  const keys = [1, '1', '2', 'a/b', 2 ** 53, 2n ** 53n + 1n];
  keys.forEach((key, index) => control.state.set(key, String(index)));
  const paths = ['1', '%221%22', '2', 'a%2Fb', '9007199254740993'];
  const values = await Promise.all(paths.map(async (key) => (await call(`/api/v1/state/totals/${key}`)).json()));
  expect(values).toEqual([0, 1, 2, 3, 5]);
});

test('?after waits for the next version, and readiness follows the phase', async () => {
  const { call, control } = await serve();
  expect((await call('/readyz')).status).toBe(200);
  const waiting = call('/api/v1/job?after=1');
  await expect.poll(() => control.listeners.size, { timeout: 30_000 }).toBe(1);
  control.change({ phase: 'restarting' });
  expect(await (await waiting).json()).toMatchObject({ version: 2, phase: 'restarting' });
  expect(control.listeners.size).toBe(0);
  expect([(await call('/readyz')).status, (await call('/healthz')).status]).toEqual([503, 200]);
});

test("metrics hold the subtasks' series unless workers serve them", async () => {
  const user = [{ kind: 'histogram', name: 'size', buckets: [1, 10], counts: [2, 3, 1], sum: 40 }];
  const operators = [{ ...operator, subtasks: [subtaskOf('a/b c', 0, { recordsIn: 5, watermark: 1500, user })] }];
  const scrape = async (subtaskSeries) =>
    (await (await serve({ operators }, { subtaskSeries })).call('/metrics')).text();
  const labels = 'streamjob="orders",operator="say \\"hi\\"",subtask="0"';
  expect((await scrape(true)).split('\n')).toEqual(
    expect.arrayContaining([
      'millrace_checkpoints_total{streamjob="orders",result="completed"} 7',
      `millrace_records_in_total{${labels}} 5`,
      `millrace_watermark_timestamp_seconds{${labels}} 1.5`,
      `millrace_user_size_bucket{${labels},le="10"} 5`,
      `millrace_user_size_count{${labels}} 6`,
    ]),
  );
  expect(await scrape(false)).toContain('millrace_restarts_total');
  expect(await scrape(false)).not.toContain('subtask=');
});

test('a busy port is an error, unless the port may move', async () => {
  const { port } = await serve();
  await expect(serve({}, { listen: { httpPort: port } })).rejects.toMatchObject({ code: 'PortUnavailable' });
  expect((await serve({}, { listen: { httpPort: port, httpPortMayMove: true } })).port).not.toBe(port);
});
