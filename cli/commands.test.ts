import { readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, linesOf, MAIN, millrace, PATIENTLY, scratch, writeFiles } from '../test/support/command.ts';
import { ownPackage } from './own-package.ts';

const job = (body) => `import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
export default defineJob((env) => {
  ${body}
});`;

const run = (args, files) => millrace(args, { cwd: scratch(files) }).ended;

test.each([
  [['--version'], 0, ownPackage.version],
  [['run', '--help'], 0, 'millrace run job.ts --watch'],
  [['run', 'job.ts', '--paralelism', '2'], 1, 'Did you mean --parallelism?'],
  [['paln', 'job.ts'], 1, 'Did you mean plan?'],
  [['plan', 'job.ts', '--params-file', 'gone.env'], 1, 'gone.env: there is no such file'],
])('%j exits %i and says "%s"', async (args, code, text) => {
  const result = await run(args);
  expect(result).toMatchObject({ code, [code === 0 ? 'stdout' : 'stderr']: expect.stringContaining(text) });
});

describe('plan', () => {
  const files = {
    'job.ts': job(`console.log('noise');
      setInterval(() => {}, 1000);
      env.from([{ n: 1 }]).name('<b> "in"').keyBy('n').sum('n').uid('sums').name(env.params.string('name')).print();`),
  };

  test('writes JSON alone, stores nothing, and ends although the job left a timer', async () => {
    const cwd = scratch(files);
    const args = ['plan', 'job.ts', '--format', 'json', '--parallelism', '3'];
    const { stdout } = await millrace(args, { cwd, env: { MILLRACE_PARAM_NAME: 'total' } }).ended;
    expect(JSON.parse(stdout).operators[1]).toMatchObject({
      id: 'sums',
      name: 'total',
      parallelism: 3,
      inputs: [{ partitioning: 'hash' }],
    });
    expect(readdirSync(cwd)).toEqual(['job.ts']);
  });

  test('keeps names as text in Mermaid', async () => {
    const { stdout } = await run(['plan', 'job.ts', '--format', 'mermaid', '--param', 'name=end'], files);
    expect(linesOf(stdout).map((line) => line.trim())).toEqual(
      expect.arrayContaining(['op0["#60;b#62; #34;in#34;"]', 'op1["end"]', 'op0 -->|"hash"| op1', 'op1 --> op2']),
    );
  });

  test("gives the user's line for a job that cannot be built", async () => {
    const { code, stderr } = await run(['plan', 'job.ts'], files);
    expect(code).toBe(1);
    expect(stderr).toMatch(/"name"[^]*at job\.ts:6:/);
    expect(stderr).not.toContain('dist/');
  });
});

describe('init', () => {
  test('makes a job whose manifest runs before anything is installed', async () => {
    const cwd = scratch();
    expect((await millrace(['init', '2026 Café'], { cwd }).ended).stdout).toContain("cd '2026 Café'");
    const running = millrace(['run', '2026 Café/streamjob.yaml', '--port', '0'], { cwd });
    await expect.poll(() => running.stdout, PATIENTLY).toContain('"shop":"north"');
    expect(running.stderr).toContain('Running job-2026-cafe.');
    running.child.kill('SIGINT');
    expect((await running.ended).code).toBe(0);
  });

  test('overwrites nothing', async () => {
    const cwd = scratch({ 'package.json': 'mine' });
    expect(await millrace(['init', '.'], { cwd }).ended).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('already has package.json'),
    });
    expect([readdirSync(cwd), readFileSync(join(cwd, 'package.json'), 'utf8')]).toEqual([['package.json'], 'mine']);
  });
});

