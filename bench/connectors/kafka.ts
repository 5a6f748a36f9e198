// Needs `test/rig/service up kafka`. Usage: node bench/connectors/kafka.ts
import { Admin, Consumer, jsonDeserializer } from '@platformatic/kafka';
import { json } from 'millrace/formats';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { KAFKA_BROKER, unique } from '../../test/services/support/rig.ts';
import { compare, countFrom, SCALE, writeTo } from './measure.ts';

const COUNT = 1_000_000 * SCALE;
const brokers = [KAFKA_BROKER];
const client = { clientId: 'bench', bootstrapBrokers: brokers, retries: 30 };
const admin = new Admin(client);
const format = json();
let topic;

async function newTopic() {
  if (topic) await admin.deleteTopics({ topics: [topic] });
  await admin.createTopics({ topics: [(topic = unique('bench'))], partitions: 4, replicas: 1 });
}

async function write(guarantee) {
  await writeTo(kafkaSink({ brokers, topic, format, guarantee, key: ({ account }) => account }), COUNT);
  return COUNT;
}

await compare(
  'Kafka sink',
  COUNT,
  { 'at-least-once': () => write('at-least-once'), 'exactly-once': () => write('exactly-once') },
  newTopic,
);
await compare('Kafka source', COUNT, {
  async "the library's consumer"() {
    const consumer = new Consumer({ ...client, groupId: unique('group'), deserializers: { value: jsonDeserializer } });
    const stream = await consumer.consume({ topics: [topic], mode: 'earliest', autocommit: false, maxWaitTime: 100 });
    let count = 0;
    await new Promise((resolve, reject) => stream.on('error', reject).on('data', () => ++count === COUNT && resolve()));
    consumer.close(true).catch(() => {});
    return count;
  },
  kafkaSource: () => countFrom(kafkaSource({ brokers, topics: [topic], format, end: 'latest' })),
});
await admin.deleteTopics({ topics: [topic] });
await admin.close();
