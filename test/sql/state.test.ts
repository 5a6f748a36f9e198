// What an edit of a query does to its state.
import { defineJob, defineSource } from 'millrace';
import { tables } from 'millrace/sql';
import { collectSink, runJob, startJob } from 'millrace/testing';
import { describe, expect, test } from 'vitest';
import { PATIENTLY } from '../support/command.ts';
import { fold } from './support.ts';

const SALES = [1, 2, 3, 4].map((n) => ({ shop: 'a', item: `i${n % 2}`, amount: n, tip: 10 * n, ts: n * 1000 }));
const COLUMNS = 'shop STRING, item STRING, amount INT, tip INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts';

/** Gives the first two sales, and the others only with `rest`. */
function salesJob(queries, sink, { rest = false, columns = COLUMNS, script = '', halfway = () => {} } = {}) {
  const source = defineSource({
    splits: () => ['sales'],
    *read(_, from) {
      if (!from) yield { records: structuredClone(SALES.slice(0, 2)), position: 2 };
      halfway();
      while (!rest) yield { records: [], position: 2 };
      yield { records: structuredClone(SALES.slice(2)), position: 4 };
    },
  });
  return defineJob((env) => {
    const catalog = tables(env);
    catalog.createView('sales', env.source(source).uid('sales'), columns);
    catalog.execute(script);
    [queries].flat().forEach((query, index) => catalog.query(query).toChangelog().sink(sink).uid(`sink ${index}`));
  });
}

async function startHalfway(queries, sink, options = {}, runOptions = {}) {
  const { promise, resolve } = Promise.withResolvers();
  const job = startJob(salesJob(queries, sink, { ...options, halfway: resolve }), runOptions);
  await Promise.race([promise, job.done]);
  return job;
}

/** The last row that the edited query gives after it has taken over. */
async function afterEdit(before, after, { from = {}, to = {}, ...runOptions } = {}) {
  const restoreFrom = await (await startHalfway(before, collectSink(), from)).stop();
  const sink = collectSink();
  await runJob(salesJob(after, sink, { ...to, rest: true }), { restoreFrom, parallelism: 2, ...runOptions });
  return sink.records.at(-1).row;
}

const TOTALS = 'SELECT shop, SUM(amount) s, COUNT(*) n FROM sales GROUP BY shop';
const WINDOWED =
  "SELECT SUM(amount) s FROM TUMBLE(TABLE sales, DESCRIPTOR(ts), INTERVAL '1' MINUTE) GROUP BY window_start, window_end";
const NESTED = 'SELECT SUM(s) s FROM (SELECT item, SUM(amount) s FROM sales GROUP BY item) WHERE s > 0';

describe('an edit keeps the state', () => {
  test.each([
    [
      'new aliases and another order',
      'SELECT COUNT(*) rows_, x.shop, SUM(x.amount) total FROM sales x GROUP BY x.shop',
      { rows_: 4, total: 10 },
    ],
    ['a filter before it', TOTALS.replace('GROUP', 'WHERE amount <> 3 GROUP'), { s: 7, n: 3 }],
    [
      'a filter and a column after it',
      'SELECT SUM(amount) * 2 s, COUNT(*) n FROM sales GROUP BY shop HAVING COUNT(*) > 1',
      { s: 20, n: 4 },
    ],
    [
      'a view',
      `WITH v AS (SELECT amount a, shop FROM sales) ${TOTALS.replace('amount', 'a').replace('sales', 'v')}`,
      { s: 10 },
    ],
  ])('%s', async (_, edited, last) => expect(await afterEdit(TOTALS, edited)).toMatchObject(last));

  test('a column that is not read', async () => {
    expect(await afterEdit(TOTALS, TOTALS, { to: { columns: `extra DOUBLE, ${COLUMNS}` } })).toMatchObject({ s: 10 });
  });

  test('a TTL, and the other backend', async () => {
    const to = { script: "SET 'table.exec.state.ttl' = '1 d'" };
    expect(await afterEdit(TOTALS, TOTALS, { to, stateBackend: 'disk' })).toMatchObject({ s: 10 });
  });

  test('another query beside it', async () => {
    expect(await afterEdit(WINDOWED, [WINDOWED, 'SELECT shop FROM sales WHERE amount > 9'])).toEqual({ s: 10 });
  });

  test('a statement that only shows something, and goes', async () => {
    const script = "CREATE TABLE o (n INT) WITH ('connector' = 'blackhole'); INSERT INTO o SELECT tip FROM sales";
    expect(
      await afterEdit(TOTALS, TOTALS, { from: { script: `SHOW VIEWS; ${script}` }, to: { script } }),
    ).toMatchObject({ s: 10 });
  });
});

