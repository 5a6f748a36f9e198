// The jobs that bench/engine measures, as a user would write them. The param `job` picks one.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { count, defineJob, defineSink, defineSource, session, sliding, tumbling } from 'millrace';

const BATCH = 1000;
const spread = (n) => Math.imul(n ^ (n >>> 15), 0x9e3779b1) >>> 1;
/** The same clock in every process. */
const nowMs = () => Number(process.hrtime.bigint()) / 1e6;
const say = (fields) => console.log(JSON.stringify(fields));
const splitsOf = (count) => () => Array.from({ length: count }, (_, split) => String(split));

function numbered(total, make, splits = 2) {
  return defineSource({
    splits: splitsOf(splits),
    *read(split, from = Number(split) * BATCH) {
      for (let first = from; first < total; first += splits * BATCH) {
        const records = [];
        for (let n = first; n < Math.min(total, first + BATCH); n++) records.push(make(n));
        yield { records, position: first + splits * BATCH };
      }
    },
  });
}

/** Gives each record when it is due, or as soon after as it can, and stamps it with when it was due. */
function paced(rate, seconds, make, splits = 2) {
  const gapMs = (1000 * splits) / rate;
  return defineSource({
    splits: splitsOf(splits),
    async *read(split, from = 0) {
      const began = nowMs() - from * gapMs;
      for (let next = from; next * gapMs < seconds * 1000;) {
        const due = Math.min(next + BATCH, Math.floor((nowMs() - began) / gapMs));
        const records = [];
        for (; next < due; next++) records.push(make(next * splits + Number(split), began + next * gapMs));
        if (records.length > 0) yield { records, position: next };
        await (records.length === BATCH ? nextTurn() : sleep(Math.max(1, gapMs)));
      }
    },
  });
}

const tally = defineSink(() => {
  let results = 0;
  return { write: (records) => void (results += records.length), close: () => say({ results }) };
});

function running(keyed, emit = (total) => total.n % 100 === 0) {
  return keyed
    .process((ctx) => {
      const state = ctx.state.value('total');
      return {
        element(record, out) {
          const total = state.get() ?? { n: 0, sum: 0 };
          total.n++;
          total.sum += record.amount;
          state.set(total);
          if (emit(total)) out.collect(record);
        },
      };
    })
    .uid('totals');
}

const textsOf = (letters) => Array.from({ length: 64 }, (_, n) => `${n} ${letters}`.repeat(40).slice(0, 300));
const [ASCII, WIDE] = [textsOf('plain text'), textsOf('żółw 流 текст')];
const SHAPES = Array.from(
  { length: 30 },
  (_, n) => new Function('key', 'amount', 'name', `return { key, amount, field${n}: name, at${n % 7}: 1 }`),
);
const keyOf = (n) => spread(n) % 10_000;
const RECORDS = {
  plain: (n) => ({ key: keyOf(n), amount: n & 1023, name: 'name', at: 1 }),
  shapes: (n) => SHAPES[spread(n + 1) % 30](keyOf(n), n & 1023, 'name'),
  flat: (n) => ({ key: keyOf(n), amount: n & 1023, name: 'name', age: 30, city: 'city', zip: 1, tag: 'a', rank: 2 }),
  nested: (n) => ({
    key: keyOf(n),
    amount: n & 1023,
    user:
      n & 1
        ? { name: 'name', age: 30, address: n & 2 ? { city: 'city', zip: 1 } : { city: 'city' } }
        : { name: 'name' },
    tags: n & 4 ? ['a', 'b'] : undefined,
  }),
  ascii: (n) => ({ key: keyOf(n), amount: n & 1023, text: ASCII[n & 63] }),
  wide: (n) => ({ key: keyOf(n), amount: n & 1023, text: WIDE[n & 63] }),
  skewed: (n) => ({ key: spread(n + 1) % 10 === 0 ? keyOf(n) : 0, amount: n & 1023, name: 'name', at: 1 }),
};

