// node bench/engine/main.ts [name…], after a build, on an idle Linux machine. docs/performance.md has the figures.
import { loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { ENV } from '../../runtime/process/run-config.ts';
import { until } from '../../test/chaos/processes.ts';
import { largeState } from './large-state.ts';
import {
  checkpointsOf,
  cpuSeconds,
  finish,
  isRunning,
  memoryMb,
  NEVER,
  newStorage,
  percent,
  printed,
  start,
  subtasksOf,
  timed,
} from './measure.ts';

const RECORDS = 12e6;
const { log } = console;
const results = (run) => run.printed.reduce((sum, line) => sum + line.results, 0);

const BENCHMARKS = {
  async latency() {
    const run = await finish(
      'latency',
      { rate: 100_000, seconds: 20, warmUpMs: 5000 },
      { workers: 2, intervalMs: 1000 },
    );
    const counts = run.printed.flatMap(Object.entries).sort(([a], [b]) => a - b);
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    const at = (share, left = share * total) => counts.find(([, count]) => (left -= count) <= 0)[0] / 10;
    log(`median ${at(0.5)} ms, 99th percentile ${at(0.99)} ms, of ${total} records`);
  },

  async scaling() {
    const rate = async (options) =>
      (2 * RECORDS) / (await finish('shuffle', { records: 2 * RECORDS }, options)).seconds;
    const [one, two, apart] = [await rate({ parallelism: 1 }), await rate({}), await rate({ workers: 2 })];
    log(
      `one slot ${(one / 1e6).toFixed(1)} M records/s; two slots ${(two / one).toFixed(2)} times that; two workers ${percent(apart / two)} of two slots`,
    );
  },

  async cliffs() {
    const rate = async (params) => RECORDS / (await finish('shuffle', { records: RECORDS, ...params })).cpu;
    const plain = await rate({});
    log(`plain: ${(plain / 1e6).toFixed(1)} M records per CPU second`);
    for (const [name, params] of Object.entries({
      '20 operators': { steps: 20 },
      '30 shapes': { kind: 'shapes' },
      'one hot key': { kind: 'skewed' },
    })) {
      log(`${name}: ${percent((await rate(params)) / plain)}`);
    }
    log(`nested, of flat: ${percent((await rate({ kind: 'nested' })) / (await rate({ kind: 'flat' })))}`);
    log(`long non-ASCII text, of ASCII: ${percent((await rate({ kind: 'wide' })) / (await rate({ kind: 'ascii' })))}`);
  },

  async quiet() {
    const [stalled, idle] = [
      await start('stalled', {}, { intervalMs: NEVER }),
      await start('idle', {}, { intervalMs: 10_000 }),
    ];
    await Promise.all([stalled, idle].map(isRunning));
    await sleep(12_000);
    const [memory, cpu] = [memoryMb(stalled.pids), cpuSeconds(idle.pids)];
    await sleep(30_000);
    log(`behind a stalled sink: ${memory} MB, and ${memoryMb(stalled.pids)} MB 30 s later`);
    log(`an idle job: ${percent((cpuSeconds(idle.pids) - cpu) / 30)} of a core`);
    await Promise.all([stalled.kill(), idle.kill()]);
  },

  async soak() {
    const run = await start('soak', { rate: 5000 }, { intervalMs: 10_000 });
    const peaks = [];
    for (let second = 0; second < 1200; second++) {
      await sleep(1000);
      peaks[Math.floor(second / 120)] = Math.max(peaks[Math.floor(second / 120)] ?? 0, memoryMb(run.pids));
    }
    log(
      `peak MB in each 2 minutes: ${peaks.join(' ')}; ${run.report.checkpoints} checkpoints, ${run.report.restarts} restarts`,
    );
    await run.kill();
  },

  async wide() {
    const storage = newStorage();
    for (const [parallelism, workers] of [
      [32, 8],
      [16, 4],
      [2, 1],
    ]) {
      let run;
      const startup = await timed(async () =>
        isRunning((run = await start('wide', { rate: 1000 }, { storage, parallelism, workers, intervalMs: 1000 }))),
      );
      await run.checkpoints(8);
      const recent = (await checkpointsOf(run)).slice(-5);
      const durations = recent.map(({ durationMs }) => durationMs).sort((a, b) => a - b);
      const from = run.report.restoredFrom ? `restored checkpoint ${run.report.restoredFrom.id}` : 'started';
      log(
        `parallelism ${parallelism} on ${workers}: ${from} in ${startup.toFixed(1)} s, ${memoryMb(run.pids)} MB, a checkpoint ${durations[2]} ms, ${run.report.restarts} restarts`,
      );
      run.command({ kind: 'stop' });
      await run.ended();
      await run.kill();
    }
  },

  async windows() {
    for (const [job, param, sizes] of [
      ['manyKeys', 'keys', [1e6, 1e7]],
      ['longWindow', 'records', [1e6, 1e7]],
    ]) {
      for (const size of sizes) {
        const run = await finish(job, { [param]: size }, { intervalMs: NEVER });
        log(`${job}, ${size / 1e6} M ${param}, ${results(run)} results: ${run.cpu.toFixed(1)} CPU s, ${run.peakMb} MB`);
      }
    }
  },

  state: largeState,

  async disk() {
    // That limit gives the one slot a heap of 256 MB.
    const env = { [ENV.memoryLimit]: String(438 * 2 ** 20) };
    const run = await finish(
      'large',
      { keys: 2e6, bytes: 1000 },
      { parallelism: 1, stateBackend: 'disk', intervalMs: 10_000, env },
    );
    const [{ stateBytes }] = subtasksOf(run, 'process');
    log(
      `${(stateBytes / 1e9).toFixed(2)} GB written and read back (${results(run)} keys) in ${run.seconds.toFixed(0)} s, peak ${run.peakMb} MB`,
    );
  },

  async recovery() {
    const run = await start('ticking', {}, { workers: 2, intervalMs: 1000 });
    const gaps = [];
    for (let kills = 0; kills < 5; kills++) {
      await run.checkpoints(2);
      const killedAt = Number(process.hrtime.bigint()) / 1e6;
      run.workers[0].kill('SIGKILL');
      await run.startWorker(0);
      await until(() => run.report.restarts > kills, 'the restart');
      await isRunning(run);
      const seen = printed(run).length;
      await until(() => printed(run).length > seen, 'output');
      gaps.push(Math.round(printed(run)[seen].at - killedAt));
    }
    log(`from kill -9 of a worker to the next record: ${gaps.join(', ')} ms`);
    await run.kill();
  },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
for (const name of names) {
  if (!Object.hasOwn(BENCHMARKS, name))
    throw new Error(`There is no benchmark "${name}". There are: ${Object.keys(BENCHMARKS).join(' ')}`);
  log(`== ${name} (load average ${loadavg()[0].toFixed(1)})`);
  await BENCHMARKS[name]();
}
