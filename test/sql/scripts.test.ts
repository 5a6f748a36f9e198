// Scripts as users run them, and what they are told about mistakes.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sqlJob } from 'millrace/sql';
import { runJob } from 'millrace/testing';
import { describe, expect, test, vi } from 'vitest';
import { linesOf, millrace, scratch } from '../support/command.ts';
import { rowsOf } from './support.ts';

const files = (
  columns,
  path,
  options,
  name = 't',
) => `CREATE TABLE ${name} (${columns}) ${options.includes('PARTITIONED') ? options.split(';')[0] : ''}
  WITH ('connector' = 'filesystem', 'path' = '${path}', ${options.split(';').at(-1)});`;

test('a script prints its selects, its print tables and its plans, each once', async () => {
  const cwd = scratch({
    'job.sql': `\uFEFF-- Saved on Windows.\r
      SET 'table.local-time-zone' = '\${zone}';\r
      CREATE TABLE shown (n INT, ts TIMESTAMP(3), s STRING) WITH ('connector' = 'print', 'print-identifier' = 'p');
      CREATE TABLE copy WITH ('connector' = 'blackhole') AS SELECT 1 n;
      EXECUTE STATEMENT SET BEGIN
        INSERT INTO shown (ts, n) SELECT TO_TIMESTAMP_LTZ(0, 3), 1;
        INSERT INTO copy VALUES (2);
      END;
      EXPLAIN SELECT COUNT(*) FROM (VALUES 1);
      SELECT 'a' AS s;
      SELECT COUNT(*) n FROM (VALUES 1)`,
  });
  const { code, stdout, stderr } = await millrace(
    ['run', 'job.sql', '--port', '0', '--parallelism', '2', '--param', 'zone=Asia/Tokyo'],
    { cwd },
  ).ended;
  expect(code, stderr).toBe(0);
  expect(linesOf(stdout).sort()).toEqual([
    '  Values(rows=1)',
    'GroupAggregate(select=[COUNT(*)]) updating',
    'p> +I[1, 1970-01-01T09:00, null]',
    '{"kind":"+I","row":{"n":1}}',
    '{"s":"a"}',
  ]);
});

describe('files', () => {
  test.each(['json', 'csv'])('%s in partitions is written and read back', async (format) => {
    const folder = scratch();
    const columns = 'd DECIMAL(20, 2), ts TIMESTAMP(3), tags ARRAY<INT>, note STRING, shop STRING, n INT';
    const table = files(
      columns,
      folder,
      `PARTITIONED BY (shop, n);'format' = '${format}'${format === 'csv' ? ", 'csv.null-literal' = ''" : ''}`,
    );
    const values = "123456789012345678.90, TIMESTAMP '2024-01-02 03:04:05.6', ARRAY[1, 2], 'a,\"b\"'";
    await runJob(
      sqlJob(
        `${table} INSERT INTO t SELECT ${values}, '../x=y', 1; INSERT INTO t PARTITION (shop = 'b') SELECT ${values}, NULL`,
      ),
    );
    expect(
      readdirSync(folder)
        .filter((name) => !name.startsWith('.'))
        .sort(),
    ).toEqual(['shop=..%2Fx%3Dy', 'shop=b']);
    const row = { d: '123456789012345678.90', ts: '2024-01-02T03:04:05.600Z', tags: [1, 2], note: 'a,"b"' };
    expect(await rowsOf(table, 'SELECT * FROM t')).toEqual([
      { ...row, shop: '../x=y', n: 1 },
      { ...row, shop: 'b', n: null },
    ]);
  });

  test('a CSV header is named as the cause, and can be used or skipped', async () => {
    const path = join(scratch({ 'a.csv': '\uFEFFname,ID\r\npen,1\r\n' }), 'a.csv');
    const read = (columns, more = '') => rowsOf(files(columns, path, `'format' = 'csv' ${more}`), 'SELECT * FROM t');
    await expect(read('name STRING, id INT')).rejects.toThrow(/a\.csv.*looks like a header.*'csv\.header' = 'true'/s);
    expect(await read('id INT, name STRING', ", 'csv.header' = 'true'")).toEqual([{ id: 1, name: 'pen' }]);
    expect(await read('a STRING, b INT', ", 'csv.ignore-first-line' = 'true'")).toEqual([{ a: 'pen', b: 1 }]);
  });

  test('a CSV file gets its header, and keeps a formula as text', async () => {
    const folder = scratch();
    await runJob(
      sqlJob(
        `${files('s STRING, n INT', folder, "'format' = 'csv', 'csv.header' = 'true'")} INSERT INTO t VALUES ('=1+1', -5)`,
      ),
    );
    const [part] = readdirSync(folder).filter((name) => name.startsWith('part-'));
    expect(readFileSync(join(folder, part), 'utf8')).toBe("s,n\n'=1+1,-5\n");
  });
});