test('--watch keeps the state through edits, and the old job through broken ones', async () => {
  const counting = (uid) => `import { label } from './lib/label.ts';
    ${job(`env.source(sequence({ rate: 200 })).map(() => ({ key: 0, n: 1 })).keyBy('key').sum('n').uid('${uid}')
      .map(({ n }) => label + env.params.string('mark') + ' ' + n).print();`)}`;
  const manifest = (mark) => ({
    apiVersion: 'millrace.dev/v1',
    kind: 'StreamJob',
    metadata: { name: 'counter' },
    spec: { job: { entry: 'job.ts', params: { mark } } },
  });
  const cwd = scratch({ 'job.yaml': manifest('.'), 'job.ts': counting('count') });
  const running = millrace(['run', 'job.yaml', '--watch', '--port', '0'], { cwd });
  const edit = async (files, stream, text) => {
    const from = running[stream].length;
    writeFiles(cwd, files);
    await expect.poll(() => running[stream].slice(from), PATIENTLY).toMatch(text);
  };

  await edit({}, 'stderr', /no file "\.\/lib\/label\.ts"[^]*Waiting for a change/);
  await edit({ 'lib/label.ts': 'export const label = "a";' }, 'stdout', /^a\. /m);
  writeFiles(cwd, { 'lib/saved': 'export const label = "b";' });
  renameSync(join(cwd, 'lib/saved'), join(cwd, 'lib/label.ts'));
  await edit({}, 'stdout', /^b\. /m);
  await edit({ 'job.ts': 'export default (' }, 'stderr', /job\.ts:1:[^]*keeps running/);
  await edit({ 'job.ts': counting('renamed') }, 'stderr', /"count"[^]*keeps running/);
  await edit({ 'job.yaml': 'spec: [' }, 'stderr', /not valid YAML[^]*keeps running/);
  await edit({}, 'stdout', /^b\. /m);
  await edit({ 'job.ts': counting('count'), 'job.yaml': manifest('!') }, 'stdout', /^b! /m);
  running.child.kill('SIGINT');

  const { code, stdout } = await running.ended;
  const counts = linesOf(stdout).map((line) => Number(line.split(' ')[1]));
  expect(counts).toEqual(counts.map((_, index) => index + 1));
  expect(code).toBe(0);
});

test.each([
  ['print', 'print()'],
  ['console.log', 'sink({ open: () => ({ write: (records) => records.forEach((n) => console.log(n)) }) })'],
])('a run that writes by %s ends quietly when it is piped into head', async (_, sink) => {
  const cwd = scratch({ 'job.ts': job(`env.source(sequence({ rate: 2000 })).${sink};`) });
  const script = 'set -o pipefail; "$0" "$1" run job.ts --port 0 | head -n 2';
  const { code, stdout, stderr } = await launch('bash', ['-c', script, process.execPath, MAIN], { cwd }).ended;
  expect({ code, stdout, stderr: stderr.replace(/^Running .*\n/, '') }).toEqual({
    code: 0,
    stdout: '0\n1\n',
    stderr: '',
  });
});

// util-linux's `script` supplies the terminal.
describe.runIf(process.platform === 'linux')('on a terminal', () => {
  async function onTerminal(source, until, { env, interrupt } = {}) {
    const command = `exec "${process.execPath}" "${MAIN}" run job.ts --port 0 --checkpoint-interval 200ms`;
    const running = launch('script', ['-qec', command, '/dev/null'], {
      cwd: scratch({ 'job.ts': source }),
      env: { TERM: 'xterm', NO_COLOR: undefined, ...env },
    });
    await expect.poll(() => running.stdout, PATIENTLY).toMatch(until);
    if (interrupt) running.child.stdin.write('\x03');
    return (await running.ended).stdout;
  }

  test('progress stays below the output and leaves no trace', async () => {
    const source = job(
      `env.source(sequence({ count: 10000, rate: 20 }), { eventTime: { timestamp: (n) => n } }).print();`,
    );
    const written = await onTerminal(
      source,
      /░ \d+% · [\d.]+ records\/s · checkpoint \d+, .* ago · watermark 1970[^]*\n/,
      { interrupt: true },
    );
    expect(written).toMatch(/Dashboard: http:\/\/127\.0\.0\.1:\d+\/#token=\S+/);
    const screen = written.split('\r\n').map((line) => line.split('\r\x1b[K').at(-1));
    const numbers = screen.filter((line) => !/Running|Stopp|^$/.test(line)).map((line) => line.replace('^C', ''));
    expect(numbers).toEqual(numbers.map((_, index) => String(index)));
  });

  test('errors are red, unless NO_COLOR is set', async () => {
    expect(await onTerminal('(', /compile/)).toContain('\x1b[31m');
    expect(await onTerminal('(', /compile/, { env: { NO_COLOR: '1' } })).not.toContain('\x1b[31m');
  });
});
