import { connect } from 'amqplib';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { json } from 'millrace/formats';
import { rabbitmqSink, rabbitmqSource } from 'millrace/rabbitmq';
import { sinkConformance, sourceConformance } from 'millrace/testing';
import { conforms, range, readAll, sorted, startSink, startSource, writeAll } from '../support/drive.ts';
import { eventually, example } from '../support/example.ts';
import { RABBITMQ_URL as url, service, tcpProxy, testCertificate, unique } from '../support/index.ts';

const server = service('rabbitmq');
beforeAll(server.up);
afterAll(server.down);

const format = json();
const properties = ({ id }) => ({ messageId: String(id) });
const numbered = (count, first) => range(count, first).map((id) => ({ id, customer: `c${id % 3}` }));
const fill = (queue, count, first) =>
  writeAll(rabbitmqSink({ url, queue, format, properties }), numbered(count, first));

async function withChannel(work) {
  const connection = (await connect(url)).on('error', () => {});
  return work((await connection.createChannel()).on('error', () => {})).finally(() => connection.close());
}
const depth = (queue) => withChannel(async (channel) => (await channel.assertQueue(queue)).messageCount);

/** Leaves the messages in the queue. */
const peek = (queue) =>
  withChannel(async (channel) => {
    const messages = [];
    const { messageCount } = await channel.checkQueue(queue);
    await channel.consume(queue, (message) => messages.push(message));
    await eventually(() => messages.length).toBeGreaterThanOrEqual(messageCount);
    return messages.map(({ content, fields, properties }) => ({ ...JSON.parse(content), fields, properties }));
  });

async function proxied(options) {
  const proxy = await tcpProxy(5672, options);
  onTestFinished(proxy.close);
  return { proxy, url: `amqp://guest:guest@127.0.0.1:${proxy.port}` };
}

conforms(
  'the sink',
  sinkConformance({
    guarantee: 'at-least-once',
    create: (queue) => rabbitmqSink({ url, queue, format }),
    readCommitted: async (queue) => (await peek(queue)).map(({ id }) => id),
  }),
);
conforms(
  'the source',
  sourceConformance({
    guarantee: 'exactly-once',
    count: 3000,
    fill,
    create: (queue) => rabbitmqSource({ url, queue, format }),
  }),
);

test('acknowledges only after a checkpoint, and settles the redeliveries that it drops', async () => {
  const queue = unique('q');
  await fill(queue, 10);
  const source = rabbitmqSource({ url, queue, format, prefetch: 5 });
  const first = await startSource(source);
  await first.read(({ length }) => length === 5);
  const from = first.snapshot();
  await first.close();
  await eventually(() => depth(queue)).toBe(10);

  const second = await startSource(source, { from, epoch: 2 });
  await eventually(async () => {
    await second.read(undefined, 50);
    await second.complete(second.snapshot());
    return second.records.length;
  }).toBe(5);
  await second.close();
  expect([...first.records, ...second.records]).toEqual(numbered(10));
  expect(await depth(queue)).toBe(0);
});

test('reads on after its connection is cut, and sends again what was not confirmed', async () => {
  const { proxy, url } = await proxied();
  const queue = unique('q');
  const sprung = proxy.dropRequest('"id":0');
  await writeAll(rabbitmqSink({ url, queue, format, properties }), numbered(3));
  await sprung;
  const run = await startSource(rabbitmqSource({ url, queue, format }));
  await run.read(({ length }) => length === 3);
  proxy.cut();
  await fill(queue, 1, 3);
  await run.read((records) => records.at(-1).id === 3);
  expect(run.records).toEqual(numbered(4));
});

test("routes through the user's exchange, and handles what reaches no queue", async () => {
  const name = unique('x');
  async function setUp(channel) {
    await channel.assertExchange(name, 'topic');
    await channel.assertQueue(name, { maxPriority: 5 });
    await channel.bindQueue(name, name, 'c0');
  }
  const options = {
    url,
    exchange: name,
    format,
    setUp,
    routingKey: ({ customer }) => customer,
    properties: () => ({ priority: 3 }),
  };
  await expect(writeAll(rabbitmqSink(options), numbered(1, 1))).rejects.toThrow(/"routingKey":"c1".*reaches no queue/);
  const returned = [];
  await writeAll(
    rabbitmqSink({ ...options, onReturn: ({ routingKey }) => void returned.push(routingKey) }),
    numbered(3),
  );
  expect(returned).toEqual(['c1', 'c2']);
  expect(await peek(name)).toMatchObject([{ id: 0, properties: { priority: 3, deliveryMode: 2 } }]);
});

test('an outage fails the checkpoint, or with logFailuresOnly is logged', async () => {
  const { proxy, url } = await proxied();
  const options = { url, queue: unique('q'), format, retryFor: 200 };
  const runs = [
    await startSink(rabbitmqSink(options)),
    await startSink(rabbitmqSink({ ...options, logFailuresOnly: true })),
  ];
  proxy.refuse();
  for (const run of runs) await run.write(numbered(2));
  await expect(runs[0].prepare()).rejects.toMatchObject({ retryable: true });
  await runs[1].prepare();
  expect(runs[1].attempt.warnings.at(-1)).toContain('2 messages are dropped');
});

test('uses TLS, and names a wrong password, queue or exchange', async () => {
  const certificate = testCertificate();
  const secure = await proxied({ tls: certificate });
  const queue = unique('q');
  await writeAll(rabbitmqSink({ url: secure.url, tls: { ca: certificate.cert }, queue, format }), [1]);
  expect(await depth(queue)).toBe(1);
  await expect(startSink(rabbitmqSink({ url: url.replace(':guest@', ':hunter2@'), queue, format }))).rejects.toThrow(
    /^(?!.*hunter2).*ACCESS.REFUSED/,
  );
  await expect(startSink(rabbitmqSink({ url, exchange: 'nowhere', format }))).rejects.toThrow(/no exchange 'nowhere'/);
  await expect(readAll(rabbitmqSource({ url, queue: 'nowhere', format }))).rejects.toThrow(/no queue 'nowhere'/);
});

test('the relay example counts each order once with a worker and then the server killed', async () => {
  await withChannel((channel) => Promise.all(['orders', 'numbered-orders'].map((queue) => channel.deleteQueue(queue))));
  let count = 0;
  const progress = async () => {
    await fill('orders', 20, (count += 20) - 20);
    return depth('numbered-orders');
  };
  await progress();
  const run = example('rabbitmq-relay', { params: { url } }).start();
  await run.survives(server, progress);
  const results = async () => new Map((await peek('numbered-orders')).map((order) => [order.id, order]));
  await run.reaches(async () => (await results()).size, count);
  await run.stop();
  const orders = [...(await results()).values()];
  expect(sorted(orders.map(({ id }) => id))).toEqual(range(count));
  const ofOne = orders.filter(({ customer }) => customer === 'c0');
  expect(Math.max(...ofOne.map(({ nth }) => nth))).toBe(ofOne.length);
});
