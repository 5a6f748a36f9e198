import { defineJob } from 'millrace';
import { collectSink, runJob } from 'millrace/testing';
import { expect, test } from 'vitest';
import { salesPerShop } from './job.ts';

test('adds up the sales of each shop for each second', async () => {
  const orders = [
    { shop: 'north', amount: 10, time: 100 },
    { shop: 'north', amount: 7, time: 1050 },
    { shop: 'north', amount: 5, time: 900 },
  ];
  const results = collectSink();

  await runJob(
    defineJob((env) => {
      salesPerShop(env.from(orders)).sink(results);
    }),
  );

  expect(results.records).toEqual([
    { shop: 'north', second: 0, sales: 15 },
    { shop: 'north', second: 1, sales: 7 },
  ]);
});
