import { resolve } from 'node:path';
import { Producer, stringSerializers as serializers } from '@platformatic/kafka';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { outputTag } from 'millrace';
import { json, lines } from 'millrace/formats';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { sinkConformance, sourceConformance } from '../../../runtime/testing/conformance.ts';
import { readCommitted } from '../../chaos/ledger.ts';
import { runChaos } from '../../chaos/runner.ts';
import { conforms, range, readAll, sorted, startSink, startSource, writeAll } from '../support/drive.ts';
import { eventually } from '../support/example.ts';
import { KAFKA_BROKER, kafkaTool, s3Settings, service, unique } from '../support/index.ts';
import {
  brokers,
  consume,
  consumeWithJava,
  createTopic,
  feedPayments,
  produce,
  readTotals,
  totalsOf,
  withAdmin,
} from '../support/kafka.ts';
import { secureBroker } from '../support/secure-broker.ts';

const kafka = service('kafka');
beforeAll(kafka.up);
afterAll(kafka.down);

const format = json();
const source = (topic, options) => kafkaSource({ brokers, topics: [topic], format, ...options });
const sink = (topic, options) => kafkaSink({ brokers, topic, format, ...options });

const created = {};
for (const guarantee of ['exactly-once', 'at-least-once']) {
  const create = async (target) =>
    sink(await (created[target] ??= createTopic(2, target)), { guarantee, key: ({ id }) => id });
  const ids = async (target) => (await consume(target)).map(({ id }) => id);
  conforms(`the ${guarantee} sink`, sinkConformance({ guarantee, create, readCommitted: ids }));
}

conforms(
  'the source',
  sourceConformance({
    guarantee: 'exactly-once',
    fill: async (target, count) => produce(await createTopic(3, target), range(count), { key: String }),
    create: (target) => source(target, { groupId: target }),
    id: (record) => record,
  }),
);

describe("with Java's own clients", () => {
  const codecs = ['gzip', 'snappy', 'lz4', 'zstd'];

  test('Java reads our keys, headers, tombstones and every compression, and no aborted record', async () => {
    const topic = await createTopic();
    const aborted = await startSink(sink(topic));
    await aborted.write(['never']);
    await eventually(() => consume(topic, { isolation: 'read-uncommitted' })).toEqual(['never']);
    await aborted.close();
    for (const compression of codecs) {
      const options = {
        compression,
        key: () => compression,
        headers: (n) => ({ n: `${n}é` }),
        value: (n) => (n ? 'ü'.repeat(40_000) : null),
      };
      await writeAll(sink(topic, options), [0, 1], { timestamps: [Date.now(), Date.now() - 5000] });
    }
    expect(await consumeWithJava(topic, 8, 'key', 'headers')).toEqual(
      codecs.flatMap((codec) => [`n:0é\t${codec}\tnull`, `n:1é\t${codec}\t"${'ü'.repeat(40_000)}"`]),
    );
  });

  test('we read what Java wrote in every compression, and choose the partitions that it chose', async () => {
    const [theirs, ours] = [await createTopic(3), await createTopic(3)];
    const keys = range(1000).map((n) => `key-é${'x'.repeat(n % 5)}${n}`);
    const write = (codec, at) => {
      const args = `--bootstrap-server ${KAFKA_BROKER} --topic ${theirs} --compression-codec ${codec} --reader-property parse.key=true --reader-property parse.headers=true`;
      const input = keys.slice(at * 250, at * 250 + 250).map((key) => `codec:${codec}\t${key}\t"${key}"\n`);
      return kafkaTool(
        '-Dfile.encoding=UTF-8',
        ['org.apache.kafka.tools.ConsoleProducer', ...args.split(' ')],
        input.join(''),
      );
    };
    await Promise.all([...codecs.map(write), produce(ours, keys, { key: String })]);
    const [javas, mine] = await Promise.all([theirs, ours].map((topic) => consume(topic, { metadata: true })));
    const placed = (records) => records.map(({ key, value, partition }) => [key, value, partition]).sort();
    expect(placed(mine)).toHaveLength(1000);
    expect(placed(mine)).toEqual(placed(javas));
    expect(new Set(javas.map(({ headers }) => Buffer.from(headers.codec).toString()))).toEqual(new Set(codecs));
  });
});

