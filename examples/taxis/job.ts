// Counts taxi trips and their takings for each borough and hour.
import { defineJob, tumbling } from 'millrace';
import { fileSink, fileSource } from 'millrace/files';
import { csv, json } from 'millrace/formats';

interface Takings {
  trips: number;
  cents: number;
}

const takings = {
  create: (): Takings => ({ trips: 0, cents: 0 }),
  add: (sum: Takings, trip: { total: number }) => ({
    trips: sum.trips + 1,
    cents: sum.cents + Math.round(trip.total * 100),
  }),
  merge: (a: Takings, b: Takings) => ({ trips: a.trips + b.trips, cents: a.cents + b.cents }),
  result: (sum: Takings) => sum,
};

export default defineJob((env) => {
  const trips = fileSource({
    path: env.params.string('input'),
    format: csv({ header: true, columns: { pickup: 'date', total: 'number', pickup_borough: 'string' } }),
    // Trips a second, to watch the job at work. 0 reads at full speed.
    rate: env.params.number('rate', 0) || undefined,
  });

  env
    .source(trips, { eventTime: { timestamp: (trip) => trip.pickup.getTime(), outOfOrderness: '2h' } })
    .uid('trips')
    .keyBy((trip) => trip.pickup_borough || 'Unknown')
    .window(tumbling('1h'))
    .aggregate(takings, ({ trips, cents }, { key, window }) => ({ borough: key, start: window.start, trips, cents }))
    .uid('hourly-by-borough')
    .sink(fileSink({ path: env.params.string('output', 'out/taxis'), format: json() }))
    .uid('report');
});
