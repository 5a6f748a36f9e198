// The peak memory of a job that copies a file, by its size and its number of buckets. Each case is a process of its
// own. Usage: node bench/connectors/memory.ts
import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileSink, fileSource } from 'millrace/files';
import { json } from 'millrace/formats';
import { batchedLoop, run, SCALE } from './measure.ts';

const [input, output, buckets] = process.argv.slice(2);
if (input) {
  const sink = fileSink({ path: output, format: json(), bucket: ({ id }) => String(id % buckets), roll: {} });
  await run((env) => env.source(fileSource({ path: input, format: json() })).sink(sink), '1m');
  console.log(Math.round(process.resourceUsage().maxRSS / 1024));
} else {
  for (const [count, buckets] of [
    [1_000_000, 1],
    [10_000_000, 1],
    [300_000, 10_000],
    [900_000, 10_000],
  ]) {
    const folder = mkdtempSync(join(tmpdir(), 'bench-'));
    const file = join(folder, 'input');
    await batchedLoop(count * SCALE, (records) =>
      appendFileSync(file, records.map((each) => `${JSON.stringify(each)}\n`).join('')),
    );
    const started = Date.now();
    const peak = execFileSync(process.execPath, [import.meta.filename, file, join(folder, 'output'), buckets]);
    console.log(
      `${count * SCALE} records, ${buckets} buckets: ${Number(peak)} MB at the peak, ${Date.now() - started} ms`,
    );
    rmSync(folder, { recursive: true });
  }
}
