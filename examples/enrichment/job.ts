// Two ways to add to a record: join it with a second stream that is kept in state, and ask a service.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineJob } from 'millrace';

interface Order {
  id: number;
  customer: string;
  amount: number;
  currency: string;
}

interface Customer {
  id: string;
  country: string;
}

const orders: Order[] = [
  { id: 1, customer: 'c1', amount: 40, currency: 'USD' },
  { id: 2, customer: 'c2', amount: 25, currency: 'EUR' },
  { id: 3, customer: 'c1', amount: 10, currency: 'GBP' },
];

const customers: Customer[] = [
  { id: 'c1', country: 'Canada' },
  { id: 'c2', country: 'Kenya' },
];

/** Stands for a call to a service. The rates are made up. */
async function eurosFor(currency: string): Promise<number> {
  await sleep(20);
  return { USD: 0.75, GBP: 1.25 }[currency] ?? 1;
}

export default defineJob((env) => {
  env
    .from(orders)
    .keyBy('customer')
    .connect(env.from(customers).keyBy('id'))
    .process<Order & { country: string }>((ctx) => {
      const country = ctx.state.value<string>('country');
      // Either stream may be ahead, so an order waits for its customer.
      const waiting = ctx.state.list<Order>('waiting');
      return {
        first(order, out) {
          const known = country.get();
          if (known === undefined) waiting.add(order);
          else out.collect({ ...order, country: known });
        },
        second(customer, out) {
          country.set(customer.country);
          for (const order of waiting.get()) out.collect({ ...order, country: customer.country });
          waiting.clear();
        },
      };
    })
    .uid('add-country')
    .mapAsync(
      async ({ id, country, amount, currency }) => ({ id, country, euros: amount * (await eurosFor(currency)) }),
      {
        capacity: 100,
        timeout: '5s',
      },
    )
    .uid('to-euros')
    .print();
});
