// Numbers the orders of each customer, from one RabbitMQ queue to another. An order that has a messageId is counted
// once. Its result may be published again after a failure, under the same id, so the next consumer can drop it.
import { defineJob } from 'millrace';
import { json } from 'millrace/formats';
import { rabbitmqSink, rabbitmqSource } from 'millrace/rabbitmq';

interface Order {
  id: number;
  customer: string;
}

export default defineJob((env) => {
  const url = env.params.string('url', 'amqp://localhost');
  env
    .source(rabbitmqSource({ url, queue: 'orders', format: json<Order>() }))
    .uid('orders')
    .keyBy('customer')
    .process<Order & { nth: number }>((ctx) => {
      const seen = ctx.state.value<number>('seen');
      return {
        element(order, out) {
          const nth = (seen.get() ?? 0) + 1;
          seen.set(nth);
          out.collect({ ...order, nth });
        },
      };
    })
    .uid('numbering')
    .sink(
      rabbitmqSink({
        url,
        queue: 'numbered-orders',
        format: json(),
        properties: ({ id }) => ({ messageId: String(id) }),
      }),
    );
});
