// Copies a Kafka topic into a folder for each hour of event time, exactly once.
import { defineJob } from 'millrace';
import { fileSink } from 'millrace/files';
import { json } from 'millrace/formats';
import { kafkaSource } from 'millrace/kafka';

export default defineJob((env) => {
  const events = kafkaSource({
    brokers: env.params.string('brokers', 'localhost:9092'),
    topics: [env.params.string('input', 'payments')],
    format: json<{ time: number }>(),
  });
  const archive = fileSink({
    path: env.params.string('output', 's3://archive/payments'),
    format: json(),
    bucket: "'day='yyyy-MM-dd/'hour='HH",
    roll: { size: '128mb', every: env.params.duration('rollEvery', '5m') },
    compact: true,
  });

  env
    .source(events, { eventTime: { timestamp: (event) => event.time } })
    .uid('events')
    .sink(archive)
    .uid('archive');
});
