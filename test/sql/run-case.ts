// Runs a case that Apache Flink has answered, and compares the rows.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { defineJob } from 'millrace';
import { tables } from 'millrace/sql';
import { collectSink, runJob, startJob } from 'millrace/testing';
import { expect } from 'vitest';
import { fold } from './support.ts';

export function readCases(file) {
  const inFolder = (sql) =>
    sql.replace(/'path' = '([^']+)'/, (_, path) => `'path' = '${resolve(dirname(file), path)}'`);
  const cases = readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  return cases.map((each) => ({ ...each, ddl: each.ddl.map(inFolder) }));
}

/** In one order, with doubles cut to the digits that count. */
function canonical(rows) {
  const sorted = (_, value) => {
    if (typeof value === 'number') return Number.isSafeInteger(value) ? value : Number(value.toPrecision(10));
    return value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;
  };
  return rows.map((row) => JSON.stringify(row, sorted)).sort();
}

/** Gives half of each split's records, and the rest only once the gate is open. */
function halting(source, gate) {
  gate.sources++;
  return {
    ...source,
    progress: undefined,
    async *read(split, from = 0, ctx) {
      const records = [];
      for await (const batch of source.read(split, undefined, ctx)) records.push(...batch.records);
      const half = Math.ceil(records.length / 2);
      if (from < half) yield { records: records.slice(0, half), position: half };
      gate.arrive();
      while (!gate.isOpen) yield { records: [], position: half };
      if (from < records.length) yield { records: records.slice(half), position: records.length };
    },
  };
}

function jobOf({ ddl, query }, sink, seen, gate?) {
  return defineJob((env) => {
    const source = env.source.bind(env);
    if (gate) env.source = (given, options) => source(halting(given, gate), options);
    const catalog = tables(env);
    for (const statement of ddl) catalog.execute(statement);
    if (query.startsWith('INSERT')) catalog.execute(query);
    else (seen.table = catalog.query(query)).toChangelog().sink(sink).uid('rows');
    seen.planned = true;
  });
}

function check(answer, sink, { table }) {
  if (!answer.columns) return;
  expect(canonical(fold(sink.records))).toEqual(canonical(answer.expected));
  expect(table.columns.map(({ name, type }) => [name, type])).toEqual(Object.entries(answer.columns));
  expect(table.appendOnly).toBe(answer.appendOnly);
  if (answer.appendOnly) expect(sink.records.filter(({ kind }) => kind !== '+I')).toEqual([]);
}

export async function runStraight(answer, parallelism) {
  const [sink, seen] = [collectSink(), {}];
  const run = runJob(jobOf(answer, sink, seen), { parallelism });
  if (!answer.error) return check(answer, (await run, sink), seen);
  await expect(run).rejects.toMatchObject({ failure: { code: expect.stringMatching(/^(Sql|BadRecord)/) } });
  expect(seen.planned ? 'run' : 'plan').toBe(answer.error.when);
}

/** Stops halfway through the input at parallelism 3, and goes on at parallelism 2. */
export async function runAcrossRestore(answer) {
  const [sink, seen] = [collectSink(), {}];
  const halfway = Promise.withResolvers();
  let arrived = 0;
  const gate = { sources: 0, isOpen: false, arrive: () => ++arrived >= gate.sources && halfway.resolve('halfway') };
  const first = startJob(jobOf(answer, sink, seen, gate), { parallelism: 3 });
  if ((await Promise.race([halfway.promise, first.done])) === 'halfway') {
    const restoreFrom = await first.stop();
    gate.isOpen = true;
    await runJob(jobOf(answer, sink, seen, gate), { parallelism: 2, restoreFrom });
  }
  check(answer, sink, seen);
}
