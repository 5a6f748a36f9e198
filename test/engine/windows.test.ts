import {
  average,
  continuousTrigger,
  count,
  countEvictor,
  countTrigger,
  deltaEvictor,
  deltaTrigger,
  eventTimeTrigger,
  globalWindow,
  max,
  min,
  outputTag,
  processingTimeTrigger,
  purging,
  session,
  sliding,
  sum,
  timeEvictor,
  tumbling,
} from 'millrace';
import { operatorHarness, runJob } from 'millrace/testing';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Slicing } from '../../runtime/operators/windows/assigners.ts';
import { hashKey } from '../../runtime/codec/key.ts';
import { byTime, collect, collecting, range, sorted } from './support.ts';

const listed = (windows) =>
  windows.process((values, out, { window }) => out.collect(`${window.start}..${window.end}: ${values}`));

/** A script is records (a number is its own timestamp), `W n` for a watermark and `T n` for the clock. Results follow what caused them. */
async function play(build, script, { restoring = false, ...options } = {}) {
  const harness = await operatorHarness((input) => build(input.keyBy(() => 'k')), options);
  onTestFinished(harness.close);
  const story = [];
  for (const step of script) {
    if (typeof step === 'number') await harness.push(step, step);
    else await harness[step[0] === 'W' ? 'watermark' : 'setTime'](Number(step.slice(2)));
    story.push(...harness.take().map((result) => `${step} > ${result}`));
    if (restoring) await harness.restore(await harness.snapshot(), { parallelism: 1 + (story.length % 2) });
  }
  return story;
}

const processing = { time: 'processing' };
const gap = (a, b) => Math.abs(a - b);
describe.each([{}, { restoring: true }])('%o', (options) => {
  test.each([
    ['a session does not close early', session(10), {}, [0, 'W 8', 10, 'W 18', 'W 19'], ['W 19 > 0..20: 0,10']],
    [
      'a session that has fired does not merge',
      session(10),
      {},
      [0, 'W 9', 10, 'W 19'],
      ['W 9 > 0..10: 0', 'W 19 > 10..20: 10'],
    ],
    ['a window that has fired stays shut', tumbling(10), {}, [1, 'W 9', 2, 'W 99'], ['W 9 > 0..10: 1']],
    [
      'tumbling in processing time',
      tumbling(10, processing),
      {},
      [1, 'T 8', 2, 'W 99', 'T 9', 'T 10', 3, 'T 50'],
      ['T 9 > 0..10: 1,2', 'T 50 > 10..20: 3'],
    ],
    [
      'sliding in processing time',
      sliding(10, 5, processing),
      {},
      [1, 'T 5', 2, 'T 50'],
      ['T 5 > -5..5: 1', 'T 50 > 0..10: 1,2', 'T 50 > 5..15: 2'],
    ],
    ['sessions in processing time', session(10, processing), {}, [1, 'T 8', 2, 'T 16', 'T 17'], ['T 17 > 0..18: 1,2']],
    [
      'a count trigger replaces the end',
      tumbling(10),
      { trigger: countTrigger(2) },
      [1, 2, 3, 4, 5, 'W 9', 6],
      ['2 > 0..10: 1,2', '4 > 0..10: 1,2,3,4'],
    ],
    [
      'purging',
      tumbling(10),
      { trigger: purging(eventTimeTrigger()), allowedLateness: 5 },
      [1, 'W 9', 2, 'W 14', 3],
      ['W 9 > 0..10: 1', '2 > 0..10: 2'],
    ],
    [
      'a continuous trigger',
      tumbling(10),
      { trigger: continuousTrigger(4) },
      [1, 'W 4', 6, 'W 8', 'W 99'],
      ['W 4 > 0..10: 1', 'W 8 > 0..10: 1,6', 'W 99 > 0..10: 1,6'],
    ],
    [
      'early results by the clock',
      tumbling(1000),
      { trigger: continuousTrigger(4, processing) },
      [1, 'T 4', 2, 'T 8'],
      ['T 4 > 0..1000: 1', 'T 8 > 0..1000: 1,2'],
    ],
    ['a processing-time trigger', tumbling(10), { trigger: processingTimeTrigger() }, [1, 'T 9'], ['T 9 > 0..10: 1']],
    ['counts of merged sessions add up', session(5), { trigger: countTrigger(3) }, [0, 8, 4], ['4 > 0..13: 0,8,4']],
    [
      'a merged session fires only at its new end',
      session(5),
      { trigger: eventTimeTrigger() },
      [0, 3, 'W 4', 'W 7'],
      ['W 7 > 0..8: 0,3'],
    ],
    [
      'a delta trigger and evictor',
      globalWindow(),
      { trigger: deltaTrigger(4, gap), evictor: deltaEvictor(3, gap) },
      [1, 4, 6, 9, 11],
      ['6 > -Infinity..Infinity: 4,6', '11 > -Infinity..Infinity: 9,11'],
    ],
    ['a time evictor', tumbling(10), { evictor: timeEvictor(4) }, [1, 8, 4, 5, 'W 9'], ['W 9 > 0..10: 8,5']],
    [
      'evicting afterwards',
      tumbling(10),
      { trigger: countTrigger(2), evictor: countEvictor(1, { after: true }) },
      [1, 2, 3, 4],
      ['2 > 0..10: 1,2', '4 > 0..10: 2,3,4'],
    ],
  ])('%s', async (_, assigner, windowOptions, script, expected) => {
    expect(await play((keyed) => listed(keyed.window(assigner, windowOptions)), script, options)).toEqual(expected);
  });
});

