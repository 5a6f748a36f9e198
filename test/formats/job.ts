// Uses every kind of state and of value. The snapshots beside it were written by this job: change it only in ways
// that a user's job could change too. Several operators have no uid, so that the ids that they get stay fixed as well.
import {
  average,
  count,
  countEvictor,
  countTrigger,
  defineJob,
  defineSink,
  defineSource,
  registerClass,
  session,
  sliding,
  tumbling,
} from 'millrace';

class Money {
  constructor(cents) {
    this.cents = cents;
  }
}
registerClass(Money);

export const VALUES = [
  null,
  undefined,
  true,
  false,
  5,
  -70_000,
  0.5,
  -0,
  NaN,
  2n ** 70n,
  'short',
  'é'.repeat(40),
  'żółw \ud800',
  new Date(7),
  Uint8Array.of(1, 2),
  Buffer.of(3),
  new Map([[1, new Set(['a'])]]),
  { nested: [{ a: 1 }] },
  { 7: 'spelt out' },
  new Money(250),
];
const KEYS = ['a', 1.5, [true, { at: new Date(1) }]];
const FILLER_KEYS = 400;

/** While `writing`, the job stays in the middle of everything. `emit` gets the results once it is restored. */
export function everyKindOfState({ writing, emit, onBatch }) {
  const source = defineSource({
    name: 'rounds',
    splits: () => ['ended', 'open'],
    *read(split, from = { round: 0 }) {
      if (split === 'ended') return yield { records: [], position: 'the end' };
      for (let { round } = from; round < 3;) {
        const moves = !writing || onBatch(round);
        const records = moves
          ? KEYS.map((key, at) => ({ key, round, value: 10 * round + at, time: 4 * round + at }))
          : [];
        yield { records, position: { round: (round += Number(moves)) } };
      }
    },
  });
  const sink = defineSink((ctx) => {
    const opened = ctx.operatorState.list('opened');
    if (writing) opened.add('before');
    for (const item of writing ? [] : opened.get()) emit('sink list', item);
    return {
      write: (records) => records.forEach(([name, value]) => writing || emit(name, value)),
      prepare: (id, { last }) => (writing && last ? { prepared: ctx.subtask.index } : undefined),
      commit: (transaction) => void (writing || emit('transaction', transaction)),
    };
  });

  return defineJob((env) => {
    const input = env.source(source, { eventTime: { timestamp: ({ time }) => time, outOfOrderness: 2 } });
    const keyed = input.keyBy('key');
    const first = input.filter(({ key }) => key === 'a');
    const one = first.keyBy('key');
    const span = (result, { window }) => [window.start, window.end, result];
    const values = (records, out) => out.collect(records.map(({ value }) => value));
    const results = {
      states: keyed.process((ctx) => {
        const value = ctx.state.value('value', { version: 2 });
        const list = ctx.state.list('list', { ttl: '100000d' });
        const map = ctx.state.map('map', { ttl: '100000d' });
        const reducing = ctx.state.reducing('reducing', (a, b) => a + b, { ttl: '100000d' });
        const aggregating = ctx.state.aggregating(
          'aggregating',
          average((n) => n),
        );
        return {
          element(record) {
            if (record.round === 0 && ctx.key === 'a') {
              value.set(VALUES);
              ctx.timers.processingTime(writing ? Date.now() + 60_000 : 0);
            }
            for (const state of [list, reducing, aggregating]) state.add(record.value);
            map.set({ round: record.round }, record.value);
            if (writing) ctx.timers.eventTime(100 + record.round);
          },
          timer(time, out, domain) {
            if (domain === 'processing') emit('values', value.get());
            else if (time === 101) out.collect([ctx.key, list.get(), [...map], reducing.get(), aggregating.get()]);
          },
        };
      }),
      // Enough keys for a chain of blocks, with a key removed in the second.
      chain: first
        .flatMap(({ round }) =>
          (round === 1 ? [0, 1] : Array.from({ length: FILLER_KEYS }, (_, key) => key)).map((key) => ({ key, round })),
        )
        .keyBy('key')
        .process((ctx) => {
          const rounds = ctx.state.list('rounds');
          return {
            element({ key, round }, out) {
              if (round === 1 && key === 0) return rounds.clear();
              rounds.add(`round ${round}`);
              if (round === 2 && rounds.get().join() !== 'round 0,round 2') out.collect([key, rounds.get()]);
            },
          };
        })
        .uid('chain'),
      lists: first.connect(first.broadcast()).process((ctx) => {
        const [split, union] = ['split', 'union'].map((redistribute) =>
          ctx.operatorState.list(redistribute, { redistribute }),
        );
        const rules = ctx.broadcastState('rules');
        if (!writing && ctx.subtask.index === 0) emit('operator lists', [union.get(), [...rules]]);
        for (const item of writing ? [] : split.get()) emit('split list', item);
        return {
          first: ({ round }) => [split, union].forEach((list) => writing && list.add(round)),
          second: ({ round }) => void rules.set([round], round),
        };
      }),
      rolling: one.sum('value').map(({ value }) => value),
      tumbling: one.window(tumbling(100)).aggregate(count(), span),
      ranked: one
        .window(sliding(200, 100))
        .maxBy('value')
        .uid('ranked')
        .map(({ value }) => value),
      buffered: one
        .window(sliding(200, 100, { offset: 50 }))
        .process(values)
        .uid('buffered'),
      session: one
        .window(session(5), { allowedLateness: 1 })
        .aggregate(
          average(({ value }) => value),
          span,
        )
        .uid('session'),
      evicting: one
        .window(tumbling(100), { trigger: countTrigger(3), evictor: countEvictor(2) })
        .process(values)
        .uid('evicting'),
      coGroup: one.coGroup(one, tumbling(100), (lefts, rights, out) => out.collect([lefts.length, rights.length])),
      interval: one.intervalJoin(one, { lower: 5, upper: 50 }, (left, right) => [left.round, right.round]),
      inFlight: first.mapAsync(({ round }) => (writing ? new Promise(() => {}) : round), { timeout: '1h' }),
      loop: first
        .map(({ round }) => round)
        .iterate((loop) => ({ feedback: loop.filter(() => writing), output: loop.filter(() => !writing) })),
    };
    const [head, ...rest] = Object.entries(results).map(([name, stream]) => stream.map((value) => [name, value]));
    head
      .union(...rest)
      .sink(sink)
      .uid('sink');
  });
}
