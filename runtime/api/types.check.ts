// `tsc` is this file's test: each marked line must not compile, and every other line must. Nothing imports it.
import { count, type DataStream, defineSink, outputTag, session, sum, tumbling } from './index.ts';

interface Bid {
  kind: 'bid';
  auction: number;
  bidder: string;
  price: number;
}

declare const bids: DataStream<Bid>;
declare const events: DataStream<Bid | { kind: 'lot'; id: number }>;

const byAuction = bids.keyBy('auction');
const windows = byAuction.window(tumbling('1m'));

bids.project('auction', 'price') satisfies DataStream<{ auction: number; price: number }>;
windows.aggregate(count(), (n, { key }) => ({ n, key })) satisfies DataStream<{ n: number; key: number }>;
windows.aggregate(sum((bid) => bid.price)) satisfies DataStream<number>;
byAuction.window(session((bid) => bid.price)).maxBy('bidder') satisfies DataStream<Bid>;
events.split({ bids: (event) => event.kind === 'bid' }).bids satisfies DataStream<Bid>;
bids.mapAsync(async ({ bidder }) => bidder) satisfies DataStream<string>;
bids.sideOutput(outputTag<Date>('seen')) satisfies DataStream<Date>;
byAuction.process<number>((ctx) => ({ element: (_, out) => out.collect(ctx.key) }));

// @ts-expect-error: no such field
bids.keyBy('auctoin');
// @ts-expect-error: no such field
bids.project('auction', 'prize');
// @ts-expect-error: projected away
bids.project('auction').map((bid) => bid.price);
// @ts-expect-error: not a number
byAuction.sum('bidder');
// @ts-expect-error: no such field
windows.minBy('cost');
// @ts-expect-error: no such field
windows.aggregate(sum((bid) => bid.cost));
// @ts-expect-error: a window needs a key
bids.window(tumbling('1m'));
// @ts-expect-error: keyed state needs a key
bids.process((ctx) => ({ element: () => ctx.state.value('n') }));
// @ts-expect-error: the keys are of different types
byAuction.join(bids.keyBy('bidder'), tumbling('1m'), () => 0);
// @ts-expect-error: not what the function was declared to emit
byAuction.process<string>((ctx) => ({ element: (_, out) => out.collect(ctx.key) }));
// @ts-expect-error: the sink wants other records
bids.sink(defineSink<string>(() => ({ write() {} })));
// @ts-expect-error: the tag is for other records
byAuction.window(tumbling('1m'), { lateOutput: outputTag<string>('late') });
// @ts-expect-error: no such field
bids.env.from([{ at: 1 }], { eventTime: { timestamp: (each) => each.time } });
