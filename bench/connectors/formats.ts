// Reads CSV and JSON lines from a file. Usage: node bench/connectors/formats.ts
import { appendFileSync, createReadStream, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Papa from 'papaparse';
import { fileSource } from 'millrace/files';
import { csv, json } from 'millrace/formats';
import { Attempt } from '../../runtime/testing/conformance-context.ts';
import { batchedLoop, compare, record, SCALE } from './measure.ts';

const COUNT = 500_000 * SCALE;
const folder = mkdtempSync(join(tmpdir(), 'bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

async function write(name, header, line) {
  appendFileSync(join(folder, name), header);
  await batchedLoop(COUNT, (records) => appendFileSync(join(folder, name), `${records.map(line).join('\n')}\n`));
  return join(folder, name);
}

/** Like its peers, the source runs alone here, with no job behind it. */
async function countFrom(source) {
  const ctx = new Attempt('bench', 1).context(0, 1);
  let count = 0;
  for (const split of await source.splits(ctx, [])) {
    for await (const { records } of source.read(split, undefined, ctx)) count += records.length;
  }
  return count;
}

const papa = (path, options) =>
  new Promise((resolve) => {
    let count = 0;
    Papa.parse(createReadStream(path, 'utf8'), {
      ...options,
      chunk: ({ data }) => (count += data.length),
      complete: () => resolve(count),
    });
  });

const columns = { id: 'number', account: 'string', cents: 'number', time: 'number', note: 'string' };
for (const [title, line] of [
  ['CSV', (row) => Object.values(row).join()],
  [
    'CSV with quotes',
    (row) =>
      Object.values(row)
        .map((cell) => JSON.stringify(cell))
        .join(),
  ],
]) {
  const path = await write(title, `${Object.keys(record(0))}\n`, line);
  await compare(`${title}, as arrays`, COUNT + 1, {
    'Papa Parse': () => papa(path, {}),
    fileSource: () => countFrom(fileSource({ path, format: csv() })),
  });
  await compare(`${title}, as typed objects`, COUNT, {
    'Papa Parse': () => papa(path, { header: true, dynamicTyping: { id: true, cents: true, time: true } }),
    fileSource: () => countFrom(fileSource({ path, format: csv({ header: true, columns }) })),
  });
}

const path = await write('lines', '', (row) => JSON.stringify(row));
await compare('JSON lines', COUNT, {
  async 'split and JSON.parse'() {
    let [count, rest] = [0, ''];
    for await (const chunk of createReadStream(path, 'utf8')) {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop();
      count += lines.map((line) => JSON.parse(line)).length;
    }
    return count;
  },
  fileSource: () => countFrom(fileSource({ path, format: json() })),
});
