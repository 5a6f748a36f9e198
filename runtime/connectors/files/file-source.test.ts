import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { conforms, range, readAll, scratch, sorted, startSource } from '../../../test/services/support/drive.ts';
import { outputTag } from '../../api/index.ts';
import { sourceConformance } from '../../testing/conformance.ts';
import { csv, json, lines } from '../formats/index.ts';
import { fileSource } from './index.ts';

function saved(content, name = 'input', folder = scratch()) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}
const read = (content, format, options) => readAll(fileSource({ path: saved(content), format, ...options }));
const jsonLines = (count) =>
  range(count)
    .map((id) => `{"id":${id},"pad":"ü${'x'.repeat(id % 40)}"}\n`)
    .join('');

const paths = {};
for (const [name, content, format] of [
  ['JSON lines', jsonLines, json()],
  ['gzipped UTF-16', (count) => gzipSync(Buffer.from(`\ufeff${jsonLines(count)}`, 'utf16le')), json()],
  [
    'a JSON array',
    (count) =>
      JSON.stringify(
        range(count).map((id) => ({ id, s: '],\\"' })),
        null,
        2,
      ),
    json(),
  ],
  [
    'CSV with quoted line breaks',
    (count) =>
      `id,note\n${range(count)
        .map((id) => `${id},"a\n${id},""b""\n"\r\n`)
        .join('')}`,
    csv({ header: true, columns: { id: 'number' } }),
  ],
]) {
  const fill = (target, count) => (paths[target] = saved(content(count)));
  const create = (target) => fileSource({ path: paths[target], format, splitSize: '40kb' });
  conforms(name, sourceConformance({ guarantee: 'exactly-once', fill, create }));
}

test('no range of a CSV file starts inside quotes', async () => {
  const text = fc.string({ unit: fc.constantFrom('a', '"', ',', '\n', '\r\n', ' ', 'é', '\\', '#'), maxLength: 6 });
  const rows = fc.array(fc.tuple(text, text), { minLength: 1, maxLength: 12 });
  const property = fc.asyncProperty(
    rows,
    fc.integer({ min: 7, max: 60 }),
    fc.boolean(),
    async (cells, splitSize, escapes) => {
      const format = csv({ comment: '#', escapeFormulas: false, ...(escapes && { escape: '\\' }) });
      const expected = cells.map((row, id) => [...row, String(id)]);
      const content = expected.map((row) => `${format.encode(row, {})}\n#,"\n`).join('');
      const found = await read(content, format, { splitSize });
      expect(found.sort((a, b) => a[2] - b[2])).toEqual(expected);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 60 });
});

test.each([
  ['that looks like rows', (id) => `${id},"${`${id},x\n`.repeat(50)}"`],
  ['of nothing but quotes and breaks', (id) => `${id},"${'""\n'.repeat(90)}\n"`],
  ['that has no quotes', (id) => `${id},${'x'.repeat(300)}`],
])('ranges deep in a large CSV file %s find their start', async (_, row) => {
  const format = csv({ columns: { id: 'number', note: 'string' }, maxRecordSize: '4kb' });
  const found = await read(range(4000).map(row).join('\n'), format, { splitSize: '150kb' });
  expect(sorted(found.map(({ id }) => id))).toEqual(range(4000));
});

