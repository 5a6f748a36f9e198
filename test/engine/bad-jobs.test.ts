import { count, defineJob, defineSink, defineSource, globalWindow, session, sliding, sum, tumbling } from 'millrace';
import { runJob } from 'millrace/testing';
import { expect, test } from 'vitest';
import { byTime, failureOf } from './support.ts';

const one = (env, options) => env.from([{ id: 1, time: 1 }], options);
const keyed = (env) => one(env, byTime).keyBy('id');
const inProcess = (act) => (env) => keyed(env).process((ctx) => ({ element: () => act(ctx) }));

test.each([
  ['The job has no source', () => {}, false],
  ['The param "topic" is missing', (env) => env.params.string('topic')],
  ['input has no timestamps', (env) => one(env).keyBy('id').window(tumbling(10)).aggregate(count())],
  [
    'intervalJoin works in event time',
    (env) => keyed(env).intervalJoin(one(env).keyBy('id'), { lower: 0, upper: 1 }, () => 0),
  ],
  ['Two operators have the uid "x"', (env) => one(env).uid('x').map(String).uid('x')],
  ['The size of a window is 0 ms', (env) => keyed(env).window(tumbling(0))],
  ['The slide of a window is -1000 ms', (env) => keyed(env).window(sliding('1m', '-1s'))],
  ['The offset of a window is 10 ms', (env) => keyed(env).window(tumbling(10, { offset: 10 }))],
  ['"10 seconds", which is not a duration', (env) => keyed(env).window(session('10 seconds'))],
  ['The count of a window is 0', (env) => keyed(env).countWindow(0)],
  ['never fires by itself', (env) => keyed(env).window(globalWindow()).aggregate(count())],
  ['has no option "lateness"', (env) => keyed(env).window(tumbling(1), { lateness: 1 }).aggregate(count())],
  ['The function given to map is async', (env) => one(env).map(async (each) => each)],
  ['The function given to filter is async', (env) => one(env).filter(async () => true)],
  ['map was given string, not a function', (env) => one(env).map('id')],
  ['window needs a keyed stream', (env) => one(env).window(tumbling(1))],
  ['always has one subtask', (env) => one(env).setParallelism(2)],
  ['forward() joins "from"', (env) => one(env).forward().map(String).setParallelism(2)],
  [
    'Only one of the connected streams has a key',
    (env) =>
      keyed(env)
        .connect(one(env))
        .process(() => ({})),
  ],
  ['The other stream of join has no key', (env) => keyed(env).join(one(env), tumbling(1), () => 0)],
  ['does not come from its loop', (env) => one(env).iterate((loop) => ({ feedback: one(env), output: loop }))],
  [
    'both outOfOrderness and watermark',
    (env) => one(env, { eventTime: { ...byTime.eventTime, outOfOrderness: 1, watermark: () => 0 } }),
  ],
])('a graph is refused: %s', async (message, build, hasLine = true) => {
  const failure = await failureOf(build);
  expect(failure).toMatchObject({
    message: expect.stringContaining(message),
    fix: expect.any(String),
    retryable: false,
  });
  if (hasLine) expect(failure.stack[0]).toMatch(/bad-jobs\.test\.ts:\d+:\d+$/);
});

test('keyed state without keyBy is refused before any record is read', async () => {
  let read = false;
  const failure = await failureOf((env) => env.from(() => ((read = true), [])).process((ctx) => ctx.state.value('n')));
  expect([failure.message, failure.operator, read]).toEqual(['ctx.state needs a keyed stream.', 'process', false]);
  expect(failure.stack[0]).toContain('bad-jobs.test.ts');
});

