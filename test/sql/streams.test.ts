// tables(env) with streams, and functions in TypeScript.
import { count, defineJob, defineSource, tumbling } from 'millrace';
import { tables } from 'millrace/sql';
import { collectSink, runJob, startJob } from 'millrace/testing';
import { describe, expect, test } from 'vitest';
import { PATIENTLY } from '../support/command.ts';
import { queryJob, rowsOf } from './support.ts';

const ROWTIME = "ts TIMESTAMP_LTZ(3) METADATA FROM 'rowtime', WATERMARK FOR ts AS SOURCE_WATERMARK()";
/** Each record's time is its `t`, and is at once the watermark. */
const punctual = (env, records) =>
  env.from(records, { eventTime: { timestamp: ({ t }) => t, watermark: (_, time) => time } });

async function streamed(build, options?) {
  const sink = collectSink();
  const { metrics } = await runJob(
    defineJob((env) => build(tables(env), env).sink(sink)),
    options,
  );
  return { records: sink.records, late: metrics.reduce((sum, each) => sum + each.lateRecords, 0) };
}

test('values of every type go in and come out in the documented forms', async () => {
  const schema = {
    big: 'BIGINT',
    small: 'BIGINT',
    d: 'DECIMAL(30, 2)',
    ts: 'TIMESTAMP(3)',
    day: 'DATE',
    time: 'TIME',
    b: 'BYTES',
    r: 'ROW<a ARRAY<INT>>',
    m: 'MAP<STRING, DOUBLE>',
    none: 'STRING',
  };
  const row = {
    big: 2n ** 60n,
    small: 5,
    d: '12345678901234567890.10',
    ts: new Date(5),
    day: '2024-02-29',
    time: '01:02:03',
    b: Uint8Array.of(1),
    r: { a: [1, null] },
    m: { k: 0.5 },
    none: null,
  };
  const { records } = await streamed((catalog) => {
    catalog.createView('t', [{ ...row, small: 5n, none: undefined }], schema);
    return catalog.query('SELECT * FROM t').toStream();
  });
  expect(records).toEqual([row]);
});

test('a value that does not fit its column is named', async () => {
  const setUp = (catalog) => catalog.createView('t', [{ n: 1.5 }], 'n INT');
  await expect(rowsOf(setUp, 'SELECT n FROM t')).rejects.toThrow(
    "The column 'n' of 't' is the number '1.5', which is not a INT",
  );
});

test('toStream refuses rows that update, and toChangelog gives each change', async () => {
  const counted = (catalog) => catalog.query("SELECT COUNT(*) n FROM (VALUES 'a', 'a') HAVING COUNT(*) < 9");
  await expect(streamed((catalog) => counted(catalog).toStream())).rejects.toThrow(
    /update, because of a GROUP BY.*toChangelog/s,
  );
  const { records } = await streamed((catalog) => counted(catalog).toChangelog());
  expect(records.map(({ kind, row }) => `${kind} ${row.n}`)).toEqual(['+I 1', '-U 1', '+U 2']);
});

test('a changelog becomes a view, with or without a key', async () => {
  const change = (kind, id, n) => ({ kind, row: { id, n } });
  const view = (schema, changes) => (catalog) => catalog.createView('t', changes, schema, { changelog: true });
  const retractions = view('id INT, n INT', [
    change('+I', 1, 5),
    change('+I', 2, 1),
    change('-U', 1, 5),
    change('+U', 1, 2),
  ]);
  const upserts = view('id INT PRIMARY KEY NOT ENFORCED, n INT', [
    change('+I', 1, 5),
    change('+U', 1, 2),
    change('+I', 2, 1),
    change('+I', 3, 9),
    change('-D', 3),
  ]);
  for (const setUp of [retractions, upserts]) {
    expect(await rowsOf(setUp, 'SELECT SUM(n) s, MAX(n) m FROM t', { parallelism: 3 })).toEqual([{ s: 3, m: 2 }]);
  }
});

describe('event time', () => {
  const times = (...all) => all.map((t) => ({ t }));

  test('goes through a query and on to a window of the stream', async () => {
    const { records } = await streamed((catalog, env) => {
      catalog.createView('v', punctual(env, times(1, 2, 1500)), `t INT, ${ROWTIME}`);
      return catalog.query('SELECT ts FROM v WHERE t > 0').toStream().windowAll(tumbling('1s')).aggregate(count());
    });
    expect(records).toEqual([2, 1]);
  });

  test.each([
    [
      'TUMBLE',
      "SELECT COUNT(*) n FROM TUMBLE(TABLE v, DESCRIPTOR(ts), INTERVAL '1' SECOND) GROUP BY window_start, window_end",
      [1, 1],
      2,
    ],
    [
      'CUMULATE',
      "SELECT COUNT(*) n FROM CUMULATE(TABLE v, DESCRIPTOR(ts), INTERVAL '1' SECOND, INTERVAL '2' SECOND) GROUP BY window_start, window_end",
      [1, 4],
      0,
    ],
    ['OVER', 'SELECT COUNT(*) OVER (ORDER BY ts) n FROM v', [1, 2], 2],
  ])('%s counts the rows that are too late for it', async (_, query, counts, late) => {
    const result = await streamed((catalog, env) => {
      catalog.createView('v', punctual(env, times(100, 1500, 200, 300)), `t INT, ${ROWTIME}`);
      return catalog.query(query).toStream();
    });
    expect(result).toEqual({ records: counts.map((n) => ({ n })), late });
  });

  test('a window after an outer interval join loses no row', async () => {
    const { records, late } = await streamed((catalog, env) => {
      catalog.createView(
        'v',
        punctual(env, times(...Array.from({ length: 40 }, (_, index) => index * 500))),
        `t INT, ${ROWTIME}`,
      );
      catalog.execute(`CREATE VIEW pairs AS SELECT a.ts FROM v a LEFT JOIN v b
        ON a.t + 3000 = b.t AND b.ts BETWEEN a.ts AND a.ts + INTERVAL '5' SECOND`);
      return catalog
        .query(
          "SELECT COUNT(*) n FROM TUMBLE(TABLE pairs, DESCRIPTOR(ts), INTERVAL '1' SECOND) GROUP BY window_start, window_end",
        )
        .toStream();
    });
    expect({ records, late }).toEqual({ records: Array(20).fill({ n: 2 }), late: 0 });
  });
});

