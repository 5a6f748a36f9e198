import { type DataStream, defineJob, sum, tumbling } from 'millrace';
import { sequence } from 'millrace/generator';

export interface Order {
  shop: string;
  amount: number;
  time: number;
}

/** The job's logic, apart from its input and output so that a test can give it others. */
export function salesPerShop(orders: DataStream<Order>) {
  return (
    orders
      .assignTimestamps({ timestamp: (order) => order.time, outOfOrderness: '200ms' })
      .keyBy('shop')
      .window(tumbling('1s'))
      .aggregate(
        sum((order) => order.amount),
        (sales, { key, window }) => ({ shop: key, second: window.start / 1000, sales }),
      )
      // State is matched by uid, so it outlives changes to the code around it.
      .uid('sales-per-shop')
  );
}

const SHOPS = ['north', 'south', 'online'];

export default defineJob((env) => {
  // Made-up orders. Put a real source here, such as kafkaSource from 'millrace/kafka'.
  const rate = env.params.number('rate', 100);
  const orders = env
    .source(sequence({ rate }))
    .map((n) => ({ shop: SHOPS[n % SHOPS.length], amount: 5 + (n % 37), time: Math.floor((n * 1000) / rate) }));

  salesPerShop(orders).print();
});
