// Builds the job of a stream case. The README beside this file describes the cases.
import { defineJob, outputTag, session, sliding, tumbling } from 'millrace';
import { collectSink } from 'millrace/testing';

const showWatermark = (time) => (Number.isFinite(time) ? time : String(time));
const plus = (a, b) => Object.assign(a, { value: a.value + b.value, time: Math.max(a.time, b.time) });
const row = ({ key, value, time }) => ({ key, value, time });
const bounds = (window) => (Number.isFinite(window.end) ? window : {});
const countAndSum = {
  create: () => ({ count: 0, sum: 0 }),
  add: (acc, { value }) => Object.assign(acc, { count: acc.count + 1, sum: acc.sum + value }),
  merge: (into, other) => Object.assign(into, { count: into.count + other.count, sum: into.sum + other.sum }),
  result: (acc) => acc,
};

function assignerOf({ type, size, slide, offset, gap }) {
  if (type === 'session') return session(gap ?? ((event) => event.gap));
  return type === 'tumbling' ? tumbling(size, { offset }) : sliding(size, slide, { offset });
}

function timers(onTimer = {}) {
  return (ctx) => {
    const seen = ctx.state.value('seen');
    const call = (on, script, out) => {
      for (const time of script?.set ?? []) ctx.timers.eventTime(time);
      for (const time of script?.delete ?? []) ctx.timers.deleteEventTime(time);
      out.collect({ key: ctx.key, on, time: ctx.timestamp, watermark: showWatermark(ctx.watermark), seen: seen.get() });
    };
    return {
      element(event, out) {
        seen.set((seen.get() ?? 0) + 1);
        call('element', event, out);
      },
      timer: (time, out) => call('timer', onTimer[time], out),
    };
  };
}

/** `read(env, records, eventTime)` makes a source. The sinks hold the rows once the job has run. */
export function jobOf({ job, input, right }, read = (env, records, eventTime) => env.from(records, { eventTime })) {
  const sinks = { expected: collectSink(), late: collectSink() };
  const late = outputTag('late');
  const valuesOf = (events) => {
    const values = events.map(({ value }) => value);
    return job.window?.type === 'session' ? values.sort((a, b) => a - b) : values;
  };
  const record = (rows, sink) =>
    rows
      .process((ctx) => ({
        element(fields, out) {
          const timestamp = Number.isFinite(ctx.timestamp) ? { timestamp: ctx.timestamp } : {};
          out.collect({
            ...fields,
            ...timestamp,
            ...(job.showWatermark && { watermark: showWatermark(ctx.watermark) }),
          });
        },
      }))
      .sink(sink);
  const apply = (windows, form) => {
    let results;
    if (form === 'aggregate')
      results = windows.aggregate(countAndSum, (total, { key, window }) => ({ key, ...bounds(window), ...total }));
    else if (form === 'process') {
      results = windows.process((events, out, { key, window }) =>
        out.collect({ key, ...bounds(window), values: valuesOf(events) }),
      );
    } else results = form === 'reduce' ? windows.reduce(plus) : windows[form]('value');
    if (job.lateOutput) record(results.sideOutput(late).map(row), sinks.late);
    return form === 'aggregate' || form === 'process' ? results : results.map(row);
  };
  const timeWindow = (stream, window, form) => {
    const options = { allowedLateness: job.allowedLateness, lateOutput: job.lateOutput ? late : undefined };
    return apply(
      job.all ? stream.windowAll(assignerOf(window), options) : stream.keyBy('key').window(assignerOf(window), options),
      form,
    );
  };
  const pair = (left, other) => ({ key: left.key, left: left.value, right: other.value });

  const build = (env) => {
    const source = (records) =>
      read(env, records, { timestamp: (event) => event.time, watermark: (event) => event.watermark });
    const events = source(input);
    const keyed = events.keyBy('key');
    const kinds = {
      window: () => timeWindow(events, job.window, job.form),
      countWindow: () =>
        apply(job.all ? events.countWindowAll(job.size, job.slide) : keyed.countWindow(job.size, job.slide), job.form),
      rolling: () => apply(keyed, job.form),
      timers: () => keyed.process(timers(job.onTimer)),
      chained: () => timeWindow(keyed.window(assignerOf(job.window)).reduce(plus), job.then, 'aggregate'),
      join: () => keyed.join(source(right).keyBy('key'), assignerOf(job.window), pair),
      intervalJoin: () => keyed.intervalJoin(source(right).keyBy('key'), { lower: job.lower, upper: job.upper }, pair),
      coGroup: () =>
        keyed.coGroup(source(right).keyBy('key'), assignerOf(job.window), (lefts, rights, out, { key }) =>
          out.collect({ key, lefts: valuesOf(lefts), rights: valuesOf(rights) }),
        ),
    };
    record(kinds[job.kind](), sinks.expected);
  };
  return { job: defineJob(build), sinks };
}

/** Puts rows in an order that is the same wherever the case allows it to differ. */
export function normalised(rows, compare) {
  const canonical = (fields) => JSON.stringify(Object.entries(fields).sort());
  const order = {
    'per-key': ({ key }) => `${key}`,
    'per-window': ({ key, timestamp }) => `${key} ${timestamp}`,
    multiset: canonical,
  }[compare];
  return rows.toSorted((a, b) => order(a).localeCompare(order(b)));
}
