// Random jobs, each step with its own naive model. A model maps a list of records and watermarks to another, by the
// plainest reading of Flink's rules, and shares no code with the engine.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { outputTag, session, sliding } from 'millrace';

export const KEYS = ['a', 'b', 1, '1', null, ['x', 1]];
const idOf = (key) => JSON.stringify(key);
const record = (key, value, time) => ({ key, value, time });
const stamped = (key, value, timestamp) => ({ record: record(key, value, 0), timestamp });
const perRecord = (expand) => (events) => events.flatMap((event) => (event.record ? expand(event) : [event]));

export function randomInput(random) {
  let now = random.between(-30, 0);
  let watermark = -Infinity;
  return Array.from({ length: random.between(0, 120) }, () => {
    now += random.below(4);
    const punctuation =
      random.chance(0.3) && now - 8 > watermark ? { watermark: (watermark = now - random.below(8)) } : {};
    return {
      ...record(random.pick(KEYS), random.between(-5, 20), now - random.below(random.chance(0.15) ? 40 : 6)),
      ...punctuation,
    };
  });
}

export const eventsOf = (input) => [
  ...input.flatMap(({ watermark, ...fields }) => [
    { record: fields, timestamp: fields.time },
    ...(watermark === undefined ? [] : [{ watermark }]),
  ]),
  { watermark: Infinity },
];

/** Several change their input or reuse their output, which must never show. */
export function randomStateless(random) {
  const n = random.between(2, 4);
  const reused = {};
  return random.pick([
    {
      name: 'map in place',
      apply: (stream) => stream.map((each) => Object.assign(each, { value: each.value + n })),
      model: perRecord((event) => [{ ...event, record: { ...event.record, value: event.record.value + n } }]),
    },
    {
      name: 'filter',
      apply: (stream) => stream.filter(({ value }) => value % n !== 0),
      model: perRecord((event) => (event.record.value % n !== 0 ? [event] : [])),
    },
    {
      name: 'flatMap from one object',
      apply: (stream) =>
        stream.flatMap(({ key, value, time }, out) => {
          for (const sign of [1, -2]) out.collect(Object.assign(reused, record(key, value * sign, time)));
        }),
      model: perRecord((event) =>
        [1, -2].map((sign) => ({ ...event, record: { ...event.record, value: event.record.value * sign } })),
      ),
    },
    {
      name: 'mapAsync',
      // The slow calls are often unfinished at a checkpoint.
      apply: (stream) => stream.mapAsync((each) => (n === 2 ? setImmediate(each) : sleep(2, each)), { capacity: n }),
      model: (events) => events,
    },
    { name: 'project', apply: (stream) => stream.project('key', 'value', 'time'), model: (events) => events },
    {
      name: 'a branch that spoils its records',
      apply: (stream) => (stream.map((each) => Object.assign(each, { key: 'spoilt', value: NaN })), stream),
      model: (events) => events,
    },
  ]);
}

const total = (values) => values.reduce((sum, { value }) => sum + value, 0);
/** It depends on the order of the values. */
const mix = (hash, value) => (hash * 31 + value) % 10_007;

const FORMS = {
  merging: {
    apply: (windows) =>
      windows.aggregate(
        {
          create: () => ({ values: [] }),
          add: (acc, each) => (acc.values.push(each), acc),
          merge: (into, other) => (into.values.length === 0 ? other : (into.values.push(...other.values), into)),
          result: ({ values }) => values,
        },
        (values, { key, window }) => record(key, total(values.splice(0)), window.start),
      ),
    model: (values, start) => record(values[0].key, total(values), start),
  },
  process: {
    apply: (windows) => windows.process((values, out, { key }) => out.collect(record(key, total(values.splice(0)), 0))),
    model: (values) => record(values[0].key, total(values), 0),
  },
  reduce: {
    ordered: true,
    apply: (windows) => windows.reduce((a, b) => Object.assign(a, { value: mix(a.value, b.value) })),
    model: (values) => ({ ...values[0], value: values.map(({ value }) => value).reduce(mix) }),
  },
  sum: {
    ordered: true,
    apply: (windows) => windows.sum('value'),
    model: (values) => ({ ...values[0], value: total(values) }),
  },
  min: {
    ordered: true,
    apply: (windows) => windows.min('value'),
    model: (values) => ({ ...values[0], value: Math.min(...values.map(({ value }) => value)) }),
  },
  maxBy: {
    ordered: true,
    apply: (windows) => windows.maxBy('value'),
    model: (values) => values.reduce((best, each) => (each.value > best.value ? each : best)),
  },
};

