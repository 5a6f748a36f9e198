import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { json as readJson } from 'node:stream/consumers';
import { lines } from 'millrace/formats';
import { sqlJob } from 'millrace/sql';
import { runJob } from 'millrace/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { rowsOf } from '../../sql/support.ts';
import { millrace, PATIENTLY, scratch } from '../../support/command.ts';
import { KAFKA_BROKER, service } from '../support/index.ts';
import { consume, createTopic, produce } from '../support/kafka.ts';
import { createRevenueTable, expectedRevenue, MANIFEST, orders, revenue } from './revenue.ts';

const servers = [service('kafka'), service('mysql')];
beforeAll(() => Promise.all(servers.map((server) => server.up())));
afterAll(() => Promise.all(servers.map((server) => server.down())));

const on = (topic, connector = 'kafka') => `'connector' = '${connector}', 'topic' = '${topic}',
  'properties.bootstrap.servers' = '${KAFKA_BROKER}', 'scan.bounded.mode' = 'latest-offset'
  ${connector === 'kafka' ? ", 'scan.startup.mode' = 'earliest-offset'" : ''}`;

test('the example takes Kafka JSON through a window to MySQL, across kill -9', async () => {
  const topic = await createTopic();
  await createRevenueTable();
  const options = { cwd: scratch(), env: { MYSQL_PASSWORD: 'millrace' } };
  const flags = `--port 0 --checkpoint-interval 200ms --param topic=${topic} --param brokers=${KAFKA_BROKER}`;
  const start = (...more) => millrace(['run', resolve(MANIFEST), ...flags.split(' '), ...more], options);

  await produce(topic, orders(0, 90));
  const first = start();
  await expect.poll(revenue, PATIENTLY).toEqual(expectedRevenue(1));
  first.child.kill('SIGKILL');
  await first.ended;
  await produce(topic, orders(90, 190));
  start('--parallelism', '2');
  await expect.poll(revenue, PATIENTLY).toEqual(expectedRevenue(3));
});

test('keys, headers and timestamps are written exactly once, and read back', async () => {
  const table = `CREATE TABLE t (
      k_id INT, note STRING, tags MAP<STRING, BYTES> METADATA FROM 'headers', at_ TIMESTAMP_LTZ(3) METADATA FROM 'timestamp',
      place BIGINT METADATA FROM 'offset' VIRTUAL
    ) WITH (${on(await createTopic())}, 'key.format' = 'json', 'key.fields' = 'k_id', 'key.fields-prefix' = 'k_',
      'value.format' = 'csv', 'value.fields-include' = 'EXCEPT_KEY', 'sink.delivery-guarantee' = 'exactly-once');`;
  const now = Date.now();
  await runJob(
    sqlJob(`${table} INSERT INTO t SELECT 7, 'a,b', MAP['by', ENCODE('me', 'UTF-8')], TO_TIMESTAMP_LTZ(${now}, 3)`),
  );
  // The broker answers a commit before it writes the markers that show the records to readers.
  await expect
    .poll(() => rowsOf(table, "SELECT k_id, note, DECODE(tags['by'], 'UTF-8') tag, at_, place FROM t"), PATIENTLY)
    .toEqual([{ k_id: 7, note: 'a,b', tag: 'me', at_: new Date(now).toISOString(), place: 0 }]);
});

test('upsert-kafka writes tombstones, and reads them as deletions', async () => {
  const topic = await createTopic(3);
  const table = `CREATE TABLE t (word STRING, n BIGINT, PRIMARY KEY (word) NOT ENFORCED)
    WITH (${on(topic, 'upsert-kafka')}, 'key.format' = 'raw', 'value.format' = 'json');`;
  const counts = "SELECT w, COUNT(*) FROM (VALUES 'a', 'b', 'a', 'c', 'b', 'a') v (w) GROUP BY w HAVING COUNT(*) < 3";
  await runJob(sqlJob(`${table} INSERT INTO t ${counts}`), { parallelism: 2 });
  expect((await consume(topic, { metadata: true })).findLast(({ key }) => key === 'a').value).toBeNull();
  expect(await rowsOf(table, 'SELECT SUM(n) total, COUNT(*) words FROM t', { parallelism: 3 })).toEqual([
    { total: 3, words: 2 },
  ]);
});