test.each([
  [
    'from',
    'The timestamp of a record is undefined',
    (env) => one(env, { eventTime: { timestamp: (each) => each.tiem } }),
  ],
  [
    'from',
    'The timestamp of a record is NaN',
    (env) => one(env, { eventTime: { timestamp: () => new Date('never') } }),
  ],
  [
    'map',
    'The record is a Promise',
    (env) =>
      one(env)
        .map((each) => Promise.resolve(each))
        .print(),
  ],
  ['filter', 'The function is async', (env) => one(env).filter(() => Promise.resolve(false))],
  ['process', 'The "element" handler is async', (env) => keyed(env).process(() => ({ async element() {} }))],
  ['process', 'returned no "element" handler', (env) => keyed(env).process(() => ({}))],
  ['flatMap', 'returned a string', (env) => one(env).flatMap(() => 'text')],
  ['flatMap', 'returned a number', (env) => one(env).flatMap(() => 5)],
  [
    'map',
    'The field "on.click" of the record is a function',
    (env) =>
      one(env)
        .map(() => ({ on: { click() {} } }))
        .print(),
  ],
  [
    'map',
    'The field "set" of the record is an instance of WeakSet',
    (env) =>
      one(env)
        .map(() => ({ id: 1, set: new WeakSet() }))
        .keyBy('id')
        .sum('id'),
  ],
  ['sum', 'The key is undefined', (env) => one(env).keyBy('di').sum('id')],
  ['sum', 'cannot use the field "price"', (env) => one(env).union(one(env)).keyBy('id').sum('price')],
  [
    'window',
    'given to sum returned undefined',
    (env) =>
      keyed(env)
        .window(tumbling(1))
        .aggregate(sum((each) => each.price)),
  ],
  [
    'window',
    'add returned undefined',
    (env) =>
      keyed(env)
        .window(tumbling(1))
        .aggregate({ create: () => [], add() {}, result: String }),
  ],
  [
    'window',
    'The gap of a session is 0 ms',
    (env) =>
      keyed(env)
        .window(session(() => 0))
        .aggregate(count()),
  ],
  ['process', 'The state "late" is registered too late', inProcess((ctx) => ctx.state.value('late'))],
  ['process', 'The time of a timer is NaN', inProcess((ctx) => ctx.timers.eventTime(NaN))],
  ['process', 'there is no "timer" handler', inProcess((ctx) => ctx.timers.eventTime(1))],
  ['process', 'has a name that Prometheus does not allow', inProcess((ctx) => ctx.metrics.counter('a"b'))],
  ['process', 'where there is no current key', (env) => keyed(env).process((ctx) => ctx.state.value('n').get())],
  [
    'process',
    'The field "run" of the state is a function',
    (env) => keyed(env).process((ctx) => ((n) => ({ element: () => n.set({ run() {} }) }))(ctx.state.value('n'))),
  ],
  [
    'reduce',
    'of the state is a symbol',
    (env) =>
      one(env)
        .union(one(env))
        .keyBy('id')
        .reduce(() => ({ id: Symbol() })),
  ],
  [
    'from',
    'partitionCustom returned 9',
    (env) =>
      one(env)
        .partitionCustom(() => 9)
        .print(),
  ],
  [
    'source',
    'without an array of records',
    (env) => env.source(defineSource({ splits: () => ['a'], read: () => [[1]] })),
  ],
  ['source', 'not an array of strings', (env) => env.source(defineSource({ splits: () => [1], read: () => [] }))],
  ['sink', 'has no write function', (env) => one(env).sink(defineSink(() => ({})))],
])('"%s" fails at any parallelism: %s', async (operator, message, build) => {
  for (const parallelism of [1, 2]) {
    const failure = await failureOf(build, { parallelism });
    expect(failure).toMatchObject({
      operator,
      message: expect.stringContaining(message),
      fix: expect.any(String),
      retryable: false,
    });
    expect(failure.stack[0]).toContain('bad-jobs.test.ts');
  }
});

const boom = () => {
  throw new RangeError('boom');
};
test.each([
  [
    'thrower',
    (env) =>
      one(env)
        .flatMap((each, out) => out.collect(each))
        .map(boom)
        .name('thrower'),
  ],
  [
    'thrower',
    (env) =>
      one(env)
        .flatMap((each, out) => (out.collect(each), boom()))
        .name('thrower')
        .map(String),
  ],
  ['sink', (env) => one(env).sink(defineSink(() => ({ write: async () => boom() })))],
  ['sink', (env) => one(env).sink(defineSink(() => ({ write() {}, prepare: () => 1, commit: boom })))],
  ['process', (env) => one(env).process(() => ({ element() {}, close: boom }))],
])('a throw names the operator "%s" and the line (%#)', async (operator, build) => {
  const line = Number(
    /bad-jobs\.test\.ts:(\d+)/.exec(
      await Promise.resolve()
        .then(boom)
        .catch(({ stack }) => stack),
    )[1],
  );
  expect(await failureOf(build)).toMatchObject({
    operator,
    message: 'RangeError: boom',
    stack: expect.arrayContaining([expect.stringContaining(`bad-jobs.test.ts:${line}:`)]),
  });
});

test('a failing job restarts with a doubling back-off, until its attempts are used up', async () => {
  const [attempts, warnings] = [[], []];
  const job = defineJob((env) =>
    one(env).process((ctx) => ({ element: () => attempts.push(ctx.subtask.attempt) && boom() })),
  );
  const log = { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text.split('\n').at(-1)) };
  await expect(runJob(job, { restarts: 3, log })).rejects.toThrow('boom');
  expect(attempts).toEqual([0, 1, 2, 3]);
  expect(warnings).toEqual([0.005, 0.01, 0.02].map((seconds) => `Trying again in ${seconds} s.`));
});