describe('a script is refused', () => {
  const T =
    "CREATE TABLE t (id INT, price DOUBLE, ts TIMESTAMP(3)) WITH ('connector' = 'datagen', 'number-of-rows' = '1');\n";
  const refusal = (text, options?) =>
    runJob(sqlJob(text, { fileName: 'job.sql' }), options).then(
      () => expect.unreachable(),
      ({ failure }) => `${failure.message}\n${failure.fix}`,
    );
  const doubling = Array.from(
    { length: 40 },
    (_, n) => `CREATE VIEW v${n + 1} AS SELECT * FROM v${n} UNION ALL SELECT * FROM v${n};`,
  );

  test('with the line, a caret and the nearest name', async () => {
    expect(await refusal(`${T}SELECT id,\n\tprise FROM t`)).toContain(
      "There is no column 'prise'. Did you mean 'price'?\n  at job.sql:3:2\n  3 |  prise FROM t\n    |  ^",
    );
  });

  test.each(
    [
      ['SELCT 1', 'Did you mean SELECT?'],
      [`${T}SELECT id FORM t`, 'Did you mean FROM?'],
      [`${T}SELECT id FROM tt`, "Did you mean 't'?"],
      [`${T}SELECT UPER('a')`, "Did you mean 'UPPER'?"],
      ['SELECT CAST(1 AS STIRNG)', "Did you mean 'STRING'?"],
      ['SELECT "a"', '`backticks`'],
      ["SELECT 'a", 'never closed'],
      ['SELECT LPAD(1)', 'It takes LPAD(STRING, INT, STRING)'],
      ['CREATE TABLE o (order INT)', 'ORDER is a reserved word'],
      [
        `${T.replace('number-of-rows', 'number-of-row')}SELECT * FROM t`,
        /Did you mean 'number-of-rows'.*Its options are: .*rows-per-second/s,
      ],
      ["SET 'table.exec.state.tll' = '1 h'", "Did you mean 'table.exec.state.ttl'?"],
      ["SET 'table.exec.state.ttl' = 'soon'", 'is not a duration'],
      [`${T}SELECT * FROM t MATCH_RECOGNIZE (ORDER BY ts)`, 'MATCH_RECOGNIZE is not supported'],
      ["CREATE CATALOG c WITH ('type' = 'hive')", 'CREATE CATALOG is not supported'],
      ['SELECT * FROM hive.db.t', 'A catalog or database other than the default is not supported'],
      [T, 'job.sql has nothing to run'],
      [
        "CREATE TABLE t (a INT) WITH ('password' = '${missing}')",
        'needs missing, which is neither a param nor an environment variable',
      ],
      [
        `${T}CREATE TABLE o (n BIGINT) WITH ('connector' = 'jdbc', 'url' = 'jdbc:mysql://localhost/d', 'table-name' = 'o'); INSERT INTO o SELECT COUNT(*) FROM t`,
        'Give the table a PRIMARY KEY',
      ],
      [
        `${T}CREATE TABLE o (n INT NOT NULL) WITH ('connector' = 'blackhole'); INSERT INTO o SELECT NULLIF(id, id) FROM t`,
        "'n' of 'o' is NOT NULL",
      ],
      [`SELECT ${'('.repeat(100_000)}1`, 'Nesting is over the limit of 64'],
      [`SELECT ${'CASE WHEN '.repeat(10_000)}`, 'Nesting is over the limit of 64'],
      [`SELECT 1${' + 1'.repeat(20_000)}`, "The expression's depth is over the limit"],
      [`SELECT ${'NULLIF('.repeat(60)}1${', 2)'.repeat(60)}`, "The expression's size is over the limit"],
      [`CREATE VIEW v0 AS SELECT 1; ${doubling.join('')}`, 'The number of tables and subqueries is over the limit'],
      [`SELECT 1${' EXCEPT SELECT 1'.repeat(20_000)}`, 'over the limit'],
    ].map(([script, message]) => ({ script, message })),
  )('with $message', async ({ script, message }) => expect(await refusal(script)).toMatch(message));

  test('without showing a secret', async () => {
    vi.stubEnv('SQL_TEST_SECRET', 'from-outside');
    const options = "'connector' = 'jdbc', 'password' = 'in-the-script', 'url' = 'oracle://u:${SQL_TEST_SECRET}@h'";
    const message = await refusal(`CREATE TABLE t (a INT) WITH (${options}); SELECT * FROM t`);
    expect(message).toContain("'url' must look like");
    expect(message).not.toMatch(/from-outside|in-the-script/);
  });
});

test('long lists are within the limits', async () => {
  const numbers = Array.from({ length: 3000 }, (_, n) => n);
  const query = `SELECT SUM(CASE ${numbers.map((n) => `WHEN n = ${n} THEN ${n % 2}`).join(' ')} END) s
    FROM (VALUES ${numbers}) v (n) WHERE n IN (${numbers}) AND (${numbers.map((n) => `n = ${n}`).join(' OR ')})`;
  expect(await rowsOf('', query)).toEqual([{ s: 1500 }]);
});
