import { defineJob, defineSink, outputTag, registerClass } from 'millrace';
import { collectSink, runJob, startJob } from 'millrace/testing';
import { describe, expect, test, vi } from 'vitest';
import { buildGraph } from '../../runtime/api/build.ts';
import { collect, collecting, eventually, feed, range, sorted } from './support.ts';

const withSubtask = (stream) =>
  stream.process((ctx) => ({ element: (value, out) => out.collect([ctx.subtask.index, value]) }));
const planOf = async (build, parallelism = 2) => (await buildGraph(defineJob(build), { params: {}, parallelism })).plan;

describe.each([{ parallelism: 1 }, { parallelism: 3 }, { parallelism: 2, chaining: false }])('%o', (options) => {
  const run = async (build) => sorted(await collect(build, options));

  test('union, also of a stream with itself', async () => {
    expect(await run((env) => ((a) => a.union(a, env.from([3])))(env.from([1, 2])))).toEqual([1, 1, 2, 2, 3]);
  });

  test('co-map and co-flatMap', async () => {
    const both = (env) =>
      env
        .from([1, 2])
        .rebalance()
        .connect(env.from(['a']));
    expect(
      await run((env) =>
        both(env).map(
          (n) => n * 2,
          (text) => text.length,
        ),
      ),
    ).toEqual([1, 2, 4]);
    expect(
      await run((env) =>
        both(env).flatMap(
          (n) => [n, n],
          (_, out) => out.collect(0),
        ),
      ),
    ).toEqual([0, 1, 1, 2, 2]);
  });

  test('split sends a record to every branch that wants it', async () => {
    const branches = (env) => {
      const { even, small } = env.from(range(5)).split({ even: (n) => n % 2 === 0, small: (n) => n < 2 });
      return even.map((n) => `even ${n}`).union(small.map((n) => `small ${n}`));
    };
    expect(await run(branches)).toEqual(['even 0', 'even 2', 'even 4', 'small 0', 'small 1']);
  });

  test('side outputs, of which one has no reader', async () => {
    const [odd, unread] = [outputTag('odd'), outputTag('unread')];
    const sides = (env) =>
      env
        .from(range(4))
        .rebalance()
        .flatMap((n, out) => out.to(n % 2 ? odd : unread, { n }))
        .sideOutput(outputTag('odd'));
    expect(await run(sides)).toEqual([{ n: 1 }, { n: 3 }]);
  });

  test('null and undefined are records, and every kind of value passes a shuffle', async () => {
    class Point {
      x = 1;
    }
    registerClass(Point);
    const values = [
      null,
      undefined,
      -0,
      NaN,
      2n ** 70n,
      '\ud800',
      new Date(5),
      Uint8Array.of(1),
      new Map([[1, new Set([2])]]),
      new Point(),
    ];
    const passed = await collect(
      (env) =>
        env
          .from(values)
          .map((value) => value)
          .partitionCustom((_, count) => count - 1),
      options,
    );
    expect(passed).toStrictEqual(values);
  });

  test('a change in one branch, or after emitting, is seen by no other', async () => {
    const branches = (env) => {
      const reused = { list: [] };
      const emitted = env.from([1, 2]).map((n) => (reused.list.push(n), reused));
      emitted.map((each) => each.list.push('first'));
      const seen = emitted.project('list');
      emitted.map((each) => each.list.push('last'));
      return seen;
    };
    expect(await run(branches)).toEqual([{ list: [1, 2] }, { list: [1] }]);
  });

  test('keys compare by value', async () => {
    const keys = [1, '1', 0, -0, { a: 1, b: 2 }, { b: 2, a: 1 }, [1], new Date(1), new Date(1), null, NaN, NaN];
    const counts = (env) =>
      env
        .from(keys.map((key) => ({ key, n: 1 })))
        .keyBy('key')
        .sum('n')
        .filter(({ n }) => n === 2)
        .map(({ key }) => JSON.stringify(key));
    expect(await run(counts)).toEqual(sorted(['0', '{"a":1,"b":2}', '"1970-01-01T00:00:00.001Z"', 'null']));
  });

  test('minBy takes the first of a tie, or the last', async () => {
    const rows = [
      [5, 'x'],
      [3, 'y'],
      [3, 'z'],
    ];
    const last = async (reduce) => (await collect((env) => reduce(env.from(rows).keyBy(() => 0)), options)).at(-1);
    expect(await last((keyed) => keyed.min(0))).toEqual([3, 'x']);
    expect(await last((keyed) => keyed.minBy(0))).toEqual([3, 'y']);
    expect(await last((keyed) => keyed.minBy(0, { first: false }))).toEqual([3, 'z']);
  });

  const collatz = (numbers) =>
    numbers
      .map((n) => ({ start: n, n, steps: 0 }))
      .rebalance()
      .iterate((loop) => {
        const { feedback, output } = loop.keyBy('n').split({ feedback: ({ n }) => n > 1, output: ({ n }) => n === 1 });
        const next = ({ start, n, steps }) => ({ start, n: n % 2 ? 3 * n + 1 : n / 2, steps: steps + 1 });
        return { feedback: feedback.mapAsync(next), output: output.map(({ start, steps }) => [start, steps]) };
      });
  const stepsOf = (n) => (n === 1 ? 0 : 1 + stepsOf(n % 2 ? 3 * n + 1 : n / 2));

  test('iterate ends when the loop is empty', async () => {
    expect(await run((env) => collatz(env.from(range(40, 1))))).toEqual(range(40, 1).map((n) => [n, stepsOf(n)]));
  });

  test('records in a loop survive a crash and a rescale', async () => {
    const log = feed({ main: range(200, 1) }, { batch: 20 });
    const { job, sink } = collecting((env) => collatz(env.source(log.source)));
    const first = startJob(job, options);
    await first.checkpoint();
    await first.crash();
    const restoreFrom = await first.stop();
    expect(sink.records.length).toBeLessThan(200);
    log.end();
    await runJob(job, { parallelism: 2, restoreFrom });
    expect(sorted(sink.records)).toEqual(range(200, 1).map((n) => [n, stepsOf(n)]));
  });
});

