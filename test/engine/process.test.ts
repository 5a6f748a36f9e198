import { count, defineJob, outputTag } from 'millrace';
import { operatorHarness, runJob, startJob } from 'millrace/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findSnapshot } from '../../runtime/checkpoints/locate.ts';
import { collect, collecting, eventually, feed, range, sorted } from './support.ts';

async function harness(build, options) {
  const made = await operatorHarness(build, options);
  onTestFinished(made.close);
  return made;
}

/** Runs each pushed `[key, action]` on the states that `register` gives, and emits what the action returns. */
async function stateHarness(register, options) {
  const actions = [];
  const made = await harness(
    (input) =>
      input
        .keyBy(([key]) => key)
        .process((ctx) => {
          const states = register(ctx.state);
          return { element: ([, action], out) => out.collect(actions[action](states)) };
        })
        .uid('states'),
    options,
  );
  const on = async (key, action) => {
    await made.push([key, actions.push(action) - 1]);
    return made.take()[0];
  };
  return { ...made, on };
}

async function keyGroupsIn(url) {
  const { snapshot } = await findSnapshot({ url });
  return snapshot.operators.flatMap(({ subtasks }) => subtasks.flatMap(({ groups = {} }) => Object.keys(groups)));
}

const everyKind = (options) => (state) => ({
  value: state.value('value', options),
  list: state.list('list', options),
  map: state.map('map', options),
  reducing: state.reducing('reducing', (a, b) => a + b, options),
  aggregating: state.aggregating('aggregating', count(), options),
});
const write =
  (n) =>
  ({ value, list, map, reducing, aggregating }) => {
    value.set({ n });
    list.add(n);
    map.set([n], n);
    reducing.add(n);
    aggregating.add(n);
  };
const read = ({ value, list, map, reducing, aggregating }) => [
  value.get(),
  list.get(),
  [...map],
  reducing.get(),
  aggregating.get(),
];
const NOTHING = [undefined, [], [], undefined, undefined];

describe.each(['memory', 'disk'])('keyed state on %s', (stateBackend) => {
  const other = stateBackend === 'disk' ? 'memory' : 'disk';

  test('every kind is kept for each key, through a restore into the other backend, until it is cleared', async () => {
    const { on, snapshot, restore } = await stateHarness(everyKind(), { stateBackend });
    await on('a', write(1));
    await on('a', write(2));
    await restore(await snapshot(), { stateBackend: other, parallelism: 3 });
    expect(await on('a', read)).toEqual([
      { n: 2 },
      [1, 2],
      [
        [[1], 1],
        [[2], 2],
      ],
      3,
      2,
    ]);
    expect(await on('b', read)).toEqual(NOTHING);
    await on('a', (states) => Object.values(states).forEach((state) => state.clear()));
    expect(await keyGroupsIn(await snapshot())).toEqual([]);
  });

  test('a change in place is saved without set, and a shared object is not shared between keys', async () => {
    const shared = { n: 0 };
    const { on, snapshot, restore } = await stateHarness(everyKind(), { stateBackend });
    for (const key of ['a', 'b'])
      await on(key, ({ value, map }) => (value.set(shared), map.set('k', shared), undefined));
    await snapshot();
    await on('a', ({ value, list, map }) => (value.get().n++, list.get().push('pushed'), (map.get('k').n += 5)));
    await restore(await snapshot());
    expect((await on('a', read)).slice(0, 3)).toEqual([{ n: 1 }, ['pushed'], [['k', { n: 5 }]]]);
    expect((await on('b', read)).slice(0, 3)).toEqual([{ n: 0 }, [], [['k', { n: 0 }]]]);
  });

  test('a TTL counts from the last write, for each item of a list or map', async () => {
    const { on, setTime, snapshot, restore } = await stateHarness(everyKind({ ttl: 100 }), { stateBackend });
    await on('a', write(1));
    await setTime(60);
    await on('a', write(2));
    await restore(await snapshot());
    await setTime(99);
    expect((await on('a', read))[1]).toEqual([1, 2]);
    await setTime(100);
    expect(await on('a', read)).toEqual([{ n: 2 }, [2], [[[2], 2]], 3, 2]);
    await setTime(160);
    expect(await on('a', read)).toEqual(NOTHING);
  });

  test('a TTL frees keys that are never read again, even one that an upgrade adds', async () => {
    const options = {};
    const { on, setTime, snapshot, restore } = await stateHarness(everyKind(options), {
      stateBackend,
    });
    await on('old', write(1));
    options.ttl = 100;
    await restore(await snapshot());
    await on('new', write(1));
    expect(await keyGroupsIn(await snapshot())).toHaveLength(2);
    await setTime(120);
    expect(await keyGroupsIn(await snapshot())).toEqual([]);
  });

  test('timers of both kinds survive a rescale, and fire once without a new record', async () => {
    const { push, take, snapshot, restore, watermark, setTime } = await harness(
      (input) =>
        input
          .keyBy((n) => n)
          .process((ctx) => ({
            element() {
              for (const time of [50, 50, 70]) ctx.timers.processingTime(time);
              ctx.timers.deleteProcessingTime(70);
              ctx.timers.eventTime(9);
            },
            timer: (time, out, domain) => out.collect(`${ctx.key} ${domain} ${time} ${ctx.timestamp}`),
          })),
      { stateBackend, parallelism: 2 },
    );
    for (const key of range(100)) await push(key);
    await restore(await snapshot(), { parallelism: 3 });
    await setTime(49);
    expect(take()).toEqual([]);
    await setTime(100);
    expect(sorted(take())).toEqual(range(100).map((key) => `${key} processing 50 NaN`));
    await watermark(9);
    expect(sorted(take())).toEqual(range(100).map((key) => `${key} event 9 9`));
    expect(await keyGroupsIn(await snapshot())).toEqual([]);
  });
});

