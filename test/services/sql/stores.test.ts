import { Redis } from 'ioredis';
import { sqlJob } from 'millrace/sql';
import { runJob, validatingSink } from 'millrace/testing';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fold, queryJob, rowsOf } from '../../sql/support.ts';
import { HOST, POSTGRES_URL, RABBITMQ_URL, REDIS_URL, service, unique } from '../support/index.ts';
import { mysql } from './revenue.ts';

function using(name) {
  beforeAll(service(name).up);
  afterAll(service(name).down);
}

async function postgres(sql) {
  const client = new pg.Client(POSTGRES_URL);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

const WORDS = "(VALUES 'a', 'b', 'a', 'c', 'b', 'a') v (w)";

describe.each([
  { name: 'postgres', run: postgres, url: `jdbc:postgresql://${HOST}:5432/postgres`, time: 'TIMESTAMP(3)' },
  { name: 'mysql', run: mysql, url: `jdbc:mysql://${HOST}:3306/millrace?useSSL=false`, time: 'DATETIME(3)' },
])('jdbc on $name', ({ name, run, url, time }) => {
  using(name);
  async function table(theirs, ours, more = '') {
    const tableName = unique('t');
    await run(`CREATE TABLE ${tableName} (${theirs})`);
    return `CREATE TABLE t (${ours}) WITH ('connector' = 'jdbc', 'url' = '${url}', 'table-name' = '${tableName}',
      'username' = 'millrace', 'password' = 'millrace' ${more});`;
  }

  test('appends and reads every type', async () => {
    const columns = (timestamp) =>
      `big BIGINT, d DECIMAL(22, 3), ts ${timestamp}, dt DATE, tm TIME, ok BOOLEAN, x DOUBLE PRECISION, s VARCHAR(20)`;
    const ddl = await table(columns(time), columns('TIMESTAMP(3)'));
    const values =
      "9007199254740993, 1234567890123456789.005, TIMESTAMP '2024-02-29 01:02:03.004', DATE '2024-02-29', TIME '23:59:58', TRUE, 0.1e0, 'it''s'";
    await runJob(sqlJob(`${ddl} INSERT INTO t SELECT ${values}`));
    expect(await rowsOf(ddl, 'SELECT * FROM t')).toEqual([
      {
        big: { bigint: '9007199254740993' },
        d: '1234567890123456789.005',
        ts: '2024-02-29T01:02:03.004Z',
        dt: '2024-02-29',
        tm: '23:59:58',
        ok: true,
        x: 0.1,
        s: "it's",
      },
    ]);
  });

  test("upserts and deletes by the query's GROUP BY", async () => {
    const ddl = await table('word VARCHAR(9) PRIMARY KEY, n BIGINT', 'word STRING, n BIGINT');
    await runJob(sqlJob(`${ddl} INSERT INTO t SELECT w, COUNT(*) FROM ${WORDS} GROUP BY w HAVING COUNT(*) < 3`), {
      parallelism: 3,
    });
    expect(await rowsOf(ddl, 'SELECT * FROM t')).toEqual([
      { word: 'b', n: 2 },
      { word: 'c', n: 1 },
    ]);
  });

  test("keeps a row while any of the query's rows has its key", async () => {
    const ddl = await table('n BIGINT PRIMARY KEY, word VARCHAR(9)', 'n BIGINT PRIMARY KEY NOT ENFORCED, word STRING');
    await runJob(sqlJob(`${ddl} INSERT INTO t SELECT COUNT(*), w FROM ${WORDS} GROUP BY w`), { parallelism: 3 });
    expect(await rowsOf(ddl, 'SELECT * FROM t')).toEqual([
      { n: 1, word: 'c' },
      { n: 2, word: 'b' },
      { n: 3, word: 'a' },
    ]);
  });

  test('looks rows up', async () => {
    const ddl = await table(
      'id INT, name VARCHAR(9)',
      'id INT, name STRING, loud AS UPPER(name)',
      ", 'lookup.cache' = 'PARTIAL'",
    );
    await runJob(sqlJob(`${ddl} INSERT INTO t VALUES (1, 'one'), (2, 'two'), (2, 'deux')`));
    const query = (
      join,
    ) => `SELECT n, loud FROM (SELECT n, PROCTIME() pt FROM (VALUES 1, 2, 3, CAST(NULL AS INT)) v (n)) v
      ${join} t FOR SYSTEM_TIME AS OF v.pt ON t.id = v.n AND t.name <> 'deux'`;
    const found = [
      { n: 1, loud: 'ONE' },
      { n: 2, loud: 'TWO' },
    ];
    expect(await rowsOf(ddl, query('JOIN'))).toEqual(found);
    expect(await rowsOf(ddl, query('LEFT JOIN'))).toEqual([...found, { n: 3, loud: null }, { n: null, loud: null }]);
  });
});

describe('redis', () => {
  using('redis');

  test('keeps hashes, strings, a sorted set and a list', async () => {
    const key = unique('sql');
    const table = (name, options) =>
      `CREATE TABLE ${name} (word STRING, n BIGINT) WITH ('connector' = 'redis', 'url' = '${REDIS_URL}', ${options});`;
    await runJob(
      sqlJob(`
        CREATE VIEW counts AS SELECT w, COUNT(*) FROM ${WORDS} GROUP BY w HAVING COUNT(*) < 3;
        ${table('hashes', `'key-prefix' = '${key}:hash:', 'ttl' = '1 h'`)} INSERT INTO hashes SELECT * FROM counts;
        ${table('strings', `'command' = 'SET', 'key-prefix' = '${key}:text:', 'format' = 'json'`)} INSERT INTO strings SELECT * FROM counts;
        ${table('ranking', `'command' = 'ZADD', 'key' = '${key}:ranks', 'score' = 'n'`)} INSERT INTO ranking SELECT * FROM counts;
        ${table('log', `'command' = 'RPUSH', 'key' = '${key}:list', 'format' = 'csv'`)} INSERT INTO log VALUES ('x', 1), ('y', 2);`),
    );
    const redis = new Redis(REDIS_URL);
    const found = await Promise.all([
      redis.exists(`${key}:hash:a`, `${key}:text:a`),
      redis.hgetall(`${key}:hash:b`),
      redis.get(`${key}:text:b`),
      redis.zrange(`${key}:ranks`, 0, -1),
      redis.lrange(`${key}:list`, 0, -1),
    ]).finally(() => redis.disconnect());
    expect(found).toEqual([0, { word: 'b', n: '2' }, '{"word":"b","n":2}', ['c', 'b'], ['x,1', 'y,2']]);
  });
});

describe('rabbitmq', () => {
  using('rabbitmq');

  test('reads what it wrote to a queue', async () => {
    const table = `CREATE TABLE t (word STRING, n BIGINT)
      WITH ('connector' = 'rabbitmq', 'url' = '${RABBITMQ_URL}', 'queue' = '${unique('sql')}', 'format' = 'json');`;
    await runJob(sqlJob(`${table} INSERT INTO t VALUES ('x', 1), ('y', NULL)`));
    const sink = validatingSink(({ length }) => length >= 2);
    await runJob(queryJob(table, 'SELECT * FROM t', sink), { checkpointInterval: '100ms' });
    expect(fold(sink.records)).toEqual([
      { word: 'x', n: 1 },
      { word: 'y', n: null },
    ]);
  });
});