test('debezium-json is read as a changelog, and written as one', async () => {
  const [input, output] = [await createTopic(), await createTopic()];
  const [pen, dearPen, ink] = [
    { id: 1, price: 2.5 },
    { id: 1, price: 3 },
    { id: 2, price: 7 },
  ];
  const changes = [
    { op: 'r', after: pen },
    { op: 'c', after: ink },
    { op: 'u', before: pen, after: dearPen },
    { op: 'd', before: ink },
    null,
  ];
  await produce(
    input,
    changes.map((change) => change && { ...change, source: { table: 'goods' } }),
  );
  const table = (name, topic, more = '') =>
    `CREATE TABLE ${name} (id INT, price DECIMAL(5, 2) ${more}) WITH (${on(topic)}, 'format' = 'debezium-json');`;
  const withOrigin = table('goods', input, ", origin STRING METADATA FROM 'value.source.table' VIRTUAL");
  expect(await rowsOf(withOrigin, 'SELECT * FROM goods')).toEqual([{ id: 1, price: '3.00', origin: 'goods' }]);
  await runJob(sqlJob(`${table('goods', input)} ${table('copy', output)} INSERT INTO copy SELECT * FROM goods`));
  expect(await rowsOf(table('copy', output), 'SELECT SUM(price) total FROM copy')).toEqual([{ total: '3.00' }]);
});

test('a message that does not fit names its place, unless errors are ignored', async () => {
  const topic = await createTopic();
  await produce(topic, ['{"n":1}', '{"n":"many"}', 'not json'], { format: lines() });
  const table = (more) => `CREATE TABLE t (n INT) WITH (${on(topic)}, 'format' = 'json' ${more});`;
  await expect(rowsOf(table(''), 'SELECT * FROM t')).rejects.toThrow(/offset 1.*the field 'n' is 'many'/s);
  expect(await rowsOf(table(", 'json.ignore-parse-errors' = 'true'"), 'SELECT * FROM t')).toEqual([
    { n: 1 },
    { n: null },
  ]);
});

/** The rig has no schema registry, so this keeps schemas as Confluent's API does. */
async function schemaRegistry() {
  const schemas = [];
  const server = createServer(async (request, response) => {
    const stored =
      request.method === 'POST'
        ? { id: schemas.push((await readJson(request)).schema) }
        : { schema: schemas[request.url.split('/').at(-1) - 1] };
    response.end(JSON.stringify(stored));
  });
  onTestFinished(() => void server.close());
  await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
  return { schemas, url: `http://127.0.0.1:${server.address().port}` };
}

test('avro-confluent keeps every type', async () => {
  const { schemas, url } = await schemaRegistry();
  const table = `CREATE TABLE t (big BIGINT NOT NULL, d DECIMAL(20, 3), ts TIMESTAMP(3), dt DATE, tags ARRAY<STRING>, r ROW<x DOUBLE>, m MAP<STRING, INT>, none_ INT)
    WITH (${on(await createTopic())}, 'format' = 'avro-confluent', 'avro-confluent.url' = '${url}');`;
  const values =
    "9007199254740993, -12345678901234567.128, TIMESTAMP '2024-02-29 01:02:03.004', DATE '2024-02-29', ARRAY['a'], ROW(1.5e0), MAP['k', 1], NULL";
  await runJob(sqlJob(`${table} INSERT INTO t SELECT ${values}`));
  expect(JSON.parse(schemas[0]).fields[2]).toEqual({
    name: 'ts',
    type: ['null', { type: 'long', logicalType: 'timestamp-millis' }],
    default: null,
  });
  expect(await rowsOf(table, 'SELECT * FROM t')).toEqual([
    {
      big: { bigint: '9007199254740993' },
      d: '-12345678901234567.128',
      ts: '2024-02-29T01:02:03.004Z',
      dt: '2024-02-29',
      tags: ['a'],
      r: { x: 1.5 },
      m: { k: 1 },
      none_: null,
    },
  ]);
});
