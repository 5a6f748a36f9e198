// Books generated payments in PostgreSQL or MySQL: each once in a ledger, and a running balance for each account.
//   CREATE TABLE ledger (id BIGINT, account INT, cents BIGINT);
//   CREATE TABLE balances (account INT PRIMARY KEY, cents BIGINT);
import { defineJob } from 'millrace';
import { databaseSink } from 'millrace/database';
import { sequence } from 'millrace/generator';

export default defineJob((env) => {
  const url = env.params.string('url', process.env.DATABASE_URL ?? 'postgres://localhost/postgres');
  const payments = env
    .source(sequence({ count: env.params.number('count', 10_000), rate: env.params.number('rate', 1000) }))
    .uid('payments')
    .map((id) => ({ id, account: id % 10, cents: 100 + (id % 7) }));

  payments.sink(databaseSink({ url, table: 'ledger' })).uid('ledger');
  payments
    .project('account', 'cents')
    .keyBy('account')
    .sum('cents')
    .uid('balance')
    .sink(databaseSink({ url, table: 'balances', key: 'account' }))
    .uid('balances');
});