describe('partitionings', () => {
  const dealt = async (deal, count = 6) => {
    const pairs = await collect((env) => withSubtask(deal(env.from(range(count)))), { parallelism: 3 });
    return range(3).map((subtask) => pairs.filter(([index]) => index === subtask).map(([, value]) => value));
  };

  test.each([
    ['none, after one subtask', (stream) => stream, [range(6), [], []]],
    [
      'rebalance',
      (stream) => stream.rebalance(),
      [
        [0, 3],
        [1, 4],
        [2, 5],
      ],
    ],
    [
      'rescale',
      (stream) => stream.rescale(),
      [
        [0, 3],
        [1, 4],
        [2, 5],
      ],
    ],
    ['global', (stream) => stream.global(), [range(6), [], []]],
    ['broadcast', (stream) => stream.broadcast(), [range(6), range(6), range(6)]],
    [
      'partitionCustom',
      (stream) => stream.partitionCustom((n, count) => count - 1 - (n >> 1)),
      [
        [4, 5],
        [2, 3],
        [0, 1],
      ],
    ],
    [
      'forward',
      (stream) =>
        stream
          .rebalance()
          .map((n) => n)
          .forward(),
      [
        [0, 3],
        [1, 4],
        [2, 5],
      ],
    ],
  ])('%s', async (_, deal, expected) => expect(await dealt(deal)).toEqual(expected));

  test('shuffle reaches every subtask, and loses nothing', async () => {
    const hands = await dealt((stream) => stream.shuffle(), 300);
    expect(hands.map(({ length }) => length > 0)).toEqual([true, true, true]);
    expect(sorted(hands.flat())).toEqual(range(300));
  });

  test.each([
    [
      2,
      4,
      [
        [0, 0],
        [1, 0],
        [2, 1],
        [3, 1],
      ],
    ],
    [
      4,
      2,
      [
        [0, 0],
        [0, 1],
        [1, 2],
        [1, 3],
      ],
    ],
  ])('rescale from %i to %i keeps to neighbours', async (from, to, expected) => {
    const pairs = await collect((env) => {
      const senders = withSubtask(env.from(range(16)).rebalance()).setParallelism(from);
      return withSubtask(senders.rescale())
        .setParallelism(to)
        .map(([receiver, [sender]]) => `${receiver} ${sender}`);
    });
    expect([...new Set(pairs)].sort()).toEqual(expected.map((pair) => pair.join(' ')));
  });
});

test('chaining controls, names and parallelism show in the plan', async () => {
  const same = (n) => n;
  const plan = await planOf((env) => {
    const steps = env
      .source(feed().source)
      .map(same)
      .name('a')
      .map(same)
      .startNewChain()
      .map(same)
      .map(same)
      .disableChaining();
    steps.map(same).map(same).setParallelism(1).uid('one').print();
  });
  expect(
    plan.map(({ name, chain, parallelism, inputs }) => `${name} ${chain} ${parallelism} ${inputs[0]?.partitioning}`),
  ).toEqual([
    'feed 0 2 undefined',
    'a 0 2 forward',
    'map 1 2 forward',
    'map-2 1 2 forward',
    'map-3 2 2 forward',
    'map-4 3 2 forward',
    'one 4 1 rebalance',
    'print 5 2 rebalance',
  ]);
});

test('print writes strings as they are, and all else as JSON', async () => {
  const written = [];
  const spy = vi.spyOn(process.stdout, 'write').mockImplementation((text) => written.push(text));
  await runJob(defineJob((env) => env.from(['plain', { n: 1n }, null]).print('p'))).finally(() => spy.mockRestore());
  expect(written.join('')).toBe('p> plain\np> {"n":1}\np> null\n');
});

test('params are parsed, and have fallbacks', async () => {
  const read = ({ params }) => [
    params.string('s'),
    params.number('n'),
    params.boolean('b'),
    params.duration('d'),
    params.duration('none', '1s'),
  ];
  expect(await collect((env) => env.from(read(env)), { params: { s: '', n: '1e3', b: 'TRUE', d: '1m30s' } })).toEqual([
    '',
    1000,
    true,
    90_000,
    1000,
  ]);
});

test('a sink that does not finish its write holds the source back', async () => {
  let read = 0;
  let release;
  const stalled = new Promise((resolve) => (release = resolve));
  const endless = function* () {
    while (read < 1e6) yield read++;
  };
  const written = collectSink();
  const job = defineJob((env) => {
    const numbers = env.from(endless).rebalance();
    numbers.sink(defineSink(() => ({ write: () => stalled })));
    numbers.filter((n) => n % 1000 === 0).sink(written);
  });
  const running = startJob(job, { parallelism: 2 });
  await eventually(
    () => running.metrics().find(({ operator }) => operator === 'from')?.backpressuredSeconds,
  ).toBeGreaterThan(0.3);
  expect(read).toBeLessThan(50_000);
  release();
  await running.done;
  expect(written.records).toHaveLength(1000);
});
