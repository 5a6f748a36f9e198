import { readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { parquetReadObjects } from 'hyparquet';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  conforms,
  filesIn,
  partsIn,
  range,
  scratch,
  sorted,
  startSink,
  writeAll,
} from '../../../test/services/support/drive.ts';
import { sinkConformance } from '../../testing/conformance.ts';
import { csv, json, lines, parquet } from '../formats/index.ts';
import { fileSink } from './index.ts';

const textLines = (bytes) => bytes.toString().split('\n').slice(0, -1);
const numbersIn = (path) => sorted(Object.values(partsIn(path)).flatMap(textLines).map(Number));
const parquetRows = (bytes) => parquetReadObjects({ file: new Uint8Array(bytes).buffer, utf8: false });

const folders = {};
for (const [name, options, ids] of [
  ['JSON', { format: json() }, (bytes) => textLines(bytes).map((line) => JSON.parse(line).id)],
  [
    'gzipped CSV, rolled and compacted',
    {
      format: csv({ header: true }),
      compression: 'gzip',
      roll: { size: 40 },
      compact: true,
      bucket: ({ id }) => `${id % 3}`,
    },
    (bytes) => textLines(gunzipSync(bytes)).slice(1).map(Number),
  ],
  [
    'compacted Parquet',
    { format: parquet({ columns: { id: 'int' } }), compact: true },
    async (bytes) => (await parquetRows(bytes)).map(({ id }) => id),
  ],
]) {
  const create = (target) => fileSink({ path: (folders[target] ??= scratch()), ...options });
  const readCommitted = async (target) => (await Promise.all(Object.values(partsIn(folders[target])).map(ids))).flat();
  conforms(name, sinkConformance({ guarantee: 'exactly-once', create, readCommitted }));
}

test('a reopened bucket never changes a finished file, across restores and rescales', async () => {
  const path = scratch();
  let from;
  let finished = {};
  for (const [round, parallelism] of [2, 1, 2].entries()) {
    const sink = fileSink({ path, format: lines(), bucket: () => 'x' });
    const run = await startSink(sink, { parallelism, from, job: 'job', epoch: round + 1 });
    for (const first of [round * 8, round * 8 + 4]) {
      await run.write(range(4, first));
      await run.checkpoint();
      from = await run.checkpoint();
      expect(partsIn(path)).toMatchObject(finished);
      finished = partsIn(path);
    }
    await run.write([-1, -2]);
    if (round < 2) await run.prepare();
    await run.close();
  }
  expect(numbersIn(path)).toEqual(range(24));
  expect(filesIn(path)).toEqual(Object.keys(finished));
});

test('rolls by size, age and idleness', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const path = scratch();
  const roll = { size: 12, every: '1m', idle: '40s' };
  const run = await startSink(fileSink({ path, format: lines(), roll, bucket: (text) => text[0] }));
  const after = async (seconds, records) => {
    vi.advanceTimersByTime(seconds * 1000);
    await run.write(records);
    await run.checkpoint();
    return Object.values(partsIn(path)).map(String);
  };
  expect(await after(0, ['a', 'b', 'c and so on'])).toEqual(['c and so on\n']);
  expect(await after(30, ['a'])).toHaveLength(1);
  expect(await after(15, ['a'])).toEqual(['b\n', 'c and so on\n']);
  expect(await after(15, ['a'])).toContain('a\na\na\na\n');
});

test('compacts the files of all subtasks into one, with one header', async () => {
  const path = scratch();
  await writeAll(
    fileSink({ path, format: csv({ header: true }), compact: true }),
    range(3).map((n) => ({ n })),
    { parallelism: 3 },
  );
  expect(filesIn(path).map((name) => readFileSync(join(path, name), 'utf8'))).toEqual(['n\n0\n1\n2\n']);
});

test('buckets by event time, and keeps a bucket from data inside the folder', async () => {
  const [timed, named] = [scratch(), scratch()];
  const hourly = fileSink({ path: timed, format: lines(), bucket: "'day='yyyy-MM-dd/HH" });
  await writeAll(hourly, [1, 2], { timestamps: [-1, 3_600_000] });
  expect(filesIn(timed).map(dirname)).toEqual(['day=1969-12-31/23', 'day=1970-01-01/01']);
  await expect(writeAll(hourly, [1])).rejects.toThrow(/no event time/);
  await writeAll(fileSink({ path: named, format: json(), bucket: (name) => name }), [
    '../up',
    '/etc',
    'a\\..\0',
    'é'.repeat(300),
  ]);
  expect(filesIn(named).map(dirname)).toEqual(['%2E./up', 'a%5C..%00', 'etc', expect.stringMatching(/^é{50}~/)]);
});

test('lets a reader follow the file in progress, and tidies up after a crash', async () => {
  const path = scratch();
  const sink = fileSink({ path, format: lines(), flushEvery: 10 });
  const crashed = await startSink(sink, { job: 'job' });
  await crashed.write([0, 1]);
  await expect
    .poll(() => filesIn(path).map((name) => readFileSync(join(path, name), 'utf8')), { timeout: 60_000 })
    .toEqual(['0\n1\n']);
  await crashed.close();
  await writeAll(sink, [0, 1], { job: 'job', epoch: 2 });
  expect(filesIn(path)).toEqual([expect.stringMatching(/^part-/)]);
});

test('says so when a restored file is gone', async () => {
  const path = scratch();
  const run = await startSink(fileSink({ path, format: lines() }));
  await run.write([1]);
  const from = await run.prepare();
  rmSync(path, { recursive: true });
  await expect(startSink(fileSink({ path, format: lines() }), { from })).rejects.toMatchObject({ code: 'OutputLost' });
  const lenient = await startSink(fileSink({ path, format: lines(), onLost: 'warn' }), { from });
  expect(lenient.attempt.warnings).toHaveLength(1);
});

test('writes every Parquet type, in several row groups, and refuses a wrong value at once', async () => {
  const path = scratch();
  const columns = { s: 'string', n: 'number', b: 'bigint', t: 'date', f: 'boolean', raw: 'bytes' };
  const sink = fileSink({ path, format: parquet({ columns }) });
  const row = (n) => ({
    s: `${n}é\n`.repeat(3000),
    n: n / 3,
    b: 2n ** 62n,
    t: new Date(n),
    f: null,
    raw: Uint8Array.of(n),
  });
  await writeAll(sink, range(500).map(row));
  const rows = await parquetRows(Object.values(partsIn(path))[0]);
  expect([rows.length, rows[0], rows[499]]).toEqual([500, row(0), row(499)]);
  await expect((await startSink(sink)).write([{ n: '1' }])).rejects.toThrow(/column "n" has the type number/);
});
