// Sums the payments of each account in windows of event time, from one Kafka topic to another, exactly once.
import { defineJob, sum, tumbling } from 'millrace';
import { json } from 'millrace/formats';
import { kafkaSink, kafkaSource } from 'millrace/kafka';

interface Payment {
  account: string;
  cents: number;
  time: number;
}

export default defineJob((env) => {
  const brokers = env.params.string('brokers', 'localhost:9092');
  const payments = kafkaSource({
    brokers,
    topics: [env.params.string('input', 'payments')],
    groupId: 'kafka-windows',
    format: json<Payment>(),
  });

  env
    .source(payments, { eventTime: { timestamp: (payment) => payment.time, outOfOrderness: '5s' } })
    .uid('payments')
    .keyBy('account')
    .window(tumbling('1m'))
    .aggregate(
      sum((payment) => payment.cents),
      (cents, { key, window }) => ({ account: key, start: window.start, cents }),
    )
    .uid('cents-per-minute')
    .sink(
      kafkaSink({
        brokers,
        topic: env.params.string('output', 'totals'),
        format: json(),
        key: (total) => total.account,
      }),
    )
    .uid('totals');
});