test.each([
  "TUMBLE(TABLE t, DESCRIPTOR(pt), INTERVAL '0.05' SECOND)",
  "CUMULATE(TABLE t, DESCRIPTOR(pt), INTERVAL '0.05' SECOND, INTERVAL '0.05' SECOND)",
  "SESSION(TABLE t, DESCRIPTOR(pt), INTERVAL '0.05' SECOND)",
])('on processing time, %s fires by the clock', async (windows) => {
  const source = defineSource({
    splits: () => ['rows'],
    *read() {
      yield { records: [{ n: 1 }, { n: 2 }], position: 0 };
      for (;;) yield { records: [], position: 0 };
    },
  });
  const sink = collectSink();
  const setUp = (catalog, env) => catalog.createView('t', env.source(source), 'n INT, pt AS PROCTIME()');
  const job = startJob(queryJob(setUp, `SELECT SUM(n) s FROM ${windows} GROUP BY window_start, window_end`, sink));
  await expect.poll(() => sink.records.reduce((sum, { row }) => sum + row.s, 0), PATIENTLY).toBe(3);
  await job.cancel();
});

describe('functions in TypeScript', () => {
  const product = {
    parameters: ['DOUBLE'],
    returns: 'DOUBLE',
    create: () => 1,
    add: (all, x) => all * x,
    result: (all) => all,
  };
  const setUp = (catalog) => {
    catalog.createView(
      't',
      [
        { s: 'a b', n: 2 },
        { s: null, n: 3 },
      ],
      's STRING, n INT',
    );
    catalog.createFunction('shout', {
      parameters: ['STRING', 'DECIMAL(4, 1)'],
      returns: 'STRING',
      call: (s, d) => `${s}${d}!`,
    });
    catalog.createFunction('wrong', { parameters: [], returns: 'INT', call: () => 'one' });
    catalog.createTableFunction('words', {
      parameters: ['STRING'],
      returns: 'ROW<word STRING, size INT>',
      call: (text) => text?.split(' ').map((word) => ({ word, size: word.length })),
    });
    catalog.createAggregateFunction('product', product);
    catalog.createAggregateFunction('product2', { ...product, retract: (all, x) => all / x });
  };

  test.each([
    ['SELECT SHOUT(s, n) x FROM t', [{ x: 'a b2.0!' }, { x: 'null3.0!' }]],
    [
      'SELECT n, word, size FROM t, LATERAL TABLE(words(s))',
      [
        { n: 2, word: 'a', size: 1 },
        { n: 2, word: 'b', size: 1 },
      ],
    ],
    ['SELECT w FROM t LEFT JOIN LATERAL TABLE(words(s)) AS x (w, l) ON TRUE', [{ w: 'a' }, { w: 'b' }, { w: null }]],
    ['SELECT product(n) p FROM t', [{ p: 6 }]],
    ['SELECT product2(s) p FROM (SELECT SUM(n) s FROM t)', [{ p: 5 }]],
  ])('%s', async (query, rows) => expect(await rowsOf(setUp, query, { parallelism: 2 })).toEqual(rows));

  test.each([
    ['SELECT shout(n, n) FROM t', /Cannot apply shout to \(INT, INT\).*It takes \(STRING, DECIMAL\(4, 1\)\)/s],
    ['SELECT wrong() FROM t', /The result of wrong is the string 'one'/],
    ['SELECT product(s) FROM (SELECT SUM(n) s FROM t)', /PRODUCT has no retract/],
    ['SELECT shuot(s, n) FROM t', /Did you mean 'SHOUT'/],
  ])('%s is refused', (query, message) => expect(rowsOf(setUp, query)).rejects.toThrow(message));
});

test('tables are declared in YAML', async () => {
  const yaml = `
numbers:
  columns:
    n: INT
    twice: AS n * 2
  options: { connector: datagen, fields.n.kind: sequence, fields.n.start: 1, fields.n.end: '\${last}' }`;
  expect(
    await rowsOf((catalog) => catalog.createTables(yaml), 'SELECT SUM(twice) s FROM numbers', { params: { last: 3 } }),
  ).toEqual([{ s: 12 }]);
  await expect(rowsOf((catalog) => catalog.createTables('t: { colums: {} }'), 'SELECT 1')).rejects.toThrow(
    "Did you mean 'columns'?",
  );
});

test('a name or a literal never becomes code', async () => {
  const names = ['__proto__', 'constructor', '"]; throw 1; //', '${x}\u2028\\'];
  const row = Object.fromEntries(names.slice(2).map((name) => [name, name]));
  const { records } = await streamed((catalog) => {
    catalog.createView('t', [row], Object.fromEntries(names.map((name) => [name, 'STRING'])));
    return catalog.query("SELECT *, '\"); throw 1; // ''\\' || '*/' AS `a``b` FROM t").toStream();
  });
  expect(Object.entries(records[0])).toEqual([
    ['__proto__', null],
    ['constructor', null],
    ...Object.entries(row),
    ['a`b', '"); throw 1; // \'\\*/'],
  ]);
});
