import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { expect } from 'vitest';
import { millrace } from '../../support/command.ts';
import { scratch } from './drive.ts';

export const eventually = (read) => expect.poll(read, { timeout: 120_000, interval: 100 });

/** Runs `examples/<name>` with the real command. Each `start` resumes the one before. */
export function example(name: string, { params = {}, args = [], env = {} } = {}) {
  const cwd = scratch();
  let running;
  const handle = {
    cwd,
    start(more = {}) {
      const flags = Object.entries({ ...params, ...more }).flatMap(([param, value]) => [
        '--param',
        `${param}=${value}`,
      ]);
      const job = resolve('examples', name, 'job.ts');
      running = millrace(
        ['run', job, '--port', '0', '--parallelism', '2', '--checkpoint-interval', '200ms', ...args, ...flags],
        { cwd, env },
      );
      return handle;
    },
    killWorker() {
      const children = execFileSync('ps', ['-o', 'pid=,args=', '--ppid', String(running.child.pid)], {
        encoding: 'utf8',
      });
      process.kill(parseInt(children.split('\n').find((line) => line.includes('worker'))!), 'SIGKILL');
    },
    /** Waits until `progress` has risen twice, so that at least one step is not from before the last fault. */
    async advances(progress: () => Promise<number> | number) {
      for (let step = 0; step < 2; step++) await handle.reaches(progress, (await progress()) + 1);
    },
    async reaches(progress: () => Promise<number> | number, least: number) {
      await eventually(async () => running.child.exitCode !== null || (await progress()) >= least).toBe(true);
      expect(running.child.exitCode, running.stderr).toBeNull();
    },
    /** Kills a worker and then the server, each while records flow. */
    async survives(server, progress) {
      await handle.advances(progress);
      handle.killWorker();
      await handle.advances(progress);
      await server.kill();
      await server.up();
      await handle.advances(progress);
    },
    async ends() {
      const { code, stdout, stderr } = await running.ended;
      expect(code, stderr).toBe(0);
      return stdout;
    },
    stop() {
      running.child.kill('SIGINT');
      return handle.ends();
    },
  };
  return handle;
}

/** For an example that numbers its records: runs it through the faults, and then to an end. Gives that count. */
export async function runThroughFaults(
  name: string,
  options,
  server,
  progress: () => Promise<number>,
): Promise<number> {
  const run = example(name, options).start({ count: 1e9 });
  await run.survives(server, progress);
  await run.stop();
  const count = (await progress()) + 200;
  await run.start({ count }).ends();
  return count;
}
