import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { count, defineJob, defineSink, tumbling } from 'millrace';
import { runJob, startJob } from 'millrace/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { filesOf } from '../../runtime/checkpoints/format.ts';
import { findSnapshot } from '../../runtime/checkpoints/locate.ts';
import { scratch } from '../support/command.ts';
import { byTime, collecting, eventually, feed, punctuated, range, sorted } from './support.ts';

const BY_HAND = { checkpointInterval: '1h' };
const snapshotAt = async (url) => (await findSnapshot({ url })).snapshot;
const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
const contentsOf = (folder) =>
  Object.fromEntries(filesUnder(folder).map((path) => [path, readFileSync(path, 'base64')]));

/** Counts the keys that it is fed. */
function counting(keys, shared = {}) {
  const log = feed({ main: keys }, { batch: 5000 });
  const storage = scratch();
  const { job, sink } = collecting((env) =>
    env
      .source(log.source)
      .map((key) => ({ key, n: 1 }))
      .keyBy('key')
      .sum('n')
      .uid('counts'),
  );
  const start = (options) => {
    const running = startJob(job, { storage, ...BY_HAND, ...shared, ...options });
    onTestFinished(running.cancel);
    return running;
  };
  const checkpointAfter = async (running, more) => {
    log.add('main', ...more);
    await Promise.race([log.taken(), running.done]);
    return running.checkpoint();
  };
  const latest = () => new Map(sink.records.map(({ key, n }) => [key, n]));
  return { log, sink, start, checkpointAfter, latest, storage, folder: join(storage, 'default/test') };
}

test.each([1, 3])('a window that has fired stays shut after a restore at parallelism %i', async (parallelism) => {
  const log = feed({ main: [{ time: 1, watermark: 9 }] });
  const { job, sink } = collecting((env) =>
    env
      .source(log.source, punctuated)
      .keyBy(() => 'k')
      .window(tumbling(10))
      .aggregate(count()),
  );
  const options = { storage: scratch(), ...BY_HAND };
  const first = startJob(job, { ...options, parallelism: 2 });
  await log.taken();
  await first.checkpoint();
  await first.cancel();
  log.add('main', { time: 2 });
  log.end();
  const { metrics } = await runJob(job, { ...options, parallelism });
  expect(sink.records).toEqual([1]);
  expect(metrics.reduce((late, { lateRecords }) => late + lateRecords, 0)).toBe(1);
});

test('a savepoint can be moved, and restores at any parallelism but not with other key groups', async () => {
  const { log, sink, start, latest, storage } = counting(range(1000));
  const first = start({ maxParallelism: 128, parallelism: 2 });
  await log.taken();
  const restoreFrom = join(scratch(), 'moved');
  cpSync(fileURLToPath(await first.stop()), restoreFrom, { recursive: true });
  rmSync(storage, { recursive: true });
  const before = contentsOf(restoreFrom);
  log.add('main', ...range(1000));
  log.end();
  for (const [parallelism, chaining] of [
    [1, true],
    [3, false],
    [7, true],
  ]) {
    sink.records.length = 0;
    await start({ restoreFrom, parallelism, chaining }).done;
    expect([sink.records.length, new Set(latest().values())]).toEqual([1000, new Set([2])]);
  }
  log.read.clear();
  await expect(start({ restoreFrom, maxParallelism: 256 }).done).rejects.toThrow(
    'has maxParallelism 128, but the job asks for 256',
  );
  await expect(start({ restoreFrom, parallelism: 129 }).done).rejects.toThrow(
    '129, which is above maxParallelism, 128',
  );
  expect(log.read.size).toBe(0);
  expect(contentsOf(restoreFrom)).toEqual(before);
});

test('a job needs its savepoint only until its first checkpoint', async () => {
  const { start, checkpointAfter, latest } = counting(range(3000), { maxParallelism: 4 });
  const first = start({ storage: scratch() });
  await checkpointAfter(first, []);
  const restoreFrom = await first.stop();
  const second = start({ restoreFrom });
  await second.crash();
  await second.checkpoint();
  rmSync(fileURLToPath(restoreFrom), { recursive: true });
  await second.crash();
  await checkpointAfter(second, range(3000));
  expect(new Set(latest().values())).toEqual(new Set([2]));
});

test.each([
  [false, []],
  [true, [2]],
])('a stop with drain: %s', async (drain, fired) => {
  const log = feed({ main: [{ time: 1 }, { time: 2 }] });
  const { job, sink } = collecting((env) => env.source(log.source, byTime).windowAll(tumbling(10)).aggregate(count()));
  const running = startJob(job, { parallelism: 2 });
  await log.taken();
  const restoreFrom = await running.stop({ drain });
  expect(sink.records).toEqual(fired);
  log.end();
  await runJob(job, { restoreFrom });
  expect(sink.records).toEqual([2]);
});