test('a window starts at or before its record, and ends after it', () => {
  const check = (time, size, offset) => {
    const end = new Slicing(tumbling(size, { offset: offset % size })).lastEnd(time);
    return end - size <= time && time < end && (end - (offset % size)) % size === 0;
  };
  fc.assert(fc.property(fc.integer({ min: -(2 ** 45), max: 2 ** 45 }), fc.integer({ min: 1 }), fc.integer(), check), {
    seed: 3,
    numRuns: 2000,
  });
});

test('a reducer that changes its first argument counts right in overlapping windows', async () => {
  const input = [2, 3, 4].map((time) => ({ time, n: 1 }));
  const add = (a, b) => Object.assign(a, { n: a.n + b.n });
  const counts = await collect((env) =>
    env
      .from(input, byTime)
      .keyBy(() => 0)
      .window(sliding(10, 5))
      .reduce(add),
  );
  expect(counts.map(({ n }) => n)).toEqual([3, 3]);
});

test.each([1, 3])('the built-in aggregators, at parallelism %i', async (parallelism) => {
  const input = [1e16, 0.1, -1e16, 0.2, 0.3].map((value, time) => ({ time, value }));
  const value = (each) => each.value;
  const all = (env) => {
    const windows = env
      .from(input, byTime)
      .rebalance()
      .map((each) => each)
      .windowAll(tumbling(10));
    const results = Object.entries({ count, sum, min, max, average }).map(([name, make]) =>
      windows.aggregate(make(value), (result) => [name, result]),
    );
    return results[0].union(...results.slice(1));
  };
  expect(Object.fromEntries(await collect(all, { parallelism }))).toEqual({
    count: 5,
    sum: expect.closeTo(0.6, 15),
    min: -1e16,
    max: 1e16,
    average: expect.closeTo(0.12, 15),
  });
});

test('an aggregator without merge works in sessions, in the order of arrival', async () => {
  const joined = { create: () => '', add: (text, n) => `${text}${n}`, result: (text) => text };
  expect(await play((keyed) => keyed.window(session(5)).aggregate(joined), [8, 0, 4, 'W 99'])).toEqual(['W 99 > 804']);
});

