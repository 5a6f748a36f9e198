import { defineJob, defineSource } from 'millrace';
import { collectSink, runJob } from 'millrace/testing';
import { expect } from 'vitest';

export const range = (count, first = 0) => Array.from({ length: count }, (_, at) => first + at);
export const sorted = (values) =>
  values
    .map((value) => [JSON.stringify(value), value])
    .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }))
    .map(([, value]) => value);
export const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 5 });
export const byTime = { eventTime: { timestamp: (each) => each.time } };
export const punctuated = { eventTime: { timestamp: (each) => each.time, watermark: (each) => each.watermark } };

/** A job that collects the stream which `build` returns. */
export function collecting(build, sink = collectSink()) {
  return { sink, job: defineJob((env) => build(env).sink(sink).uid('collect')) };
}

export async function collect(build, options = {}) {
  const { job, sink } = collecting(build);
  await runJob(job, options);
  return sink.records;
}

export async function failureOf(build, options = {}) {
  const error = await runJob(defineJob(build), options).then(
    () => expect.fail('The job did not fail.'),
    (thrown) => thrown,
  );
  expect(error.failure, error.stack).toBeDefined();
  return error.failure;
}

/** A replayable log with partitions, which a test adds to while the job runs. */
export function feed(partitions = { main: [] }, options = {}) {
  const read = new Map();
  let ended = false;
  const source = defineSource({
    name: 'feed',
    splits: () => Object.keys(partitions),
    *read(split, at = 0) {
      for (;;) {
        read.set(split, at);
        if (ended && at === partitions[split].length) return;
        const records = structuredClone(partitions[split].slice(at, at + (options.batch ?? 100)));
        yield { records, position: (at += records.length) };
      }
    },
    discoverEvery: options.discoverEvery,
  });
  return {
    source,
    read,
    add: (split, ...records) => void (partitions[split] = [...(partitions[split] ?? []), ...records]),
    end: () => void (ended = true),
    /** Resolves once the job has taken in all that has been added. */
    taken: () =>
      eventually(() => Object.entries(partitions).every(([split, { length }]) => read.get(split) === length)).toBe(
        true,
      ),
  };
}
