// Runs a job of jobs.ts as real processes, and watches them through /proc.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Run, runConfig, until } from '../../test/chaos/processes.ts';

/** As an interval of checkpoints. */
export const NEVER = 3_600_000;
const TICKS_PER_SECOND = 100;
const folders = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function newStorage() {
  folders.push(mkdtempSync(join(tmpdir(), 'millrace-bench-')));
  return { url: pathToFileURL(folders.at(-1)).href };
}

export const cpuSeconds = (pids) =>
  pids.reduce((sum, pid) => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
    return sum + (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  }, 0);

/** Without mapped files, which the system takes back when it must. */
export const memoryMb = (pids) =>
  Math.round(
    pids.reduce(
      (sum, pid) => sum + Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]),
      0,
    ) / 1024,
  );

export function start(job, params = {}, { storage = newStorage(), intervalMs = 5000, env, ...config } = {}) {
  const settings = {
    parallelism: 2,
    workers: 1,
    params: Object.fromEntries(Object.entries({ job, ...params }).map(([name, value]) => [name, String(value)])),
    checkpoints: { intervalMs, timeoutMs: 600_000, retain: 1 },
    restart: { backoffMs: 1000, failOnJobError: true },
    ...config,
  };
  const run = new Run(
    runConfig(join(import.meta.dirname, 'jobs.ts'), storage, settings),
    env,
    (text) => process.stderr.write(text),
    { proxied: false },
  );
  return run.start();
}

/** What the job has printed, a line of JSON each. */
export const printed = (run) =>
  run.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Runs a bounded job. Its time is from the start of the tasks to the end of the last checkpoint. */
export async function finish(job, params, options) {
  const run = await start(job, params, options);
  let [peakMb, began] = [0, undefined];
  const now = () => ({ wall: performance.now() / 1000, cpu: cpuSeconds(run.pids) });
  run.coordinator.on('message', ({ report }) => report?.phase === 'running' && (began ??= now()));
  const watch = setInterval(() => (peakMb = Math.max(peakMb, memoryMb(run.pids))), 100);
  const report = await run.ended(3_600_000);
  const ended = now();
  clearInterval(watch);
  await run.kill();
  if (report.phase !== 'finished') throw new Error(`${job} ${report.phase}: ${JSON.stringify(report.failure)}`);
  return { seconds: ended.wall - began.wall, cpu: ended.cpu - began.cpu, peakMb, report, printed: printed(run) };
}

export const percent = (share) => `${(share * 100).toFixed(share < 0.1 ? 1 : 0)}%`;

export const subtasksOf = (run, name) => run.report?.operators.find((each) => each.name === name)?.subtasks ?? [];
export const isRunning = (run) => until(() => run.report?.phase === 'running', 'the job to run');

export async function timed(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

export async function checkpointsOf(run) {
  const response = await fetch(`${run.httpUrl}/api/v1/checkpoints`, {
    headers: { authorization: `Bearer ${run.token}` },
  });
  const { recent } = await response.json();
  return recent;
}
