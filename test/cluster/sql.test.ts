import { afterAll, beforeAll, expect, test } from 'vitest';
import { createRevenueTable, expectedRevenue, MANIFEST, orders, revenue } from '../services/sql/revenue.ts';
import { HOST, KAFKA_BROKER, service } from '../services/support/index.ts';
import { createTopic, produce } from '../services/support/kafka.ts';
import { installOperator } from './support/cluster.ts';
import { Namespace, readResources } from './support/namespace.ts';

const servers = [service('kafka'), service('mysql')];
beforeAll(() => Promise.all(servers.map((server) => server.up())));
afterAll(() => Promise.all(servers.map((server) => server.down())));

test('a SQL job runs from its manifest alone, and keeps its open window through an edit', async () => {
  await installOperator();
  await using namespace = await Namespace.create('sql');
  const topic = await createTopic();
  await createRevenueTable();
  await produce(topic, orders(0, 90));
  const [job] = readResources(MANIFEST);
  Object.assign(job.spec.job.params, { topic, brokers: KAFKA_BROKER, database: `jdbc:mysql://${HOST}:3306/millrace` });
  const secret = {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 'mysql' },
    stringData: { MYSQL_PASSWORD: 'millrace' },
  };

  await namespace.apply(secret, job);
  await namespace.until('the first minute', async () => (await revenue()).length === 2);
  await namespace.patch('revenue', { job: { sql: job.spec.job.sql.replace('GROUP BY', 'WHERE amount > 0 GROUP BY') } });
  await namespace.waitFor('revenue', 'Ready', (status) => status.observedGeneration === 2);
  await produce(topic, orders(90, 130));
  await namespace.until('the second minute', async () => (await revenue()).length === 4);
  expect(await revenue()).toEqual(expectedRevenue(2));
});