const JOBS = {
  shuffle(env, { number, string }) {
    let stream = env.source(numbered(number('records'), RECORDS[string('kind', 'plain')]));
    for (let step = 0; step < number('steps', 0); step++) {
      stream =
        step % 2
          ? stream.filter(({ amount }) => amount >= 0)
          : stream.map(({ key, amount, name, at }) => ({ key, amount: amount + 1, name, at }));
    }
    running(stream.keyBy('key')).sink(tally);
  },

  latency(env, { number }) {
    const source = paced(number('rate'), number('seconds'), (n, due) => ({ key: keyOf(n), amount: 1, due }));
    const timing = defineSink(() => {
      const began = nowMs();
      // In tenths of a millisecond.
      const histogram = {};
      return {
        write(records) {
          const now = nowMs();
          if (now - began < number('warmUpMs')) return;
          for (const { due } of records)
            histogram[Math.ceil((now - due) * 10)] = (histogram[Math.ceil((now - due) * 10)] ?? 0) + 1;
        },
        close: () => say(histogram),
      };
    });
    running(env.source(source).keyBy('key'), () => true).sink(timing);
  },

  stalled(env) {
    running(env.source(numbered(Infinity, RECORDS.plain)).keyBy('key'), () => true).sink(
      defineSink(() => ({ write: () => new Promise(() => {}) })),
    );
  },

  idle(env) {
    const source = defineSource({
      splits: splitsOf(2),
      *read() {
        for (;;) yield { records: [], position: 0 };
      },
    });
    running(env.source(source).keyBy('key')).sink(tally);
  },

  /** Keys never come back, so memory is flat only if windows, timers and TTL let go of them. */
  soak(env, { number }) {
    const source = paced(number('rate'), Infinity, (n, time) => ({ key: n >> 3, time: Math.floor(time) }));
    const keyed = env
      .source(source, { eventTime: { timestamp: ({ time }) => time, outOfOrderness: '1s' } })
      .keyBy('key');
    const remembered = keyed.process((ctx) => {
      const seen = ctx.state.list('seen', { ttl: '10s' });
      return {
        element({ time }) {
          seen.add(time);
          ctx.timers.eventTime(time + 5000);
        },
        timer: (_, out) => out.collect(seen.get().length),
      };
    });
    remembered
      .union(keyed.window(sliding('10s', '2s')).aggregate(count()), keyed.window(session('3s')).aggregate(count()))
      .sink(tally);
  },

  wide(env, { number }) {
    running(env.source(paced(number('rate'), Infinity, RECORDS.plain, 4)).keyBy('key')).sink(tally);
  },

  manyKeys(env, { number }) {
    const source = numbered(number('keys'), (n) => ({ key: n, time: 0 }));
    env
      .source(source, { eventTime: { timestamp: ({ time }) => time } })
      .keyBy('key')
      .window(tumbling('1h'))
      .aggregate(count())
      .sink(tally);
  },

  /** Ten keys, each with a record every tenth of a second. */
  longWindow(env, { number }) {
    const source = numbered(number('records'), (n) => ({ key: n % 10, time: n * 10 }));
    env
      .source(source, { eventTime: { timestamp: ({ time }) => time, maxDrift: '10m' } })
      .keyBy('key')
      .window(sliding('1h', '1s'))
      .aggregate(count())
      .sink(tally);
  },

  /** Builds `keys` keys, and then does what the file `orders` says: `wait`, `touch N` (once) or `run`. */
  keys(env, { number, string }) {
    const keys = number('keys');
    const source = defineSource({
      splits: splitsOf(2),
      async *read(split, { next = Number(split) * BATCH, touched = false } = {}) {
        const { readFileSync } = await import('node:fs');
        const batch = (keyAt) => {
          const records = [];
          for (let n = next; n < next + BATCH; n++) records.push({ key: keyAt(n), amount: n & 1023 });
          return { records, position: { next: (next += 2 * BATCH), touched } };
        };
        while (next < keys) yield batch((n) => n);
        for (;;) {
          const [order, amount] = readFileSync(string('orders'), 'utf8').split(' ');
          const touches = order === 'touch' && !touched;
          touched ||= touches;
          const batches = touches ? Number(amount) / 2 / BATCH : order === 'run' ? 50 : 0;
          for (let left = batches; left > 0; left--)
            yield batch((n) => spread(n) % (order === 'run' ? Number(amount) : keys));
          if (batches === 0) yield { records: [], position: { next, touched } };
        }
      },
    });
    const gaps = defineSink((ctx) => {
      const pauses = ctx.metrics.histogram('pause_ms', {
        buckets: Array.from({ length: 200 }, (_, at) => 5 * (at + 1)),
      });
      let last = nowMs();
      return { write: () => pauses.observe(-last + (last = nowMs())) };
    });
    running(env.source(source).keyBy('key'), ({ sum }) => sum % 16 === 0)
      .sink(gaps)
      .name('gaps');
  },

  large(env, { number }) {
    const size = number('bytes');
    env
      .source(numbered(number('keys') * 2, (n) => ({ key: n % number('keys') })))
      .keyBy('key')
      .process((ctx) => {
        const state = ctx.state.value('text');
        return {
          element({ key }, out) {
            const text = String(key).padEnd(size, 'x');
            if (state.get() === undefined) state.set(text);
            else if (state.get() === text) out.collect(key);
          },
        };
      })
      .sink(tally);
  },

  ticking(env) {
    const stamps = defineSink(() => ({ write: () => say({ at: nowMs() }) }));
    running(env.source(paced(200, Infinity, RECORDS.plain)).keyBy('key'), () => true).sink(stamps);
  },
};

export default defineJob((env) => JOBS[env.params.string('job')](env, env.params));