test('late records count one by one, whether or not they were combined', async () => {
  const late = outputTag('late');
  for (const lateOutput of [undefined, late]) {
    const harness = await operatorHarness(
      (input) =>
        input
          .keyBy(() => 0)
          .window(tumbling(10), { lateOutput })
          .aggregate(count()),
      { sideOutputs: [late] },
    );
    await harness.watermark(9);
    for (const time of [1, 2, 2, 10]) await harness.push(time, time);
    await harness.watermark(19);
    expect(harness.take()).toEqual([1]);
    expect(harness.metrics().find(({ operator }) => operator === 'window').lateRecords).toBe(3);
    expect(harness.sideOutput(late)).toEqual(lateOutput ? [1, 2, 2] : []);
    await harness.close();
  }
});

test.each([
  ['a count window', (keyed) => keyed.countWindow(3), [3, 3], 1],
  ['a processing-time window', (keyed) => keyed.window(tumbling('100000d', processing)), [], 7],
  ['a processing-time session', (keyed) => keyed.window(session('1d', processing)), [], 7],
])('what the end of the input leaves in %s is counted', async (_, window, results, discarded) => {
  const { job, sink } = collecting((env) => window(env.from(range(7)).keyBy(() => 0)).aggregate(count()));
  const { metrics } = await runJob(job);
  expect([sink.records, metrics.find(({ operator }) => operator === 'window').discardedRecords]).toEqual([
    results,
    discarded,
  ]);
});

test('an exclusive bound of an interval join moves inward', async () => {
  const times = (env, list) =>
    env
      .from(
        list.map((time) => ({ time })),
        byTime,
      )
      .keyBy(() => 0);
  const join = (env) =>
    times(env, [5]).intervalJoin(
      times(env, range(11)),
      { lower: -2, upper: 2, lowerExclusive: true },
      (_, right) => right.time,
    );
  expect(sorted(await collect(join))).toEqual([4, 5, 6, 7]);
});

test('a long sliding window costs a few merges for each result, not one for each slice', async () => {
  let merges = 0;
  const counting = { create: () => 0, add: (n) => n + 1, merge: (a, b) => (merges++, a + b), result: (n) => n };
  const input = range(5000).map((second) => ({ time: second * 1000 }));
  const counts = await collect((env) =>
    env
      .from(input, byTime)
      .keyBy(() => 0)
      .window(sliding('1h', '1s'))
      .aggregate(counting),
  );
  expect(counts).toEqual(range(5000 + 3599).map((at) => Math.min(at + 1, 3600, 5000 + 3599 - at)));
  expect(merges).toBeLessThan(4 * counts.length);
});

test('more keys than the combiner holds give the same counts', async () => {
  const input = range(60_000).map((n) => ({ key: n < 30_000 ? n : n % 10, time: 0 }));
  const counts = await collect((env) => env.from(input, byTime).keyBy('key').window(tumbling(10)).aggregate(count()), {
    parallelism: 2,
  });
  expect([counts.length, counts.filter((n) => n === 3001).length, counts.filter((n) => n === 1).length]).toEqual([
    30_000, 10, 29_990,
  ]);
});

test('keys with one hash are combined apart', async () => {
  const keys = [[true], ['true'], hashKey([true])];
  expect(hashKey(keys[1])).toBe(keys[2]);
  const input = [2, 0, 1, 0, 2, 2].map((at, n) => ({ key: keys[at], time: 10 * (n % 2) }));
  const counts = await collect((env) =>
    env
      .from([...input, ...input], { eventTime: { timestamp: ({ time }) => time, outOfOrderness: 100 } })
      .keyBy('key')
      .window(tumbling(10))
      .aggregate(count(), (n, { key, window }) => [window.start, key, n]),
  );
  expect(counts).toHaveLength(4);
  expect(counts).toEqual(
    expect.arrayContaining([
      [0, keys[1], 2],
      [0, keys[2], 4],
      [10, keys[0], 4],
      [10, keys[2], 2],
    ]),
  );
});