function windowModel({ size, slide, offset, gap, lateness, form }, late) {
  return (events) => {
    const out = [];
    let open = [];
    let watermark = -Infinity;
    const fire = ({ start, end, values }) => out.push({ record: form.model(values, start), timestamp: end - 1 });
    const add = (window) => {
      if (window.end - 1 + lateness <= watermark) return false;
      open = [...open.filter((other) => !window.replaces.includes(other)), window];
      if (window.end - 1 <= watermark) fire(window);
      return true;
    };
    for (const { record: each, timestamp, ...event } of events) {
      if (!each) {
        const ending = open.filter(({ end }) => end - 1 > watermark && end - 1 <= event.watermark);
        ending.sort((a, b) => a.end - b.end).forEach(fire);
        watermark = event.watermark;
        open = open.filter(({ end }) => end - 1 + lateness > watermark);
        out.push(event);
        continue;
      }
      const own = open.filter(({ id }) => id === idOf(each.key));
      const windowOf = (start, end, replaces) => ({
        id: idOf(each.key),
        start,
        end,
        replaces,
        values: [...replaces.flatMap(({ values }) => values), each],
      });
      const windows = [];
      if (gap) {
        const touched = own.filter(({ start, end }) => start <= timestamp + gap && timestamp <= end);
        windows.push(
          windowOf(
            Math.min(timestamp, ...touched.map(({ start }) => start)),
            Math.max(timestamp + gap, ...touched.map(({ end }) => end)),
            touched,
          ),
        );
      }
      for (let start = timestamp - size + 1; !gap && start <= timestamp; start++) {
        if ((start - offset) % slide === 0)
          windows.push(
            windowOf(
              start + 0,
              start + size,
              own.filter((other) => other.start === start),
            ),
          );
      }
      if (!windows.map(add).includes(true) && timestamp + lateness <= watermark) late.push(each);
    }
    return out;
  };
}

function randomWindow(random, first) {
  const slide = random.pick([1, 2, 3, 5, 8]);
  const shape = random.pick([
    { size: slide, slide },
    { size: random.between(1, 20), slide },
    { size: random.between(40, 70), slide: random.pick([1, 2]) },
    { gap: random.between(1, 9) },
  ]);
  // The order in which sessions merge, and in which one record fires several windows again, is not promised.
  const [formName, form] = random.pick(
    Object.entries(FORMS).filter(([, { ordered }]) => !ordered || (first && !shape.gap)),
  );
  const lateness = first ? random.pick([0, 0, random.between(1, 12)]) : 0;
  const config = { ...shape, offset: random.below(shape.slide ?? 1), lateness, form };
  const lateOutput = random.chance(0.4) ? outputTag('late') : undefined;
  const late = [];
  return {
    name: `${formName} over ${JSON.stringify({ ...config, form: undefined })}`,
    // Whether a record that is behind the watermark is late downstream depends on the other subtasks.
    isFinal: lateness > 0 || shape.gap !== undefined,
    shape,
    late,
    lateOutput,
    model: windowModel(config, late),
    apply(stream) {
      const assigner = shape.gap ? session(shape.gap) : sliding(shape.size, shape.slide, { offset: config.offset });
      return form.apply(stream.keyBy('key').window(assigner, { allowedLateness: lateness, lateOutput }));
    },
  };
}

const rolling = {
  name: 'rolling reduce',
  isFinal: true,
  apply: (stream) =>
    stream.keyBy(({ key }) => key).reduce((a, b) => Object.assign(a, { value: mix(a.value, b.value) })),
  model(events) {
    const results = new Map();
    return perRecord(({ record: each, timestamp }) => {
      const before = results.get(idOf(each.key));
      results.set(idOf(each.key), before ? { ...before, value: mix(before.value, each.value) } : each);
      return [{ record: results.get(idOf(each.key)), timestamp }];
    })(events);
  },
};

/** Buffers each value in a map and a list, changed in place, until a timer at its time. */
const sorter = {
  name: 'process with timers',
  isFinal: true,
  apply: (stream) =>
    stream.keyBy('key').process((ctx) => {
      const byTime = ctx.state.map('byTime');
      const emitted = ctx.state.list('emitted');
      return {
        element({ value }) {
          if (!byTime.has(ctx.timestamp)) byTime.set(ctx.timestamp, []);
          byTime.get(ctx.timestamp).push(value);
          ctx.timers.eventTime(ctx.timestamp);
        },
        timer(time, out) {
          emitted.get().push(...byTime.get(time));
          byTime.delete(time);
          out.collect(record(ctx.key, emitted.get().reduce(mix), 0));
        },
      };
    }),
  model(events) {
    let waiting = [];
    const emitted = new Map();
    return events.flatMap((event) => {
      if (event.record) return waiting.push(event) && [];
      const due = waiting
        .filter(({ timestamp }) => timestamp <= event.watermark)
        .sort((a, b) => a.timestamp - b.timestamp);
      waiting = waiting.filter((each) => !due.includes(each));
      const results = new Map();
      for (const { record: each, timestamp } of due) {
        emitted.set(idOf(each.key), [...(emitted.get(idOf(each.key)) ?? []), each.value]);
        results.set(
          `${timestamp} ${idOf(each.key)}`,
          stamped(each.key, emitted.get(idOf(each.key)).reduce(mix), timestamp),
        );
      }
      return [...results.values(), event];
    });
  },
};

/**
 * A result of the first window that is exactly one gap after another joins its session only if the watermark has not
 * fired that yet, which depends on the other subtasks. Such a job has one right answer only at parallelism 1.
 */
export function racesInParallel(steps) {
  const [first, second] = steps.flatMap(({ shape }) => shape ?? []);
  return second?.gap !== undefined && second.gap % first.slide === 0;
}

export function randomSteps(random) {
  const stateless = () => Array.from({ length: random.below(3) }, () => randomStateless(random));
  const first = random.chance(0.75) ? randomWindow(random, true) : random.pick([rolling, sorter]);
  const second = !first.isFinal && random.chance(0.5) ? [randomWindow(random, false), ...stateless()] : [];
  return [...stateless(), first, ...stateless(), ...second];
}
