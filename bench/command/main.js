// How long a user waits: from `millrace init` to the first output, and from saving an edit to the edited job's output.
// Usage, after a build: node bench/command/main.js [path of the millrace command]
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { loadavg, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const EDITS = 7;
const command = resolve(process.argv[2] ?? 'dist/cli/main.js');
const cwd = mkdtempSync(join(tmpdir(), 'millrace-bench-'));

const counting = (version) => `import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
export default defineJob((env) => {
  env.source(sequence({ rate: 200 })).map((n) => ({ key: n % 10, count: 1 })).keyBy('key').sum('count')
    .map(({ count }) => 'version ${version}: ' + count).print();
});`;

function watch(manifest) {
  const args = [command, 'run', manifest, '--watch', '--port', '0'];
  const job = spawn(process.execPath, args, { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
  const lines = createInterface(job.stdout)[Symbol.asyncIterator]();
  const printed = async (text) => {
    for (let line = await lines.next(); !line.done; line = await lines.next()) if (line.value.includes(text)) return;
    throw new Error(`The job ended before it printed ${text}.`);
  };
  return { printed, stop: () => job.kill('SIGINT') && once(job, 'exit') };
}

async function timed(work) {
  const start = performance.now();
  await work();
  return Math.round(performance.now() - start);
}

let job;
try {
  const firstOutput = await timed(() => {
    execFileSync(process.execPath, [command, 'init', 'orders'], { cwd });
    job = watch('orders/streamjob.yaml');
    return job.printed('sales');
  });
  await job.stop();

  rmSync(join(cwd, '.millrace'), { recursive: true });
  const save = (version) => writeFileSync(join(cwd, 'orders/job.ts'), counting(version));
  save(0);
  job = watch('orders/streamjob.yaml');
  await job.printed('version 0');
  const reloads = [];
  for (let version = 1; version <= EDITS; version++) {
    await sleep(1500);
    reloads.push(await timed(() => (save(version), job.printed(`version ${version}`))));
  }
  reloads.sort((a, b) => a - b);
  console.log(`Node ${process.version}, load average ${loadavg()[0].toFixed(1)}`);
  console.log(`init to first output: ${firstOutput} ms`);
  console.log(`reload: median ${reloads[EDITS >> 1]} ms, from ${reloads[0]} to ${reloads.at(-1)}`);
} finally {
  await job?.stop();
  rmSync(cwd, { recursive: true });
}
