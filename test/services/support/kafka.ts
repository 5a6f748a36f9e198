import { Admin } from '@platformatic/kafka';
import { json } from '../../../runtime/connectors/formats/index.ts';
import { kafkaSink, kafkaSource } from '../../../runtime/connectors/kafka/index.ts';
import { readAll, writeAll } from './drive.ts';
import { KAFKA_BROKER, kafkaTool, unique } from './rig.ts';

export const brokers = [KAFKA_BROKER];

export async function withAdmin<T>(work: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = new Admin({ clientId: 'test', bootstrapBrokers: brokers, retries: 30, timeout: 60_000 });
  return work(admin).finally(() => admin.close());
}

export async function createTopic(partitions = 1, topic = unique('topic')) {
  await withAdmin((admin) => admin.createTopics({ topics: [topic], partitions, replicas: 1 }));
  return topic;
}

export function produce(topic: string, records: unknown[], options = {}) {
  return writeAll(kafkaSink({ brokers, topic, format: json(), guarantee: 'at-least-once', ...options }), records);
}

/** What a read-committed consumer can see now. */
export function consume(topic: string, options = {}) {
  return readAll(kafkaSource({ brokers, topics: [topic], format: json(), end: 'latest', ...options }));
}

/** The first `count` committed records, as Java's own consumer prints them. */
export async function consumeWithJava(topic: string, count: number, ...print: string[]) {
  const args = `--bootstrap-server ${KAFKA_BROKER} --include ${topic} --from-beginning --isolation-level read_committed --timeout-ms 60000 --max-messages ${count}`;
  const properties = print.flatMap((field) => ['--formatter-property', `print.${field}=true`]);
  const printed = await kafkaTool('org.apache.kafka.tools.consumer.ConsoleConsumer', [
    ...args.split(' '),
    ...properties,
  ]);
  return printed.trimEnd().split('\n');
}