describe('reading', () => {
  test('shows only committed records from every offset, and ends at a marker', async () => {
    const topic = await createTopic();
    const producer = new Producer({
      clientId: 'test',
      bootstrapBrokers: brokers,
      serializers,
      idempotent: true,
      transactionalId: topic,
      retries: 50,
      retryDelay: 100,
    });
    onTestFinished(() => producer.close());
    for (const [at, value] of [...'abcde'].entries()) {
      const transaction = await producer.beginTransaction();
      await transaction.send({ messages: [{ topic, value }] });
      await (at % 2 ? transaction.abort() : transaction.commit());
    }
    await eventually(() => consume(topic, { format: lines() })).toEqual([...'ace']);
    for (const fetchSize of [1, '1mb']) {
      for (const offset of range(11)) {
        const found = await consume(topic, {
          format: lines(),
          fetchSize,
          start: { offsets: { [topic]: { 0: offset } } },
        });
        expect(found).toEqual([...'ace'].filter((_, at) => at * 4 >= offset));
      }
    }
  });

  test('starts where it is told, reports to its group, and lets restored state win', async () => {
    const topic = await createTopic();
    const base = Date.now() - 10_000;
    await produce(topic, range(6), { timestamp: (n) => base + n * 1000 });
    expect(await consume(topic, { start: { timestamp: base + 1500 }, end: { timestamp: base + 4000 } })).toEqual([
      2, 3,
    ]);
    expect(await consume(topic, { start: { timestamp: base + 9000 } })).toEqual([]);
    const first = await startSource(
      source(topic, { groupId: topic, start: 'committed', end: { offsets: { [topic]: { 0: 4 } } } }),
    );
    await first.read();
    await first.complete(first.snapshot());
    await first.close();
    expect(await consume(topic, { groupId: topic, start: 'committed' })).toEqual([4, 5]);

    const waiting = await startSource(source(topic, { start: 'latest' }));
    await waiting.read(() => waiting.snapshot().get(`${topic}:0`).position !== undefined);
    await produce(topic, [6]);
    expect(await readAll(source(topic, { start: 'latest' }), { from: waiting.snapshot(), count: 1 })).toEqual([6]);
  });

  test('finds new topics and partitions, and reads them from their start', async () => {
    const stem = unique('pattern');
    await createTopic(1, `${stem}-a`);
    const run = await startSource(kafkaSource({ brokers, topics: new RegExp(`^${stem}-`), format, start: 'latest' }));
    await withAdmin((admin) =>
      admin.createPartitions({ topics: [{ name: `${stem}-a`, count: 2, assignments: null }] }),
    );
    await produce(await createTopic(1, `${stem}-b`), [2]);
    await produce(`${stem}-a`, [1], { partition: () => 1 });
    await (await run.discover()).read(({ length }) => length === 2);
    expect(sorted(run.records)).toEqual([1, 2]);
  });

  test('fails on an offset that retention removed, unless told otherwise', async () => {
    const topic = await createTopic();
    await produce(topic, range(5));
    await withAdmin((admin) =>
      admin.deleteRecords({ topics: [{ name: topic, partitions: [{ partition: 0, offset: 3n }] }] }),
    );
    const start = { offsets: { [topic]: { 0: 1 } } };
    await expect(consume(topic, { start })).rejects.toThrow(/Offset 1 of topic .* is gone: .* starts at 3/);
    expect(await consume(topic, { start, onOffsetLost: 'earliest' })).toEqual([3, 4]);
  });

  test('names a bad record, or sends it aside, and passes over tombstones', async () => {
    const topic = await createTopic();
    await produce(topic, ['1', '{', null, '2'], { format: lines(), value: (text) => text });
    await expect(consume(topic)).rejects.toThrow(`topic ${topic}, partition 0, offset 1: it is not JSON`);
    const run = await startSource(source(topic, { end: 'latest', onError: outputTag('bad') }));
    await run.read();
    expect([run.records, run.side.length, run.attempt.counters.tombstones_skipped_total]).toEqual([[1, 2], 1, 1]);
  });

  test('names a wrong topic and a wrong broker at the start', async () => {
    await expect(consume('no-such-topic')).rejects.toMatchObject({ code: 'TopicNotFound' });
    const wrong = { retryable: false, message: expect.stringMatching(/127.0.0.1:9.*ECONNREFUSED/) };
    await expect(consume('any', { brokers: ['127.0.0.1:9'], retryFor: 100 })).rejects.toMatchObject(wrong);
  });
});

