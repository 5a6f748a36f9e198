// Sliding averages that survive a crash. Kill the run with `kill -9` and start it again: the files in `output` still
// hold each window once.
import { average, defineJob, sliding } from 'millrace';
import { fileSink } from 'millrace/files';
import { json } from 'millrace/formats';
import { sequence } from 'millrace/generator';

const SENSORS = 10;

/** Each sensor reports once a second. */
const timeOf = (n: number) => Math.floor(n / SENSORS) * 1000;

export default defineJob((env) => {
  const numbers = sequence({ count: env.params.number('readings', 60_000), rate: env.params.number('rate', 2000) });

  env
    .source(numbers, { eventTime: { timestamp: timeOf } })
    .map((n) => ({ sensor: n % SENSORS, celsius: 15 + (n % 13) }))
    .keyBy('sensor')
    .window(sliding('1m', '20s'))
    .aggregate(
      average((reading) => reading.celsius),
      (celsius, { key, window }) => ({ sensor: key, end: window.end, celsius }),
    )
    .uid('average-per-sensor')
    .sink(fileSink({ path: env.params.string('output', 'output'), format: json() }))
    .uid('averages');
});
