import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { outputTag } from 'millrace';
import { json, lines } from 'millrace/formats';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { sinkConformance, sourceConformance } from '../../../runtime/testing/conformance.ts';
import { conforms, range, readAll, sorted, startSink, startSource, writeAll } from '../support/drive.ts';
import { KAFKA_BROKER, kafkaTool, service, unique } from '../support/index.ts';
import { brokers, consume, consumeWithJava, createTopic, produce, withAdmin } from '../support/kafka.ts';

const kafka = service('kafka');
beforeAll(kafka.up);
afterAll(kafka.down);

const format = json();
const source = (topic, options) => kafkaSource({ brokers, topics: [topic], format, ...options });
const sink = (topic, options) => kafkaSink({ brokers, topic, format, ...options });
const eventually = (read) => expect.poll(read, { timeout: 90_000, interval: 100 });

const created = {};
for (const guarantee of ['exactly-once', 'at-least-once']) {
  const create = async (target) =>
    sink(await (created[target] ??= createTopic(2, target)), { guarantee, key: ({ id }) => id });
  const readCommitted = async (target) => (await consume(target)).map(({ id }) => id);
  conforms(`the ${guarantee} sink`, sinkConformance({ guarantee, create, readCommitted }));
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
    const { Producer, stringSerializers: serializers } = await import('@platformatic/kafka');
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
