// `millrace run` with its real processes, which these tests kill.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { programPath } from '../../runtime/base/paths.ts';

const TRIPS = resolve('../shared/data/taxis.csv');
const ANSWER = resolve('../shared/answers/taxis/hourly-by-borough.jsonl');
const COUNTER = resolve('test/cluster/fixtures/counter.ts');

const until = (check) => vi.waitUntil(check, { timeout: 90_000, interval: 20 });

function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'run-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 10 }));
  return folder;
}

function run(cwd, ...args) {
  const env = { ...process.env, MILLRACE_LOG_LEVEL: 'debug' };
  const child = spawn(process.execPath, [programPath('cli/main'), 'run', ...args], { cwd, env });
  onTestFinished(() => void child.kill('SIGKILL'));
  const seen = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => (seen[stream] += chunk));
  return Object.assign(seen, {
    child,
    // The pipes close when the last child has gone too.
    done: once(child, 'close').then(([code]) => code),
    pids: (role) =>
      [...seen.stderr.matchAll(new RegExp(`Started ${role}.* with pid (\\d+)`, 'g'))].map(([, pid]) => Number(pid)),
  });
}

/** Like any reader of the output, it stays out of the hidden folders, which come and go. */
function committed(folder) {
  return (existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : []).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.name.startsWith('.')) return [];
    return entry.isDirectory() ? committed(path) : readFileSync(path, 'utf8').split('\n').filter(Boolean);
  });
}

async function moreOutput(folder) {
  const before = committed(folder).length;
  await until(() => committed(folder).length > before);
}

describe.skipIf(!existsSync(TRIPS))('the taxi report, which reads outside data from ../shared', () => {
  const taxis = (folder, ...args) =>
    run(folder, resolve('examples/taxis/streamjob.yaml'), `--param=input=${TRIPS}`, ...args);
  const expectAnswer = (folder) =>
    expect(committed(join(folder, 'out/taxis')).sort()).toEqual(readFileSync(ANSWER, 'utf8').trim().split('\n').sort());

  test.each([[[]], [['--parallelism=3', '--workers=2']]])('is right with %j', async (args) => {
    const folder = scratch();
    const job = taxis(folder, ...args);
    expect(await job.done, job.stderr).toBe(0);
    expectAnswer(folder);
  });

  test('is right with a worker, the coordinator and then the command killed mid-run', async () => {
    const folder = scratch();
    const output = join(folder, 'out/taxis');
    const job = taxis(folder, '--parallelism=3', '--workers=2', '--param=rate=100', '--checkpoint-interval=200ms');
    await moreOutput(output);
    for (const role of ['worker', 'coordinator']) {
      const pids = job.pids(role);
      process.kill(pids[0], 'SIGKILL');
      await until(() => job.pids(role).length > pids.length);
      // The first may have been on its way before the kill.
      await moreOutput(output);
      await moreOutput(output);
    }
    job.child.kill('SIGKILL');
    await job.done;

    const again = taxis(folder, '--parallelism=2');
    expect(await again.done, again.stderr).toBe(0);
    expect(again.stderr).toContain('Resumed from');
    expectAnswer(folder);
  });
});

test('a signal stops with a savepoint, the next run resumes, and a finished job starts over', async () => {
  const folder = scratch();
  const counter = (output, ...args) =>
    run(folder, COUNTER, `--param=output=${output}`, '--checkpoint-interval=100ms', ...args);
  const numbers = (output) =>
    committed(join(folder, output))
      .map((line) => JSON.parse(line).n)
      .sort((a, b) => a - b);
  const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, n) => start + n);

  const first = counter('a');
  await moreOutput(join(folder, 'a'));
  first.child.kill('SIGTERM');
  expect(await first.done, first.stderr).toBe(0);
  const [savepoint] = /file:\S+\/savepoints\/[\w-]+/.exec(first.stderr);
  const stoppedAt = numbers('a').length;
  const count = `--param=count=${stoppedAt + 5}`;

  expect(await counter('a', count, '--parallelism=2').done).toBe(0);
  expect(numbers('a')).toEqual(upTo(stoppedAt + 5));
  expect(await counter('b', '--param=count=3').done).toBe(0);
  expect(numbers('b')).toEqual(upTo(3));
  expect(await counter('c', count, `--restore-from=${savepoint}`).done).toBe(0);
  expect(numbers('c')).toEqual(upTo(stoppedAt + 5, stoppedAt));
});

test('a manifest runs with the code of its ConfigMap, and with its variables', async () => {
  const folder = scratch();
  const code =
    "import { defineJob } from 'millrace'; export default defineJob((env) => { env.from([process.env.WORD]).print(); });";
  const spec = { job: { entry: 'job.ts', configMap: 'code' }, env: [{ name: 'WORD', value: 'hello' }] };
  const resources = [
    { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'code' }, data: { 'job.ts': code } },
    { apiVersion: 'millrace.dev/v1', kind: 'StreamJob', metadata: { name: 'j' }, spec },
  ];
  writeFileSync(join(folder, 'all.yaml'), resources.map((resource) => JSON.stringify(resource)).join('\n---\n'));
  const job = run(folder, 'all.yaml');
  expect([await job.done, job.stdout], job.stderr).toEqual([0, 'hello\n']);
});

test.each([
  ['does not compile', 'const = 1;', /job\.ts:1:7/],
  [
    'throws',
    "env.from([1]).map(() => {\n throw new Error('Boom'); }).name('mine').print();",
    /"mine" failed: Boom\n +at job\.ts:2/,
  ],
])('a job that %s exits 1 with one message', async (_how, body, message) => {
  const folder = scratch();
  const text = body.startsWith('env')
    ? `import { defineJob } from 'millrace'; export default defineJob((env) => { ${body} });`
    : body;
  writeFileSync(join(folder, 'job.ts'), text);
  const job = run(folder, 'job.ts');
  expect([await job.done, job.stdout]).toEqual([1, '']);
  const said = job.stderr.replace(/^\S+ debug .*\n( {4}.*\n)*/gm, '');
  expect(said.match(new RegExp(message, 'g')), said).toHaveLength(1);
  expect(said).not.toContain('dist/');
});

test('a port that was asked for and is busy is an error', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const job = run(scratch(), COUNTER, `--port=${server.address().port}`);
  expect(await job.done).toBe(1);
  expect(job.stderr).toMatch(/Cannot listen on port \d+.*\n.*--port/);
});