describe('an edit that would misread state is refused', () => {
  test.each([
    ['another column', TOTALS, TOTALS.replace('amount', 'tip')],
    ['another expression', TOTALS, TOTALS.replace('amount', 'amount * 100')],
    ['another function', TOTALS, TOTALS.replace('SUM', 'MAX')],
    ['another key', TOTALS, TOTALS.replaceAll('shop', 'item')],
    ['one more aggregate', TOTALS, TOTALS.replace(' n ', ' n, MIN(tip) m ')],
    ['another window', WINDOWED, WINDOWED.replace("'1'", "'2'")],
    ['another filter on updating rows', NESTED, NESTED.replace('> 0', '> 1')],
    [
      'a longer Top-N',
      'SELECT amount FROM sales ORDER BY amount LIMIT 1',
      'SELECT amount FROM sales ORDER BY amount LIMIT 2',
    ],
  ])('%s', async (_, before, after) => {
    await expect(afterEdit(before, after)).rejects.toMatchObject({ failure: { code: 'UnclaimedState' } });
  });

  test('another type', async () => {
    const to = { columns: COLUMNS.replace('amount INT', 'amount DECIMAL(9, 2)') };
    await expect(afterEdit(TOTALS, TOTALS, { to })).rejects.toMatchObject({ failure: { code: 'UnclaimedState' } });
  });
});

test('steps that differ only by their filters keep their own state when they change places', async () => {
  const [small, large] = ['amount < 2', 'amount > 1'].map(
    (test) => `SELECT '${test}' what, SUM(amount) s FROM sales WHERE ${test}`,
  );
  expect(await afterEdit([small, large], [large, small])).toEqual({ what: 'amount > 1', s: 9 });
});

test('state ids are the same in every release', async () => {
  const queries = [
    TOTALS,
    WINDOWED,
    NESTED,
    'SELECT a.tip FROM sales a LEFT JOIN sales b ON a.item = UPPER(b.item) AND a.amount > 1.5 * b.amount',
    "SELECT a.tip FROM sales a JOIN sales b ON a.item = b.item AND a.ts BETWEEN b.ts AND b.ts + INTERVAL '1' SECOND",
    'SELECT tip FROM sales QUALIFY ROW_NUMBER() OVER (PARTITION BY item ORDER BY ts DESC) = 1',
    'SELECT tip FROM sales ORDER BY amount LIMIT 2',
    'SELECT COUNT(DISTINCT item) OVER (ORDER BY ts ROWS 1 PRECEDING) n FROM sales',
  ];
  const job = await startHalfway(queries, collectSink());
  await job.stop();
  const ids = job
    .metrics()
    .map((each) => each.operator)
    .filter((id) => id.startsWith('sql:'));
  expect([...new Set(ids)].sort()).toMatchInlineSnapshot(`[]`);
});

test('state expires after its TTL', async () => {
  const sink = collectSink();
  let emitted = 0;
  const ticks = defineSource({
    splits: () => ['ticks'],
    async *read() {
      // A group lives on while it is written, so the rows come further and further apart until it has expired.
      for (;;)
        yield await new Promise((resolve) =>
          setTimeout(resolve, 20 * emitted, { records: [{ n: 1 }], position: ++emitted }),
        );
    },
  });
  const job = startJob(
    defineJob((env) => {
      const catalog = tables(env);
      catalog.createView('t', env.source(ticks), { n: 'INT' });
      catalog.query("SELECT /*+ STATE_TTL('t' = '30 ms') */ COUNT(*) c FROM t GROUP BY n").toChangelog().sink(sink);
    }),
  );
  await expect.poll(() => sink.records.filter(({ kind }) => kind === '+I').length, PATIENTLY).toBeGreaterThan(1);
  await job.cancel();
  expect(fold(sink.records)).toContainEqual({ c: 1 });
});