describe.each(['memory', 'disk'])('on %s', (stateBackend) => {
  test('a checkpoint writes what changed, and chains and files stay few', async () => {
    const { start, checkpointAfter, latest, folder } = counting(range(8000), { stateBackend, maxParallelism: 4 });
    const running = start();
    const newBytes = async (url) => {
      const snapshot = await snapshotAt(url);
      return filesOf(snapshot).find(({ key }) => key.startsWith(`state/1-${snapshot.id}-`))?.size ?? 0;
    };
    const full = await newBytes(await checkpointAfter(running, []));
    expect(await newBytes(await checkpointAfter(running, []))).toBe(0);
    expect(await newBytes(await checkpointAfter(running, range(80)))).toBeLessThan(full * 0.02);
    const savepoint = fileURLToPath(await running.savepoint());
    const saved = contentsOf(savepoint);
    writeFileSync(join(folder, 'state/1-1-orphan'), 'left by a failed checkpoint');

    let newest;
    for (const round of range(75)) newest = await checkpointAfter(running, range(20, 80 + round * 20));
    const { groups } = (await snapshotAt(newest)).operators.find(({ id }) => id === 'counts').subtasks[0];
    expect(Math.max(...Object.values(groups).map(({ length }) => length))).toBeLessThan(20);
    await running.stop();
    const kept = readdirSync(join(folder, 'log'))
      .map((name) => JSON.parse(readFileSync(join(folder, 'log', name))).body.snapshot)
      .filter(Boolean);
    expect(kept).toHaveLength(3);
    expect(
      readdirSync(join(folder, 'state'))
        .map((name) => `state/${name}`)
        .sort(),
    ).toEqual([...new Set(kept.flatMap(filesOf).map(({ key }) => key))].sort());
    expect(contentsOf(savepoint)).toEqual(saved);

    await checkpointAfter(start({ parallelism: 3 }), range(8000));
    expect([...latest()].filter(([key, n]) => n !== (key < 80 + 75 * 20 ? 3 : 2))).toEqual([]);
  });

  test('a refused write fails that checkpoint, and the next one has its changes', async () => {
    const { start, checkpointAfter, latest, folder } = counting(range(3000), { stateBackend, maxParallelism: 4 });
    const running = start();
    await checkpointAfter(running, []);
    renameSync(join(folder, 'state'), join(folder, 'aside'));
    writeFileSync(join(folder, 'state'), '');
    await expect(checkpointAfter(running, [1])).rejects.toThrow(/state/);
    expect(latest().get(1)).toBe(1);
    rmSync(join(folder, 'state'));
    renameSync(join(folder, 'aside'), join(folder, 'state'));
    await checkpointAfter(running, [2]);
    await running.crash();
    await checkpointAfter(running, [1, 2, 3]);
    expect([1, 2, 3].map((key) => latest().get(key))).toEqual([3, 3, 2]);
  });
});

describe('damage', () => {
  const flip = (path) => {
    const bytes = readFileSync(path);
    bytes[bytes.length >> 1] ^= 1;
    writeFileSync(path, bytes);
  };
  const harms = { truncated: (path) => truncateSync(path, statSync(path).size - 5), altered: flip, missing: rmSync };

  async function twoCheckpoints() {
    const job = counting(range(100));
    const running = job.start();
    const older = await job.checkpointAfter(running, []);
    const newest = await job.checkpointAfter(running, range(100));
    await eventually(() => readFileSync(join(job.folder, 'newest.json'), 'utf8')).toContain('3');
    await running.cancel();
    return { ...job, older, newest };
  }

  test.each(
    Object.keys(harms).flatMap((harm) => [
      [harm, 'state file'],
      [harm, 'checkpoint file'],
    ]),
  )('a %s %s stops the job, and the way back is named', async (harm, which) => {
    const { log, sink, start, older, newest, folder } = await twoCheckpoints();
    const path =
      which === 'state file' ? join(folder, filesOf(await snapshotAt(newest)).at(-1).key) : fileURLToPath(newest);
    harms[harm](path);
    log.read.clear();
    const { failure } = await start().done.catch((error) => error);
    expect(failure).toMatchObject({ code: 'DamagedState', retryable: false });
    expect(decodeURI(failure.message)).toContain(path);
    expect(failure.fix).toContain(`set restoreFrom (--restore-from) to ${older}`);
    expect(failure.fix).toMatch(/Checkpoint 1 .* is whole.*split "main" of "feed" from 100.*repeat the output/);
    expect(log.read.size).toBe(0);
    await expect(start().done).rejects.toThrow('is whole');

    sink.records.length = 0;
    log.end();
    await start({ restoreFrom: older }).done;
    expect(sorted(sink.records)).toEqual(range(100).map((key) => ({ key, n: 2 })));
  });

  test('a job whose whole log is gone does not start empty', async () => {
    const { start, folder } = await twoCheckpoints();
    rmSync(join(folder, 'log'), { recursive: true });
    await expect(start().done).rejects.toThrow(/is missing[^]*No older checkpoint is whole/);
  });

  test('a newer format is refused, and nothing is written', async () => {
    const { start, newest, storage } = await twoCheckpoints();
    const path = fileURLToPath(newest);
    writeFileSync(path, readFileSync(path, 'utf8').replace('"format":1', '"format":2'));
    const before = contentsOf(storage);
    await expect(start().done).rejects.toThrow('has format 2, and this release reads formats up to 1');
    expect(contentsOf(storage)).toEqual(before);
  });

  test('a folder without a snapshot is not taken for an empty one', async () => {
    const restoreFrom = join(scratch(), 'savepoints/unfinished');
    mkdirSync(dirname(restoreFrom));
    await expect(counting([]).start({ restoreFrom }).done).rejects.toThrow('There is no snapshot at');
  });
});