describe('a state that changes its shape', () => {
  const upgraded = async (register, options) => {
    const first = await stateHarness((state) => ({ list: state.list('list'), value: state.value('value') }));
    await first.on('a', ({ list, value }) => (list.add(1), value.set(2)));
    return stateHarness(register, { restoreFrom: await first.snapshot(), ...options });
  };
  const migrate = (old, from) => ({ old, from });

  test('is migrated once, whatever the order of registering', async () => {
    let options = { version: 3, migrate };
    const { on, snapshot, restore } = await upgraded((state) => ({
      added: state.map('added'),
      value: state.value('value', options),
      list: state.list('list', options),
    }));
    options = { version: 3 };
    await restore(await snapshot());
    expect(await on('a', ({ list, value }) => [list.get(), value.get()])).toEqual([
      [{ old: 1, from: 1 }],
      { old: 2, from: 1 },
    ]);
  });

  test.each([
    [
      (state) => [state.list('list'), state.value('value', { version: 2 })],
      /stored with version 1, but the job has version 2[^]*Add migrate/,
    ],
    [(state) => [state.map('list'), state.value('value')], /"list" was stored as list state, but is now map state/],
    [(state) => [state.list('list')], /holds the state "value", which the operator no longer registers/],
  ])('is refused without a way to read it (%#)', (register, message) =>
    expect(upgraded(register)).rejects.toThrow(message),
  );

  test('is dropped on request', async () => {
    const { on } = await upgraded((state) => ({ value: state.value('value') }), { allowNonRestoredState: true });
    expect(await on('a', ({ value }) => value.get())).toBe(2);
  });
});

test.each([
  [
    'split',
    2,
    [
      ['a', 'b', 'c'],
      ['d', 'e'],
    ],
  ],
  ['split', 3, [['a', 'b'], ['c', 'd'], ['e']]],
  ['union', 2, [[...'abcde'], [...'abcde']]],
])('%s operator state restored at parallelism %i', async (redistribute, parallelism, expected) => {
  const restored = [];
  const { push, snapshot, restore } = await harness(
    (input) =>
      input
        .partitionCustom((letter) => Number(letter > 'c'))
        .process((ctx) => {
          const list = ctx.operatorState.list('letters', { redistribute });
          restored[ctx.subtask.index] = [...list.get()];
          return { element: (letter) => list.add(letter) };
        }),
    { parallelism: 2 },
  );
  for (const letter of 'abcde') await push(letter);
  await restore(await snapshot(), { parallelism });
  expect(restored).toEqual(expected);
});