describe('writing', () => {
  test('knows a transaction that was committed long ago from one that expired', async () => {
    const topic = await createTopic();
    const run = await startSink(sink(topic), { job: topic });
    const snapshots = [];
    for (const n of range(5)) snapshots.push(await run.write([n]).then(() => run.checkpoint()));
    await run.close();
    const restored = await startSink(sink(topic, { transactionTimeout: '5s' }), {
      job: topic,
      epoch: 2,
      from: snapshots[0],
    });
    expect(restored.attempt.warnings).toEqual([]);

    await restored.write(['expires']);
    const from = await restored.prepare();
    await restored.close();
    await produce(topic, [5]);
    await eventually(() => consume(topic)).toEqual(range(6));
    await expect(startSink(sink(topic), { job: topic, epoch: 3, from })).rejects.toMatchObject({
      code: 'TransactionLost',
      message: expect.stringContaining(from.transactions[0][0].transactionalId),
    });
    await startSink(sink(topic, { onLost: 'warn' }), { job: topic, epoch: 4, from });
  });

  test('asks for a transaction timeout that outlasts any checkpoint interval', async () => {
    const run = await startSink(sink(await createTopic()));
    await run.write([1]);
    const [[{ transactionalId }]] = (await run.prepare()).transactions;
    const args = ['--bootstrap-server', KAFKA_BROKER, 'describe', '--transactional-id', transactionalId];
    expect(await kafkaTool('org.apache.kafka.tools.TransactionsCommand', args)).toMatch(/Ongoing\s+900000/);
  });

  test('picks a topic for each record, and delivers with no guarantee too', async () => {
    const topics = [await createTopic(), await createTopic()];
    await writeAll(
      sink((n) => topics[n % 2], { guarantee: 'none' }),
      range(4),
    );
    await eventually(() => Promise.all(topics.map((topic) => consume(topic)))).toEqual([
      [0, 2],
      [1, 3],
    ]);
  });

  test('names a record that is too large', async () => {
    await expect(produce(await createTopic(), ['x'.repeat(2 << 20)])).rejects.toMatchObject({ code: 'RecordRefused' });
  });
});

test('uses TLS with each SASL mechanism, and follows a change of leader', async () => {
  const second = await secureBroker();
  const topic = unique('moving');
  await withAdmin((admin) =>
    admin.createTopics({
      topics: [topic],
      partitions: -1,
      replicas: -1,
      assignments: [{ partition: 0, brokers: [2, 1] }],
    }),
  );
  const mechanisms = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'];
  for (const [at, mechanism] of mechanisms.entries()) {
    const secure = { ...second.client, sasl: { mechanism, username: 'millrace', password: 'open-sesame' } };
    await produce(topic, [at], secure);
    expect(await consume(topic, secure)).toEqual(range(at + 1));
    const wrong = consume(topic, { ...secure, sasl: { ...secure.sasl, password: 'hunter2' } });
    await expect(wrong).rejects.toMatchObject({
      code: 'ServiceDenied',
      message: expect.not.stringContaining('hunter2'),
    });
  }
  await expect(consume(topic, { ...second.client, tls: true })).rejects.toMatchObject({
    fix: expect.stringContaining('tls.ca'),
  });

  const [writer, reader] = [await startSink(sink(topic)), await startSource(source(topic))];
  let count = mechanisms.length;
  const step = () => writer.write(range(10, (count += 10) - 10)).then(() => writer.checkpoint());
  await step();
  await reader.read(({ length }) => length === count);
  let isStopped = false;
  second.stop().then(() => (isStopped = true));
  while (!isStopped) await step();
  await step();
  await reader.read(({ length }) => length >= count);
  expect(reader.records).toEqual(range(count));
});

describe('under chaos, with the broker killed too', () => {
  const s3 = service('s3');
  beforeAll(s3.up);
  afterAll(s3.down);

  /** Gives the payments that were fed. CHAOS_FAULTS and CHAOS_SEED make a longer or another run. */
  async function survive(name, params, isComplete, storage) {
    const input = await createTopic(3);
    const feed = await feedPayments(input);
    let payments;
    await runChaos({
      seed: Number(process.env.CHAOS_SEED ?? name.length),
      faults: Number(process.env.CHAOS_FAULTS ?? 3),
      job: resolve('examples', name, 'job.ts'),
      params: { brokers: KAFKA_BROKER, input, ...params },
      storage,
      async beforeEnd() {
        await kafka.kill().then(kafka.up);
        payments = await feed.stop();
        await eventually(() => isComplete(payments)).toBe(true);
      },
      moreFaults: process.env.CHAOS_FAULTS && { 'kill the broker': () => kafka.kill().then(kafka.up) },
    });
    return payments;
  }

  test('Kafka to a keyed window to Kafka is exact', async () => {
    const output = await createTopic(2);
    const isComplete = async (payments) => (await readTotals(output)).length >= totalsOf(payments).length;
    const payments = await survive('kafka-windows', { output }, isComplete);
    expect(await readTotals(output)).toEqual(totalsOf(payments));
  });

  test('Kafka to bucketed files on S3 is exact', async () => {
    const storage = s3Settings();
    const output = `${storage.url}-archive`;
    const isComplete = async ({ length }) => (await readCommitted(storage, output)).length >= length;
    const payments = await survive('kafka-archive', { output, rollEvery: '2s' }, isComplete, storage);
    expect((await readCommitted(storage, output)).sort((a, b) => a.id - b.id)).toEqual(payments);
    const firstHour = await readCommitted(storage, `${output}/day=2025-01-01/hour=00`);
    expect(sorted(firstHour.map(({ id }) => id))).toEqual(payments.map(({ id }) => id).filter((id) => id < 1200));
  });
});
