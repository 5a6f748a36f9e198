import { count, defineJob, tumbling } from 'millrace';
import { collectSink, runJob, startJob } from 'millrace/testing';
import { expect, test } from 'vitest';
import { byTime, feed } from './support.ts';

/** Runs `before` on one record, then `after` from its savepoint on another, and gives what `after` emits. */
async function upgrade(before, after, options) {
  const record = { key: 'k', a: 1, b: 10, time: 0 };
  const log = feed({ main: [record] });
  const sink = collectSink();
  const jobOf = (build) =>
    defineJob((env) => [build(env.source(log.source, byTime))].flat().forEach((stream) => stream.sink(sink)));
  const first = startJob(jobOf(before));
  await log.taken();
  const restoreFrom = await first.stop();
  sink.records.length = 0;
  log.add('main', record);
  log.end();
  await runJob(jobOf(after), { restoreFrom, ...options });
  return sink.records.toSorted((x, y) => x - y);
}

const summed = (input, field) => input.keyBy('key').sum(field);
const total = (input, field) => summed(input, field).map((each) => each[field]);
const windowed = (input, size) => input.keyBy('key').window(tumbling(size)).aggregate(count()).uid('windows');

test.each([
  [
    'a stateless step is added',
    (input) => total(input, 'a'),
    (input) =>
      total(
        input.filter(() => true).map((each) => each),
        'a',
      ),
    [2],
  ],
  [
    'a stateless step is removed',
    (input) => total(input.project('key', 'a').rebalance(), 'a'),
    (input) => total(input, 'a'),
    [2],
  ],
  [
    'a process function without state is added',
    (input) => total(input, 'a'),
    (input) =>
      total(
        input.process(() => ({ element: (each, out) => out.collect(each) })),
        'a',
      ),
    [2],
  ],
  [
    'a step before two like operators changes',
    (input) => [total(input, 'a'), total(input, 'b')],
    (input) => ((same) => [total(same, 'a'), total(same, 'b')])(input.filter(() => true)),
    [2, 20],
  ],
  [
    'an operator of another kind is added',
    (input) => total(input, 'a'),
    (input) => [windowed(input, 10), total(input, 'a')],
    [1, 2],
  ],
  [
    'operators with uids swap places',
    (input) =>
      ['a', 'b'].map((field) =>
        summed(input, field)
          .uid(field)
          .map((each) => each[field]),
      ),
    (input) =>
      ['b', 'a'].map((field) =>
        summed(input, field)
          .uid(field)
          .map((each) => each[field]),
      ),
    [2, 20],
  ],
])('state keeps its owner when %s', async (_, before, after, expected) =>
  expect(await upgrade(before, after)).toEqual(expected),
);

test.each([
  [
    'two operators swap places',
    (input) => [total(input, 'a'), total(input, 'b')],
    (input) => [total(input, 'b'), total(input, 'a')],
    /not clear which operator owns/,
  ],
  [
    'two swap places and a step is added',
    (input) => [total(input, 'a'), total(input, 'b')],
    (input) => ((same) => [total(same, 'b'), total(same, 'a')])(input.filter(() => true)),
    /not clear which/,
  ],
  [
    'one is put before another of its kind',
    (input) => total(input, 'a'),
    (input) => [total(input, 'b'), total(input, 'a')],
    /not clear which/,
  ],
  [
    'the first of two is removed',
    (input) => [total(input, 'a'), total(input, 'b')],
    (input) => total(input, 'b'),
    /not clear which/,
  ],
  [
    'an operator is removed',
    (input) => windowed(input, 10),
    (input) => input.map(({ a }) => a),
    /state for "windows" \(id "windows"\), which no operator/,
  ],
  [
    'a window changes its size',
    (input) => windowed(input, 10),
    (input) => windowed(input, 20),
    /is for count\(\) over event-time windows of 10 ms.* now has .* 20 ms/,
  ],
])('a restore is refused when %s', (_, before, after, message) =>
  expect(upgrade(before, after)).rejects.toThrow(message),
);

test('the ids in a refusal mend it', async () => {
  const before = (input) => [total(input, 'a'), total(input, 'b')];
  const { failure } = await upgrade(before, (input) => [total(input, 'b'), total(input, 'a')]).catch((error) => error);
  const [a, b] = [...failure.fix.matchAll(/\.uid\("(.+?)"\)/g)].map(([, id]) => id);
  const after = (input) => [
    summed(input, 'b')
      .uid(b)
      .map((each) => each.b),
    summed(input, 'a')
      .uid(a)
      .map((each) => each.a),
  ];
  expect(await upgrade(before, after)).toEqual([2, 20]);
});

test('allowNonRestoredState drops state that has no owner or no longer fits, and keeps the rest', async () => {
  const before = (input) => [windowed(input, 10), total(input, 'a')];
  expect(await upgrade(before, (input) => total(input, 'a'), { allowNonRestoredState: true })).toEqual([2]);
  expect(
    await upgrade(before, (input) => [windowed(input, 20), total(input, 'a')], { allowNonRestoredState: true }),
  ).toEqual([1, 2]);
});
