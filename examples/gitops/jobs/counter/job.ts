import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';

// The totals go on from where they were after each commit that changes this file.
export default defineJob((env) => {
  env
    .source(sequence({ count: env.params.number('count', 1e12), rate: env.params.number('rate') }))
    .map((n) => ({ lastDigit: n % 10, total: 1 }))
    .keyBy('lastDigit')
    .sum('total')
    .uid('totals')
    .print();
});
