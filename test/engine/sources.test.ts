import { count, defineJob, defineSource, tumbling } from 'millrace';
import { failingSource, runJob, startJob, validatingSink } from 'millrace/testing';
import { expect, onTestFinished, test } from 'vitest';
import { WatermarkValve } from '../../runtime/tasks/valve.ts';
import { byTime, collect, collecting, eventually, feed, range, sorted } from './support.ts';

const at = (...times) => times.map((time) => ({ time }));
const counted = (stream) =>
  stream
    .windowAll(tumbling(10))
    .aggregate(count(), (n, { window }) => [window.start, n])
    .uid('counts');

function start(build, options) {
  const { job, sink } = collecting(build);
  const running = startJob(job, options);
  onTestFinished(running.cancel);
  const windows = () => running.metrics().find(({ operator }) => operator === 'counts');
  return { ...running, job, sink, windows };
}

test('a reader without a split neither holds the watermark back nor ends it', async () => {
  const log = feed({ first: at(1, 10) }, { discoverEvery: 5 });
  const { sink, windows, checkpoint } = start((env) => counted(env.source(log.source, byTime)), { parallelism: 2 });
  await eventually(() => sink.records).toEqual([[0, 1]]);
  log.add('second');
  await log.taken();
  await checkpoint();
  log.add('first', ...at(20));
  await log.taken();
  await checkpoint();
  log.add('second', ...at(15, 20));
  await eventually(() => sink.records).toEqual([
    [0, 1],
    [10, 2],
  ]);
  expect(windows()).toMatchObject({ lateRecords: 0, watermark: 19 });
});

test.each([false, true])('a split that has not answered holds the watermark (restored: %s)', async (restored) => {
  const log = feed({ a: at(100_000), b: [] });
  const { sink, windows, checkpoint, crash } = start((env) => counted(env.source(log.source, byTime)));
  await log.taken();
  await checkpoint();
  if (restored) await crash();
  await checkpoint();
  expect(windows().watermark).toBeUndefined();
  log.add('b', ...at(1, 2, 3));
  log.end();
  await eventually(() => sink.records).toEqual([
    [0, 3],
    [100_000, 1],
  ]);
});

test.each([
  ['a split', (env, source) => env.source(source, { eventTime: { ...byTime.eventTime, idleAfter: 20 } })],
  ['assignTimestamps', (env, source) => env.source(source).assignTimestamps({ ...byTime.eventTime, idleAfter: 20 })],
])('%s that is idle lets the watermark go on, and counts again when it wakes', async (_, timed) => {
  const log = feed({ busy: at(1, 10), quiet: [] });
  const { sink } = start((env) => counted(timed(env, log.source)), { parallelism: 2 });
  await eventually(() => sink.records).toEqual([[0, 1]]);
  log.add('quiet', ...at(12, 30));
  await eventually(() => sink.records).toEqual([
    [0, 1],
    [10, 2],
  ]);
});

test.each([
  ['the lowest counts, and silence holds it', ['0 5', '0 9', '1 7'], [7]],
  ['an idle input is left out', ['0 5', '1 20', '0 idle'], [5, 20]],
  ['when all are idle, the highest counts', ['0 5', '1 20', '1 idle', '0 idle'], [5, 20, 'idle']],
  [
    'one that wakes is left out until it catches up',
    ['0 5', '1 20', '0 idle', '0 active', '1 30', '0 31', '1 40'],
    [5, 20, 30, 31],
  ],
  ['one with a new split holds it at once', ['0 idle', '1 20', '0 assigned', '1 30', '0 25'], [20, 25]],
  [
    'a finished input does not end time for an idle one',
    ['0 5', '0 idle', '1 Infinity', '0 active', '0 Infinity'],
    [5, 'idle', 'active', Infinity],
  ],
])('of several inputs, %s', (_, steps, expected) => {
  const seen = [];
  const valve = new WatermarkValve(2, { watermark: (time) => seen.push(time), activity: (state) => seen.push(state) });
  for (const [input, what] of steps.map((step) => step.split(' '))) {
    if (Number.isNaN(Number(what))) valve.activity(Number(input), what);
    else valve.watermark(Number(input), Number(what), false);
  }
  expect(seen).toEqual(expected);
});

test.each([1, 3])('maxDrift holds a fast split near the slowest, at parallelism %i', async (parallelism) => {
  const reached = { fast: 0, slow: 0 };
  let widest = 0;
  const source = defineSource({
    splits: () => ['fast', 'slow'],
    async *read(split) {
      for (let time = 0; time < 1000; time += 10) {
        if (split === 'slow') await new Promise((resolve) => setTimeout(resolve, 1));
        reached[split] = time;
        widest = Math.max(widest, reached.fast - reached.slow);
        yield { records: at(time), position: time };
      }
    },
  });
  const counts = await collect(
    (env) => counted(env.source(source, { eventTime: { ...byTime.eventTime, maxDrift: 50 } })),
    { parallelism },
  );
  expect(counts).toEqual(range(100).map((n) => [n * 10, 2]));
  expect(widest).toBeLessThanOrEqual(70);
});