describe('broadcast state', () => {
  const priced = (write) => (orders, prices) =>
    orders
      .keyBy('item')
      .connect(prices.broadcast())
      .process((ctx) => {
        const seen = ctx.state.value('seen');
        return {
          first({ item }, out) {
            if (write) ctx.broadcastState('prices').clear();
            seen.set((seen.get() ?? 0) + 1);
            out.collect(seen.get() * ctx.broadcastState('prices').get(item));
          },
          second: ([item, price]) => void ctx.broadcastState('prices').set(item, price),
        };
      });

  test('reaches every subtask, new ones too', async () => {
    const { push, pushSecond, take, snapshot, restore } = await harness(priced(false), { parallelism: 2 });
    for (const item of range(6)) await pushSecond([item, item + 1]);
    for (const item of range(6)) await push({ item });
    await restore(await snapshot(), { parallelism: 4 });
    for (const item of range(6)) await push({ item });
    expect(take()).toEqual([1, 2, 3, 4, 5, 6, 2, 4, 6, 8, 10, 12]);
  });

  test('cannot be changed by the other input', async () => {
    await expect((await harness(priced(true))).push({ item: 1 })).rejects.toThrow(
      'changed outside the handler of the broadcast input',
    );
  });
});

test('the watermark and snapshot handlers may emit, and a delay holds the watermark back', async () => {
  const seen = outputTag('seen');
  const { push, watermark, snapshot, output, sideOutput } = await harness(
    (input) =>
      input
        .process(
          () => {
            let held = [];
            const release = (_, out) => held.splice(0).forEach((value) => out.collectAt(value, 7));
            return { element: (value) => void (held = [...held, value]), watermark: release, snapshot: release };
          },
          { watermarkDelay: 3 },
        )
        .process(() => ({ element: (value, out) => out.collect(value), watermark: (time, out) => out.to(seen, time) })),
    { sideOutputs: [seen] },
  );
  await push('a');
  await watermark(10);
  await push('b');
  expect(output).toEqual([{ value: 'a', timestamp: 7 }]);
  await snapshot();
  expect(output.map(({ value }) => value)).toEqual(['a', 'b']);
  expect(sideOutput(seen)).toEqual([7]);
});

test('an async set-up runs once for each subtask, and close once after it, with metrics in between', async () => {
  const calls = [];
  const job = defineJob((env) =>
    env
      .from(range(4))
      .rebalance()
      .process(async (ctx) => {
        await new Promise(setImmediate);
        const { index, parallelism, attempt } = ctx.subtask;
        calls.push(`open ${index}/${parallelism} ${attempt} ${ctx.params.string('who')}`);
        const [seen, last, sizes] = [
          ctx.metrics.counter('seen'),
          ctx.metrics.gauge('last'),
          ctx.metrics.histogram('sizes', { buckets: [1] }),
        ];
        return {
          element: (n) => (seen.inc(), last.set(n), sizes.observe(n)),
          close: async () => calls.push(`close ${index}`),
        };
      }),
  );
  const { metrics } = await runJob(job, { parallelism: 2, params: { who: 'me' } });
  expect(calls.toSorted()).toEqual(['close 0', 'close 1', 'open 0/2 0 me', 'open 1/2 0 me']);
  expect(metrics.find(({ operator, subtask }) => operator === 'process' && subtask === 1)).toMatchObject({
    recordsIn: 2,
    recordsOut: 0,
    user: [
      { name: 'seen', value: 2 },
      { name: 'last', value: 3 },
      { name: 'sizes', counts: [1, 1], sum: 4 },
    ],
  });
});

test('a processing-time timer fires by the real clock', async () => {
  const log = feed({ main: ['a'] });
  const { job, sink } = collecting((env) =>
    env
      .source(log.source)
      .keyBy((key) => key)
      .process((ctx) => ({
        element: () => ctx.timers.processingTime(ctx.now() + 30),
        timer: (time, out) => out.collect(Date.now() >= time),
      })),
  );
  const running = startJob(job);
  await eventually(() => sink.records).toEqual([true]);
  await running.cancel();
});

test('processing-time timers that are pending at the end are counted, not fired', async () => {
  const { job, sink } = collecting((env) =>
    env
      .from([1, 2])
      .keyBy((n) => n)
      .process((ctx) => ({
        element: () => ctx.timers.processingTime(ctx.now() + 1e7),
        timer: (_, out) => out.collect(0),
      })),
  );
  const { metrics } = await runJob(job);
  expect([sink.records, metrics.find(({ operator }) => operator === 'process').discardedRecords]).toEqual([[], 2]);
});

