import { setTimeout as sleep } from 'node:timers/promises';
import { Admin } from '@platformatic/kafka';
import { onTestFinished } from 'vitest';
import { json } from '../../../runtime/connectors/formats/index.ts';
import { kafkaSink, kafkaSource } from '../../../runtime/connectors/kafka/index.ts';
import { range, readAll, startSink, writeAll } from './drive.ts';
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

const START = Date.UTC(2025, 0, 1);
export const payment = (id: number) => ({ id, account: `a${id % 7}`, cents: 1 + (id % 13), time: START + id * 3000 });

/** Writes payments in order of time to each partition in turn, until it is stopped. */
export async function feedPayments(topic: string) {
  const options = { guarantee: 'at-least-once', retryFor: '5m', partition: ({ id }, partitions) => id % partitions };
  const run = await startSink(kafkaSink({ brokers, topic, format: json(), ...options }));
  let count = 0;
  let isStopped = false;
  const feeding = (async () => {
    for (; !isStopped; count += 10) await sleep(50, await run.write(range(10, count).map(payment)));
  })();
  feeding.catch(() => {});
  onTestFinished(() => void (isStopped = true));
  return {
    /** Gives the payments that were written. Those that follow them only close their windows. */
    async stop() {
      isStopped = true;
      await feeding;
      const closing = range(12, count + 1000).map((id) => ({ ...payment(id), cents: 0 }));
      await run.write(closing);
      await run.checkpoint({ last: true });
      return [...range(count).map(payment), ...closing];
    },
  };
}

/** What `examples/kafka-windows` must give, but for the windows that hold no cents, in a fixed order. */
export function totalsOf(payments) {
  const windows = Map.groupBy(payments, ({ account, time }) => `${account} ${time - (time % 60_000)}`);
  const totals = Array.from(windows, ([name, own]) => `${name} ${own.reduce((sum, { cents }) => sum + cents, 0)}`);
  return totals.filter((total) => !total.endsWith(' 0')).sort();
}

export async function readTotals(topic: string) {
  const totals = (await consume(topic)).filter(({ cents }) => cents > 0);
  return totals.map(({ account, start, cents }) => `${account} ${start} ${cents}`).sort();
}
