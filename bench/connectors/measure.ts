import { loadavg } from 'node:os';
import { defineJob, defineSink } from 'millrace';
import { sequence } from 'millrace/generator';
import { runJob } from 'millrace/testing';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const PADDING = 'x'.repeat(110);
export const SCALE = Number(process.env.SCALE ?? 1);

/** About 200 bytes as JSON. */
export const record = (id) => ({
  id,
  account: `account-${id % 1000}`,
  cents: id % 9973,
  time: 1_700_000_000_000 + id,
  note: PADDING,
});

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Runs the contenders in turn, after a round to warm up. Each ratio is to the first, and is the median of the rounds'. */
export async function compare(title, count, contenders, before = async () => {}) {
  if (!title.includes(process.env.ONLY ?? '')) return;
  const runs = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      await before();
      const [started, cpu] = [performance.now(), process.cpuUsage()];
      const done = await run();
      if (done !== count) throw new Error(`${name} handled ${done} of ${count} records.`);
      const { user, system } = process.cpuUsage(cpu);
      if (round > 0) runs[name].push({ wall: (performance.now() - started) / 1000, cpu: (user + system) / 1e6 });
    }
  }
  console.log(`${title}: ${count} records, load average ${loadavg()[0].toFixed(1)}`);
  const [peer] = Object.values(runs);
  for (const [name, own] of Object.entries(runs)) {
    const figure = (kind) =>
      `${String(Math.round(count / median(own.map((run) => run[kind])))).padStart(9)} (${median(own.map((run, at) => peer[at][kind] / run[kind])).toFixed(2)})`;
    console.log(`  ${name.padEnd(24)} a second ${figure('wall')}   a CPU second ${figure('cpu')}`);
  }
}

/** Through the whole engine. */
export const run = (build, checkpointInterval = '1s') =>
  runJob(
    defineJob((env) => void build(env)),
    { checkpointInterval },
  );

export async function countFrom(source) {
  let count = 0;
  await run((env) =>
    env.source(source).sink(defineSink(() => ({ write: (records) => void (count += records.length) }))),
  );
  return count;
}

export const writeTo = (sink, count) => run((env) => env.source(sequence({ count })).map(record).sink(sink));

/** The peer of a sink: sends 1,000 records at a time, and waits for each answer. */
export async function batchedLoop(count, send) {
  for (let first = 0; first < count; first += 1000)
    await send(Array.from({ length: 1000 }, (_, at) => record(first + at)));
}