test('queryable state answers by key, from whichever subtask holds it', async () => {
  const log = feed({ main: range(20).map((n) => ({ key: [n % 10], n })) });
  const job = defineJob((env) => {
    const keyed = env.source(log.source).keyBy('key');
    keyed.sum('n').keyBy('key').asQueryableState('sums');
    keyed.process((ctx) => {
      const all = ctx.state.list('all', { queryable: true });
      ctx.state.value('private');
      return { element: ({ n }) => all.add(n) };
    });
  });
  const running = startJob(job, { parallelism: 3 });
  await log.taken();
  await running.checkpoint();
  for (const n of range(10)) expect(await running.queryState('sums', [n])).toEqual({ key: [n], n: 2 * n + 10 });
  expect(await running.queryState('all', [3])).toEqual([3, 13]);
  expect(await running.queryState('all', 3)).toBeUndefined();
  await expect(running.queryState('private', [3])).rejects.toThrow('no queryable state named "private"');
  await running.cancel();
});

describe('mapAsync', () => {
  const gated = () => {
    const gates = new Map();
    const call = (n, { signal }) => new Promise((resolve) => gates.set(n, { signal, open: () => resolve(n * 10) }));
    return { gates, call };
  };

  test.each([
    [true, [], [10, 20, 30]],
    [false, [20], [10, 30]],
  ])('ordered: %s; no result passes a watermark', async (ordered, early, late) => {
    const { gates, call } = gated();
    const { push, watermark, take, advanceTime } = await harness((input) => input.mapAsync(call, { ordered }));
    await push(1);
    await push(2);
    await watermark(5);
    await push(3);
    for (const n of [3, 2]) gates.get(n).open();
    await advanceTime(0);
    expect(take()).toEqual(early);
    gates.get(1).open();
    await advanceTime(0);
    expect(take()).toEqual(late);
  });

  test('requests in flight are aborted at the end, and made again after a restore, with their timestamps', async () => {
    const { gates, call } = gated();
    const { push, output, snapshot, restore, advanceTime } = await harness((input) => input.mapAsync(call));
    await push(1, 11);
    await push(2, 12);
    const before = gates.get(1);
    await restore(await snapshot(), { parallelism: 2 });
    expect(before.signal.aborted).toBe(true);
    for (const gate of gates.values()) gate.open();
    await advanceTime(0);
    expect(sorted(output)).toEqual([
      { value: 10, timestamp: 11 },
      { value: 20, timestamp: 12 },
    ]);
  });

  test.each([true, false])('ordered: %s; watermarks keep their places among restored requests', async (ordered) => {
    let answering = false;
    const { push, watermark, take, snapshot, restore, advanceTime } = await harness((input) =>
      input
        .mapAsync((n) => (answering ? n : new Promise(() => {})), { ordered })
        .process((ctx) => ({ element: (n, out) => out.collect([n, ctx.watermark]) })),
    );
    await push(1, 1);
    await watermark(5);
    await push(2, 2);
    await watermark(9);
    // Twice, since a restored watermark must be stored again.
    await restore(await snapshot());
    const saved = await snapshot();
    answering = true;
    await restore(saved);
    await watermark(7);
    await push(3, 3);
    await advanceTime(0);
    expect(take()).toEqual([
      [1, -Infinity],
      [2, 5],
      [3, 9],
    ]);
  });

  test('never has more calls in flight than its capacity', async () => {
    let [now, most] = [0, 0];
    const call = async (n) => {
      most = Math.max(most, ++now);
      await new Promise((resolve) => setTimeout(resolve, n % 3));
      return now-- && n;
    };
    expect(await collect((env) => env.from(range(60)).mapAsync(call, { capacity: 7 }))).toEqual(range(60));
    expect(most).toBe(7);
  });

  test('retries, times out and aborts', async () => {
    const signals = [];
    const call = (n, { attempt, signal }) => {
      if (n === 'slow') return new Promise(() => signals.push(signal));
      if (attempt < n) throw new Error(`attempt ${attempt}`);
      return attempt;
    };
    const run = (input, more) =>
      collect((env) => env.from(input).mapAsync(call, { timeout: 5, retry: { attempts: 3, backoff: 1 }, ...more }));
    expect(await run([3, 'slow', 1], { onTimeout: () => 'gave up' })).toEqual([3, 'gave up', 1]);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true]);
    await expect(run([4])).rejects.toThrow('Operator "mapAsync" failed: attempt 3');
    await expect(run([2], { retry: { attempts: 3, when: () => false } })).rejects.toThrow('attempt 1');
    await expect(run(['slow'])).rejects.toThrow('took longer than 5 ms');
  });
});
