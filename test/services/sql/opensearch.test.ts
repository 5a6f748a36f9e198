import { resolve } from 'node:path';
import { sqlJob } from 'millrace/sql';
import { runJob } from 'millrace/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { millrace, scratch } from '../../support/command.ts';
import { OPENSEARCH_URL, service, unique } from '../support/index.ts';

const opensearch = service('opensearch');
beforeAll(opensearch.up);
afterAll(opensearch.down);

async function documents(pattern) {
  await fetch(`${OPENSEARCH_URL}/${pattern}/_refresh`, { method: 'POST' });
  const { hits } = await (await fetch(`${OPENSEARCH_URL}/${pattern}/_search?size=1000`)).json();
  return hits.hits
    .map(({ _index, _id, _source }) => ({ index: _index, id: _id, ..._source }))
    .sort((a, b) => a.id.localeCompare(b.id));
}

async function insert(columns, options, query) {
  const index = unique('sql');
  await runJob(
    sqlJob(
      `CREATE TABLE t (${columns}) WITH ('hosts' = '${OPENSEARCH_URL}', 'index' = '${index}', ${options}); INSERT INTO t ${query}`,
    ),
  );
  return (await documents(index)).map(({ index: _, ...document }) => document);
}

test('the example upserts generated totals into an index for each day', async () => {
  const index = unique('totals');
  const flags = `--port 0 --parallelism 2 --param hosts=${OPENSEARCH_URL} --param index=${index} --param rate=5000`;
  const { code, stderr } = await millrace(['run', resolve('examples/sql-opensearch/job.sql'), ...flags.split(' ')], {
    cwd: scratch(),
  }).ended;
  expect(code, stderr).toBe(0);
  const found = await documents(`${index}-*`);
  expect(found.map((each) => each.purchases)).toEqual(Array(30).fill(96));
  expect(found[0]).toMatchObject({
    index: `${index}-2026.01.01`,
    id: '2026-01-01/north/0',
    sold_on: '2026-01-01',
    latest: '2026-01-01 23:45:00',
  });
  expect(found.at(-1)).toMatchObject({ index: `${index}-2026.01.02`, id: '2026-01-02/west/4' });
});

test('without a primary key the GROUP BY gives the id, and a group that goes is deleted', async () => {
  const query =
    "SELECT w, SUM(n) FROM (VALUES ('a', 1.5), ('b', 2.25), ('a', 9.0)) v (w, n) GROUP BY w HAVING SUM(n) < 5";
  expect(await insert('word STRING, total DECIMAL(10, 2)', "'connector' = 'elasticsearch-7'", query)).toEqual([
    { id: 'b', word: 'b', total: 2.25 },
  ]);
});

test('without any key rows are appended', async () => {
  expect(
    await insert('n INT', "'connector' = 'opensearch', 'sink.bulk-flush.max-actions' = '1'", 'VALUES 1, 1'),
  ).toHaveLength(2);
});

test('failure-handler decides about a document that is refused', async () => {
  const run = (handler) =>
    insert(
      'id_ INT, m MAP<STRING, INT>, PRIMARY KEY (id_) NOT ENFORCED',
      `'connector' = 'opensearch', 'failure-handler' = '${handler}'`,
      "VALUES (1, MAP['a', 1]), (2, MAP['a.b', 2])",
    );
  await expect(run('fail')).rejects.toThrow(/mapp/);
  expect(await run('ignore')).toEqual([{ id: '1', id_: 1, m: { a: 1 } }]);
});
