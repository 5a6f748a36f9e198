// Which auction is the hottest? Counts bids for each auction over the last 10 seconds, every 2 seconds.
import { count, defineJob, sliding, tumbling } from 'millrace';
import { sequence } from 'millrace/generator';
import { bidNumber } from './bids.ts';

export default defineJob((env) => {
  const numbers = sequence({
    count: env.params.number('bids', 300_000),
    rate: env.params.number('rate', 100_000),
    splits: 2,
  });

  env
    .source(numbers, { eventTime: { timestamp: (n) => bidNumber(n).time, outOfOrderness: '1s' } })
    .map(bidNumber)
    .name('bids')
    .keyBy('auction')
    .window(sliding('10s', '2s'))
    .aggregate(count(), (bids, { key, window }) => ({ auction: key, bids, until: window.end }))
    .uid('bids-per-auction')
    .windowAll(tumbling('2s'))
    // The lower auction wins a tie, so the answer does not depend on which count arrives first.
    .reduce((a, b) => (b.bids > a.bids || (b.bids === a.bids && b.auction < a.auction) ? b : a))
    .uid('hottest')
    .map(({ auction, bids, until }) => `${new Date(until).toISOString()}  auction ${auction} leads with ${bids} bids`)
    .print();
});
