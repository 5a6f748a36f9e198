// Each sink against a batched loop on the same client. Start each service first with `test/rig/service up`.
// Usage: node bench/connectors/sinks.ts postgres mysql redis opensearch rabbitmq
import { Client } from '@opensearch-project/opensearch';
import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { createConnection } from 'mysql2/promise';
import pg from 'pg';
import { databaseSink } from 'millrace/database';
import { elasticsearchSink } from 'millrace/elasticsearch';
import { json } from 'millrace/formats';
import { rabbitmqSink } from 'millrace/rabbitmq';
import { redisSink } from 'millrace/redis';
import { MYSQL_URL, OPENSEARCH_URL, POSTGRES_URL, RABBITMQ_URL, REDIS_URL } from '../../test/services/support/rig.ts';
import { batchedLoop, compare, SCALE, writeTo } from './measure.ts';

function race(title, count, { clear, stored, send, sinks }) {
  const contenders = { 'batched loop': () => batchedLoop(count, send).then(stored) };
  for (const [name, sink] of Object.entries(sinks)) contenders[name] = () => writeTo(sink, count).then(stored);
  return compare(title, count, contenders, clear);
}

const bothGuarantees = (make) =>
  Object.fromEntries(['at-least-once', 'exactly-once'].map((guarantee) => [guarantee, make(guarantee)]));

async function database(title, url, query, placeholder) {
  await query('CREATE TABLE IF NOT EXISTS bench (id BIGINT, account TEXT, cents INT, time BIGINT, note TEXT)');
  const rows = Array.from({ length: 1000 }, (_, row) => `(${[1, 2, 3, 4, 5].map((at) => placeholder(row * 5 + at))})`);
  const insert = `INSERT INTO bench VALUES ${rows}`;
  await race(title, 300_000 * SCALE, {
    clear: () => query('TRUNCATE bench'),
    stored: async () => Number((await query('SELECT COUNT(*) AS n FROM bench'))[0].n),
    send: (records) => query(insert, records.flatMap(Object.values)),
    sinks: bothGuarantees((guarantee) => databaseSink({ url, table: 'bench', guarantee })),
  });
}

const BENCHES = {
  async postgres() {
    const client = new pg.Client(POSTGRES_URL);
    await client.connect();
    await database(
      'PostgreSQL',
      POSTGRES_URL,
      async (sql, values) => (await client.query(sql, values)).rows,
      (at) => `$${at}`,
    );
    await client.end();
  },

  async mysql() {
    const client = await createConnection(MYSQL_URL);
    await database(
      'MySQL',
      MYSQL_URL,
      async (sql, values) => (await client.execute(sql, values))[0],
      () => '?',
    );
    await client.end();
  },

  async redis() {
    const client = new Redis(REDIS_URL);
    const command = (record) => ['rpush', 'bench', JSON.stringify(record)];
    await race('Redis', 300_000 * SCALE, {
      clear: () => client.del('bench'),
      stored: () => client.llen('bench'),
      send: (records) => client.pipeline(records.map(command)).exec(),
      sinks: bothGuarantees((guarantee) => redisSink({ url: REDIS_URL, command, guarantee })),
    });
    client.disconnect();
  },

  async opensearch() {
    const client = new Client({ node: OPENSEARCH_URL });
    const index = 'bench';
    await race('OpenSearch', 50_000 * SCALE, {
      clear: () =>
        client.indices.delete({ index, ignore_unavailable: true }).then(() => client.indices.create({ index })),
      stored: () => client.indices.refresh({ index }).then(async () => (await client.count({ index })).body.count),
      send: (records) =>
        client.bulk({ index, body: records.flatMap((record) => [{ index: { _id: record.id } }, record]) }),
      sinks: { elasticsearchSink: elasticsearchSink({ hosts: OPENSEARCH_URL, index, id: 'id' }) },
    });
    await client.close();
  },

  async rabbitmq() {
    const connection = await connect(RABBITMQ_URL, { noDelay: true });
    const channel = await connection.createConfirmChannel();
    const queue = 'bench';
    await race('RabbitMQ', 50_000 * SCALE, {
      clear: () => channel.deleteQueue(queue).then(() => channel.assertQueue(queue)),
      stored: async () => (await channel.checkQueue(queue)).messageCount,
      send(records) {
        for (const record of records)
          channel.sendToQueue(queue, Buffer.from(JSON.stringify(record)), { persistent: true });
        return channel.waitForConfirms();
      },
      sinks: { rabbitmqSink: rabbitmqSink({ url: RABBITMQ_URL, queue, format: json() }) },
    });
    await connection.close();
  },
};

for (const name of process.argv.slice(2)) await BENCHES[name]();
