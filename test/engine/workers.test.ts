// Real coordinator and worker processes.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/process/rpc.ts';
import { ENV } from '../../runtime/process/run-config.ts';
import { Run, runConfig, until } from '../chaos/processes.ts';
import { scratch, writeFiles } from '../support/command.ts';

const IMPORTS = `import { existsSync } from 'node:fs'; import { defineJob, defineSink, defineSource } from 'millrace';\n`;

async function start(code, config = {}, env = {}) {
  const folder = scratch({ 'job.ts': IMPORTS + code });
  const settings = {
    parallelism: 1,
    workers: 1,
    params: { folder },
    restart: { backoffMs: 10, failOnJobError: true },
    ...config,
  };
  const run = new Run(runConfig(join(folder, 'job.ts'), { url: pathToFileURL(folder).href }, settings), env);
  onTestFinished(() => run.kill());
  return Object.assign(await run.start(), { folder });
}

test('a function that spins for longer than the heartbeat timeout costs no restart', async () => {
  const code = `export default defineJob((env) => env.from(['done']).map((text) => {
    for (const end = Date.now() + 5000; Date.now() < end; );
    return text;
  }).print());`;
  const run = await start(code, {}, { [ENV.heartbeatTimeout]: '3s' });
  expect(await run.ended()).toMatchObject({ phase: 'finished', restarts: 0 });
  await until(() => run.stdout === 'done\n', 'the output');
});

test('a function that never returns is named, and a new thread goes on', async () => {
  const code = `export default defineJob((env) => env.from([1]).map(String)
    .process((ctx) => ({ element() { while (ctx.subtask.attempt === 0); } })).name('spinner'));`;
  const run = await start(code, { restart: { backoffMs: 10 } }, { [ENV.stuckAfter]: '4s' });
  expect(await run.ended()).toMatchObject({
    phase: 'finished',
    failures: [{ code: 'StuckFunction', operator: 'spinner', stack: [expect.stringMatching(/job\.ts:3:/)] }],
  });
});

const HOARDER = `export default defineJob((env) => env
  .from(function* () { for (let key = 0; key < 40_000; key++) yield key; })
  .keyBy((key) => key)
  .process((ctx) => {
    const kept = ctx.state.value('kept');
    return { element: (key) => kept.set(Array.from({ length: 500 }, (_, at) => (key + at) % 100)) };
  }).name('hoarder').map(String));`;

test('a full heap names the operator and suggests the disk backend, which then holds it all', async () => {
  const env = { [ENV.memoryLimit]: String(220 * 2 ** 20) };
  const { failure } = await (await start(HOARDER, {}, env)).ended();
  expect(failure).toMatchObject({
    code: 'OutOfMemory',
    operator: 'hoarder',
    fix: expect.stringContaining('state.backend to disk'),
  });
  expect(await (await start(HOARDER, { stateBackend: 'disk' }, env)).ended()).toMatchObject({
    phase: 'finished',
    restarts: 0,
  });
});

test.each([
  ['process.exit(3)', { code: 'ThreadExited', operator: 'map' }],
  [`void Promise.reject(new Error('unheard'))`, { message: 'unheard', stack: [expect.stringMatching(/job\.ts:2:/)] }],
])('%s in a function fails the job, not the worker', async (statement, failure) => {
  const run = await start(`export default defineJob((env) => env.from([1]).map(() => ${statement}));`);
  expect(await run.ended()).toMatchObject({ phase: 'failed', failure, workers: { expected: 1 } });
  expect(run.workers[0].exitCode).toBeNull();
});

test('a job that builds another graph in each process is refused', async () => {
  const run = await start(`export default defineJob((env) => env.from([1]).name('of ' + process.pid));`);
  expect((await run.ended()).failure.message).toContain('built another graph in a worker');
});

test('a stalled channel holds only its sender, and 200 MB then arrive in order', async () => {
  const code = `export default defineJob((env) => {
    const released = () => existsSync(env.params.string('folder') + '/released');
    const toOtherWorker = (stream) => stream.partitionCustom(() => 1);
    const large = function* () { for (let n = 0; n < 20_000; n++) yield { n, bytes: new Uint8Array(n === 5 ? 8e6 : 1e4) }; };
    toOtherWorker(env.from(large).name('large')).sink(defineSink(() => {
      let next = 0;
      return {
        async write(records) {
          while (!released()) await new Promise((resolve) => setTimeout(resolve, 20));
          for (const { n, bytes } of records) if (n !== next++ || bytes.length !== (n === 5 ? 8e6 : 1e4)) throw new Error('wrong at ' + n);
        },
        close: () => void (next > 0 && console.log(String(next))),
      };
    }));
    toOtherWorker(env.from(async function* () { while (!released()) yield await new Promise((next) => setImmediate(next)); })).map(String).name('busy');
  });`;
  const run = await start(code, { parallelism: 2, workers: 2, checkpoints: { intervalMs: 3_600_000 } });
  const metricsOf = (name, subtask) =>
    run.report?.operators.find((operator) => operator.name === name)?.subtasks[subtask];
  await until(() => metricsOf('large', 0)?.backpressuredSeconds > 1, 'back-pressure');
  const before = metricsOf('busy', 1).recordsIn;
  await sleep(Number(process.env.STALL_MS ?? 1000));
  await until(() => metricsOf('busy', 1).recordsIn > before, 'the other channel to move');
  expect(metricsOf('large', 0).recordsOut).toBeLessThan(2000);
  writeFiles(run.folder, { released: '' });
  expect(await run.ended()).toMatchObject({ phase: 'finished', restarts: 0 });
  await until(() => run.stdout === '20000\n', 'the count');
});

test('both gRPC services refuse a call without the token, and one from another run', async () => {
  const run = await start(
    `export default defineJob((env) => env.from(async function* () { await new Promise(() => {}); }));`,
  );
  await run.checkpoints();
  const { runId } = run.config;
  const refusal = (service, { port }, credentials) =>
    new Promise((closed) => connect(service, `127.0.0.1:${port}`, credentials, { message() {}, closed }));
  for (const [service, proxy] of [
    ['Control', run.workers[0].control],
    ['Data', run.workers[0].data],
  ]) {
    expect(await refusal(service, proxy, { token: 'wrong', runId })).toBe("the job's token is missing or wrong");
    expect(await refusal(service, proxy, { token: run.token, runId: 'other' })).toBe('it serves another run');
  }
  expect(run.report).toMatchObject({ phase: 'running', restarts: 0 });
});