const columns = { name: 'string', paid_at: 'date', total: 'number' };
const CLEAN = 'name,paid_at,total\nZoë €,2019-03-14,1234.5\nAl,2019-03-04,2\n';
test.each([
  ['clean', CLEAN],
  ['BOM and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16 with tabs', Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le')],
  ['UTF-16BE without a mark', Buffer.from(CLEAN, 'utf16le').swap16()],
  ['Windows-1252', Buffer.from(CLEAN.replace('€', '\x80'), 'latin1')],
  ['semicolons', 'name;paid_at;total\nZoë €;14.03.2019;1.234,5\nAl;04.03.2019;2'],
  ['a declared delimiter', `sep=|\n${CLEAN.replaceAll(',', '|')}`],
  ['a title and empty rows', `Payments, March,\n,,\n${CLEAN.replace('\nAl', '\n\n , ,\nAl')},,\n`],
  ['another case and order', 'TOTAL, Paid At, Name\n"1,234.5", 3/14/2019, Zoë €\n2, 3/4/2019, Al\n'],
  ['joined files', CLEAN.replace('\nAl', '\n\ufeffname,paid_at,total\nAl')],
])('CSV saved as %s', async (_, content) => {
  expect(await read(content, csv({ header: true, columns }))).toEqual([
    { name: 'Zoë €', paid_at: new Date('2019-03-14'), total: 1234.5 },
    { name: 'Al', paid_at: new Date('2019-03-04'), total: 2 },
  ]);
});

test('CSV columns by position, or from the header alone', async () => {
  expect(await read('a,b,3,d\n', csv({ columns: { n: { type: 'number', from: 2 } } }))).toEqual([{ n: 3 }]);
  expect(await read('Report;\na;b\n1,5;x\n', csv({ header: true }))).toEqual([{ a: '1,5', b: 'x' }]);
  expect(await read('', csv({ header: true, columns }))).toEqual([]);
});

test.each([
  ['lines', '\n{"a":1}\r\n\r\n  {"a":2}'],
  ['an array', '\ufeff[{"a":1},{"a":2}]\n'],
  ['indented objects', '{\n "a": 1\n}\n{\n "a": 2\n}'],
])('JSON saved as %s', async (_, content) => expect(await read(content, json())).toEqual([{ a: 1 }, { a: 2 }]));

test('lines of arrays are not one array', async () => {
  expect(await read('[1,2]\n[3]\n', json())).toEqual([[1, 2], [3]]);
  expect(await read('[ ]', json())).toEqual([]);
});

test.each([
  ['a bad cell', `${CLEAN}"a\nb",2019-03-04,2\nBo,2019-03-04,x\n`, /input:6: in column "total", "x" is not a number/],
  ['a missing column', 'name,total\nAl,2', /input: the header "name,total" has no column "paid_at"/],
  ['an unclear number', 'name;paid_at;total\nAl;2019-03-04;1.234', /input:2: .*could be a decimal/],
  [
    'another code page',
    Buffer.from(`${CLEAN}\xcf\xf0\xe8\xe2\xe5\xf2,2019-03-04,1`.replace('€', ''), 'latin1'),
    /input:4: the text is not UTF-8/,
  ],
  ['a workbook', 'PK\x03\x04', /Excel workbook/],
  ['a cut gzip', gzipSync(CLEAN).subarray(0, 40), /cut short/],
  ['an open quote', `${CLEAN}"${'a\n'.repeat(3000)}`, /input:4: the record is larger than 1024/],
])('names the place of %s', async (_, content, message) => {
  await expect(read(content, csv({ header: true, columns, maxRecordSize: '1kb' }))).rejects.toThrow(message);
});

test('names a missing file, a cut array, and a line in a late range', async () => {
  await expect(readAll(fileSource({ path: '/no/such.csv', format: csv() }))).rejects.toThrow('no file at /no/such.csv');
  await expect(read('[1,\n2,', json())).rejects.toThrow(/input:2: the file ends before its array/);
  await expect(read(`${jsonLines(5000)}{oops\n`, json(), { splitSize: '50kb' })).rejects.toThrow(
    /input:5001: it is not JSON/,
  );
});

test('counts bad records and sends them aside, oversized ones too', async () => {
  const path = saved(`1\nx\n"${'a'.repeat(3 << 20)}"\n2\n`);
  const format = json({ maxRecordSize: '1kb' });
  const run = await startSource(fileSource({ path, format, onError: outputTag('bad'), splitSize: '2mb' }));
  await run.read();
  expect(sorted(run.records)).toEqual([1, 2]);
  expect(run.side.map(({ place }) => place)).toEqual([`${path}:2`, `${path}:3`]);
  expect(run.attempt.counters).toEqual({ records_read_total: 2, records_skipped_total: 2 });
});

test('reads folders and globs, but no hidden file', async () => {
  const folder = scratch();
  for (const name of ['a.txt', 'a[1].txt', 'x/b.txt', 'x/y/c.log', '_SUCCESS', '.hidden/d.txt'])
    saved(name, name, folder);
  const found = async (path) => (await readAll(fileSource({ path: folder + path, format: lines() }))).sort();
  expect(await found('/')).toEqual(['a.txt', 'a[1].txt', 'x/b.txt', 'x/y/c.log']);
  expect(await found('/**/?.txt')).toEqual(['a.txt', 'x/b.txt']);
  expect(await found('/*/y')).toEqual(['x/y/c.log']);
  expect(await found('/a[1].txt')).toEqual(['a[1].txt']);
});

test('watches for new files, and waits until one has stopped growing', async () => {
  const folder = scratch();
  const run = await startSource(fileSource({ path: folder, format: lines(), watch: true }));
  for (const content of ['hal', 'half\nwhole', undefined, undefined]) {
    if (content) saved(content, 'new', folder);
    await (await run.discover()).read();
  }
  expect(run.records).toEqual(['half', 'whole']);
});

test('refuses to go on in a file that was replaced', async () => {
  const path = saved(jsonLines(3000));
  const first = await startSource(fileSource({ path, format: json() }));
  await first.read(({ length }) => length > 0);
  writeFileSync(path, ` ${jsonLines(3000)}`);
  await expect(readAll(fileSource({ path, format: json() }), { from: first.snapshot() })).rejects.toThrow(
    /was replaced/,
  );
});