test('assignTimestamps skips no punctuated watermark', async () => {
  const seen = (env) =>
    env
      .from([1, 2, 3])
      .assignTimestamps({ timestamp: (n) => new Date(n), watermark: (_, time) => time })
      .keyBy(() => 0)
      .process((ctx) => ({
        element: (_, out) => out.collect(ctx.watermark),
        watermark: (time, out) => out.collect(`W${time}`),
      }));
  expect(await collect(seen)).toEqual([-Infinity, 'W1', 1, 'W2', 2, 'W3', 'WInfinity']);
});

test('positions follow their splits through rescales, and a split that has ended stays ended', async () => {
  const log = feed(Object.fromEntries(range(5).map((split) => [split, []])));
  let opened = 0;
  const source = {
    ...log.source,
    splits: () => [...log.source.splits(), 'short'],
    read: (split, from) => (split === 'short' ? [{ records: [-++opened], position: 1 }] : log.source.read(split, from)),
  };
  const { job, sink } = collecting((env) => env.source(source));
  let restoreFrom;
  for (const [round, parallelism] of [2, 7, 1, 3].entries()) {
    for (const split of range(5)) log.add(split, round * 5 + split);
    const running = startJob(job, { parallelism, restoreFrom });
    await eventually(() => sink.records.length).toBe(round * 5 + 6);
    restoreFrom = await running.stop();
  }
  expect(sorted(sink.records)).toEqual([-1, ...range(20)]);
});

test('a source hears of committed positions, of what was found later, and of its end', async () => {
  const calls = [];
  const ids = ['first'];
  const source = defineSource({
    discoverEvery: 5,
    splits: () => ids,
    *read(split, _, ctx) {
      calls.push(`read ${split} ${ctx.isDiscovered(split)}`);
      yield { records: [], position: { offset: 7 } };
    },
    committed: (split, { offset }) => void calls.push(`committed ${split} ${offset}`),
    close: (ctx) => void calls.push(`close ${ctx.signal.aborted}`),
  });
  const running = start((env) => env.source(source));
  await eventually(() => calls.length).toBe(2);
  ids.push('second');
  await eventually(() => calls.length).toBe(4);
  await running.stop();
  expect(calls).toEqual([
    'read first false',
    'committed first 7',
    'read second true',
    'committed second 7',
    'close true',
  ]);
});

test('a source that has nothing is asked less and less often', async () => {
  const asked = [];
  const source = defineSource({
    splits: () => ['empty'],
    *read() {
      while (asked.push(performance.now()) < 8) yield { records: [], position: 0 };
    },
  });
  await collect((env) => env.source(source));
  expect(asked.at(-1) - asked.at(-2)).toBeGreaterThan(50);
});

test.each([
  ['a set', () => new Set([1, 2])],
  ['a generator', () => [1, 2].values()],
  [
    'an async generator',
    async function* () {
      yield* [1, 2];
    },
  ],
  ['a function', () => () => [1, 2]],
])('env.from reads %s', async (_, items) => expect(await collect((env) => env.from(items()))).toEqual([1, 2]));

test('env.from does not skip records when its iterator cannot start again', async () => {
  const once = (async function* () {
    yield 1;
    await new Promise(() => {});
  })();
  const running = start((env) => env.from(once));
  await eventually(() => running.sink.records).toEqual([1]);
  await running.crash();
  await expect(running.done).rejects.toThrow('cannot be read again after a restart');
});

test('failingSource fails once after a checkpoint, and what it repeats is not committed twice', async () => {
  const source = failingSource(range(100), { failAfter: 30 });
  let seen = 0;
  const { job, sink } = collecting((env) =>
    env
      .source(source)
      .map((n) => (seen++, n))
      .keyBy((n) => n % 7)
      .reduce((a, b) => Math.max(a, b)),
  );
  expect(await runJob(job, { parallelism: 2 })).toMatchObject({ restarts: 1 });
  expect([source.hasFailed, seen > 100, sorted(sink.records)]).toEqual([true, true, range(100)]);
});

test('validatingSink ends an endless job when its check is met, and fails it when that throws', async () => {
  const run = (sink) => runJob(defineJob((env) => env.source(feed({ main: [1, 2] }).source).sink(sink)));
  const sink = validatingSink((records) => records.length === 2);
  await run(sink);
  expect(sink.records).toEqual([1, 2]);
  await expect(run(validatingSink((records) => records.length > 0 && expect.fail('too many')))).rejects.toThrow(
    'too many',
  );
});

test('records whose promises are already resolved starve neither timers nor checkpoints', async () => {
  const flood = async function* () {
    for (;;) yield 1;
  };
  const running = start((env) =>
    env
      .from(flood)
      .mapAsync(async (n) => n)
      .filter(() => false),
  );
  for (let times = 0; times < 3; times++) await running.checkpoint();
  expect(running.metrics()[0].recordsOut).toBeGreaterThan(0);
});