test('a run that has been replaced commits nothing more, and ends', async () => {
  const { log, sink, start, checkpointAfter } = counting([0]);
  const old = start();
  await checkpointAfter(old, []);
  const successor = start();
  await successor.checkpoint();
  log.add('main', 0);
  await eventually(() => old.metrics().find(({ operator }) => operator === 'collect').recordsIn).toBe(2);
  // Its first try may fail sooner, if the successor's clean-up takes its upload away.
  await eventually(() => old.checkpoint().catch(({ code }) => code)).toBe('Fenced');
  await expect(old.done).rejects.toMatchObject({ failure: { code: 'Fenced' } });
  await eventually(() => successor.metrics().find(({ operator }) => operator === 'collect').recordsIn).toBe(1);
  await successor.checkpoint();
  expect(sink.records.map(({ n }) => n)).toEqual([1, 2]);
});

test.each([
  ['exactly-once', 0],
  ['at-least-once', 1],
])('in %s mode, %i records pass a barrier that waits for another input', async (checkpointMode, passed) => {
  const [quick, slow] = [feed(), feed({ main: [1, 2] })];
  let release;
  const held = new Promise((resolve) => (release = resolve));
  let barriers = 0;
  const { job } = collecting((env) => {
    const first = env
      .source(quick.source)
      .process(() => ({ element: (n, out) => out.collect(n), snapshot: () => void barriers++ }));
    return first.union(env.source(slow.source).mapAsync(() => held, { capacity: 1 }));
  });
  const running = startJob(job, { checkpointMode, ...BY_HAND });
  onTestFinished(running.cancel);
  await slow.taken();
  const checkpoint = running.checkpoint();
  await eventually(() => barriers).toBe(1);
  quick.add('main', 'behind the barrier');
  await quick.taken();
  const arrived = () => running.metrics().find(({ operator }) => operator === 'collect').recordsIn;
  await eventually(arrived).toBe(passed);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(arrived()).toBe(passed);
  release();
  await checkpoint;
});

test('a million windows that end together wait for a slow sink, outlast a checkpoint, and are committed once', async () => {
  const KEYS = 1_000_000;
  const log = feed({ main: [{ time: 0, keys: 0 }] }, { batch: 1 });
  log.add('main', ...range(KEYS / 1000).map((block) => ({ time: 0, keys: 1000, first: block * 1000 })), {
    time: 9,
    keys: 0,
    watermark: 9,
  });
  let release;
  const stalled = new Promise((resolve) => (release = resolve));
  const seen = new Uint8Array(KEYS);
  const sink = defineSink(() => {
    const batches = [];
    return {
      write: (keys) => stalled.then(() => void batches.push(keys)),
      prepare: () => batches.length,
      commit: (upTo) => batches.slice(0, upTo).forEach((keys) => keys.splice(0).forEach((key) => seen[key]++)),
    };
  });
  const job = defineJob((env) => {
    const keys = env.source(log.source, punctuated).flatMap(({ keys, first }) => range(keys, first));
    keys
      .keyBy((key) => key)
      .window(tumbling(10))
      .aggregate(count(), (_, { key }) => key)
      .rebalance()
      .sink(sink);
  });
  const running = startJob(job, { parallelism: 2, checkpointTimeout: '1s', ...BY_HAND });
  onTestFinished(running.cancel);
  const windows = () => running.metrics().filter(({ operator }) => operator === 'window');
  await eventually(() => windows().some(({ recordsOut }) => recordsOut > 0)).toBe(true);
  await expect(running.checkpoint()).rejects.toThrow('did not complete within 1 s');
  expect(windows().map(({ recordsOut }) => recordsOut < 50_000)).toEqual([true, true]);
  release();
  await eventually(() => running.checkpoint().catch(() => undefined)).toBeDefined();
  expect(seen.every((times) => times === 1)).toBe(true);
});
