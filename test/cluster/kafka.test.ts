// The examples that read Kafka, in pods. They need the rig, whose servers pods can reach.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createRevenueTable, expectedRevenue, MANIFEST, orders, revenue } from '../services/sql/revenue.ts';
import { HOST, KAFKA_BROKER, service } from '../services/support/index.ts';
import { createTopic, feedPayments, produce, readTotals, totalsOf } from '../services/support/kafka.ts';
import { installOperator } from './support/cluster.ts';
import { configMap, Namespace, readResources } from './support/namespace.ts';

describe.skipIf(!process.env.RIG_ADDRESS && !process.env.CI)('with Kafka', () => {
  const servers = [service('kafka'), service('mysql')];
  beforeAll(() => Promise.all([installOperator(), ...servers.map((server) => server.up())]));
  afterAll(() => Promise.all(servers.map((server) => server.down())));

  test('Kafka to a keyed window to Kafka is exact across a rescale and a force-deleted pod', async () => {
    await using namespace = await Namespace.create('kafka');
    const [input, output] = [await createTopic(3), await createTopic(2)];
    const [job] = readResources('examples/kafka-windows/streamjob.yaml');
    const { name } = job.metadata;
    Object.assign(job.spec.job, { configMap: 'code', params: { brokers: KAFKA_BROKER, input, output } });
    const totalsReach = (count) => namespace.until('totals', async () => (await readTotals(output)).length >= count);
    const moreOutput = async () => totalsReach((await readTotals(output)).length + 1);

    const feed = await feedPayments(input);
    await namespace.apply(configMap('code', ['examples/kafka-windows/job.ts']), job);
    await moreOutput();
    await namespace.kubectl('scale', `streamjob/${name}`, '--replicas=1');
    const { status } = await namespace.waitFor(name, 'Ready', ({ parallelism }) => parallelism === 1);
    await moreOutput();
    const [pod] = await namespace.pods(name, 'worker');
    await namespace.kubectl('delete', 'pod', pod.metadata.name, '--force', '--grace-period=0', '--wait=false');
    await namespace.waitFor(name, 'Ready', ({ restarts }) => restarts > status.restarts);
    await moreOutput();

    const expected = totalsOf(await feed.stop());
    await totalsReach(expected.length);
    expect(await readTotals(output)).toEqual(expected);
  });

  test('SQL from a manifest alone takes Kafka to MySQL, and keeps its open window through a rescale', async () => {
    await using namespace = await Namespace.create('sql');
    const topic = await createTopic();
    await createRevenueTable();
    const [job] = readResources(MANIFEST);
    Object.assign(job.spec.job.params, {
      brokers: KAFKA_BROKER,
      topic,
      database: `jdbc:mysql://${HOST}:3306/millrace`,
    });
    const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'mysql' } };
    const rowsReach = (count) => namespace.until('rows', async () => (await revenue()).length >= count);

    await produce(topic, orders(0, 90));
    await namespace.apply({ ...secret, stringData: { MYSQL_PASSWORD: 'millrace' } }, job);
    await rowsReach(2);
    await namespace.kubectl('scale', 'streamjob/revenue', '--replicas=2');
    await namespace.waitFor('revenue', 'Ready', ({ parallelism }) => parallelism === 2);
    await produce(topic, orders(90, 190));
    await rowsReach(6);
    expect(await revenue()).toEqual(expectedRevenue(3));
  });
});
