// The workloads as a user would write them for Millrace. Params: query, events, seed, splits, and file for `json`.
import { average, count, defineJob, defineSink, defineSource, session, sliding, tumbling } from 'millrace';
import { fileSource } from 'millrace/files';
import { json } from 'millrace/formats';
import { int, START, text } from '../checksum.ts';
import { type Auction, type Bid, BLOCK, block, type Event, type Person } from '../events.ts';

type BidRow = Pick<Bid, 'auction' | 'bidder' | 'price' | 'dateTime' | 'extra'>;
type Seller = Pick<Person, 'name' | 'city' | 'state'>;
type Lot = Pick<Auction, 'category' | 'dateTime' | 'expires'> & { top: number };
type Offer = Pick<Bid, 'price' | 'dateTime'>;
type AuctionCount = { auction: number; end: number; bids: number };

const isPerson = (event: Event): event is Person => event.kind === 'person';
const isAuction = (event: Event): event is Auction => event.kind === 'auction';
const isBid = (event: Event): event is Bid => event.kind === 'bid';
const beats = (lot: Lot, bid: Offer) =>
  bid.price > lot.top && bid.dateTime >= lot.dateTime && bid.dateTime <= lot.expires;

export function nexmarkSource(events: number, seed: number, splits: number) {
  return defineSource<Event, number>({
    splits: () => Array.from({ length: splits }, (_, split) => String(split)),
    *read(split, from = Number(split) * BLOCK) {
      for (let first = from; first < events; first += splits * BLOCK) {
        yield { records: block(first, events, seed), position: first + splits * BLOCK };
      }
    },
  });
}

/** Each subtask prints its share of the results and of the checksum; `compare` adds them up. */
export function checksumSink<T>(digest: (result: T) => number) {
  return defineSink<T>(() => {
    let results = 0;
    let checksum = 0;
    return {
      write(records) {
        results += records.length;
        for (const record of records) checksum = (checksum + digest(record)) | 0;
      },
      close() {
        console.log(JSON.stringify({ results, checksum: checksum >>> 0 }));
      },
    };
  });
}

const bidRowSink = checksumSink<BidRow>((b) =>
  text(int(int(int(int(START, b.auction), b.bidder), b.price), b.dateTime), b.extra),
);
const auctionCountSink = checksumSink<AuctionCount>((c) => int(int(int(START, c.auction), c.end), c.bids));

/** An aggregator for the values with the highest score, ties included. */
function leaders<T>(score: (value: T) => number) {
  const add = (best: T[], value: T): T[] => {
    if (best.length === 0 || score(value) > score(best[0])) return [value];
    if (score(value) === score(best[0])) best.push(value);
    return best;
  };
  return {
    create: (): T[] => [],
    add,
    merge: (into: T[], other: T[]) => other.reduce(add, into),
    result: (best: T[]) => best,
  };
}

export default defineJob((env) => {
  const { params } = env;
  const source = nexmarkSource(params.number('events'), params.number('seed', 1), params.number('splits', 2));
  const eventTime = { timestamp: (event: Event) => event.dateTime, outOfOrderness: '4s' };
  const events = () => env.source(source);
  const timedEvents = () => env.source(source, { eventTime });

  const workloads: Record<string, () => void> = {
    q0() {
      events().filter(isBid).project('auction', 'bidder', 'price', 'dateTime', 'extra').sink(bidRowSink);
    },

    q1() {
      events()
        .filter(isBid)
        .map(({ auction, bidder, price, dateTime, extra }) => ({
          auction,
          bidder,
          price: price * 908,
          dateTime,
          extra,
        }))
        .sink(bidRowSink);
    },

    q2() {
      events()
        .filter(isBid)
        .filter((bid) => bid.auction % 123 === 0)
        .project('auction', 'price')
        .sink(checksumSink((bid) => int(int(START, bid.auction), bid.price)));
    },

    q3() {
      const { people, auctions } = events().split({ people: isPerson, auctions: isAuction });
      people
        .filter(({ state }) => state === 'OR' || state === 'ID' || state === 'CA')
        .project('id', 'name', 'city', 'state')
        .keyBy('id')
        .connect(
          auctions
            .filter((auction) => auction.category === 10)
            .project('seller', 'id')
            .keyBy('seller'),
        )
        .process<Seller & { auction: number }>((ctx) => {
          const seller = ctx.state.value<Seller>('seller');
          const waiting = ctx.state.list<number>('waiting');
          return {
            first({ name, city, state }, out) {
              seller.set({ name, city, state });
              for (const auction of waiting.get()) out.collect({ name, city, state, auction });
              waiting.clear();
            },
            second({ id }, out) {
              const known = seller.get();
              if (known) out.collect({ name: known.name, city: known.city, state: known.state, auction: id });
              else waiting.add(id);
            },
          };
        })
        .sink(checksumSink((r) => int(text(text(text(START, r.name), r.city), r.state), r.auction)));
    },

    q4() {
      const { auctions, bids } = timedEvents().split({ auctions: isAuction, bids: isBid });
      auctions
        .project('id', 'category', 'dateTime', 'expires')
        .keyBy('id')
        .connect(bids.project('auction', 'price', 'dateTime').keyBy('auction'))
        .process<{ category: number; price: number }>((ctx) => {
          const open = ctx.state.value<Lot>('open');
          const early = ctx.state.list<Offer>('early');
          return {
            first({ category, dateTime, expires }) {
              const lot = { category, dateTime, expires, top: 0 };
              for (const bid of early.get()) if (beats(lot, bid)) lot.top = bid.price;
              early.clear();
              open.set(lot);
              ctx.timers.eventTime(expires);
            },
            second(bid) {
              const lot = open.get();
              if (!lot) early.add(bid);
              else if (beats(lot, bid)) lot.top = bid.price;
            },
            timer(_time, out) {
              const { category, top } = open.get()!;
              if (top > 0) out.collect({ category, price: top });
              open.clear();
            },
          };
        })
        .keyBy('category')
        .window(tumbling('10s'))
        .aggregate(
          average((sale) => sale.price),
          (price, { key, window }) => ({ category: key, end: window.end, price: Math.floor(price) }),
        )
        .sink(checksumSink((r) => int(int(int(START, r.category), r.end), r.price)));
    },

    q5() {
      timedEvents()
        .filter(isBid)
        .keyBy('auction')
        .window(sliding('10s', '2s'))
        .aggregate(count(), (bids, { key, window }) => ({ auction: key, end: window.end, bids }))
        .windowAll(tumbling('2s'))
        .aggregate(
          leaders<AuctionCount>((c) => c.bids),
          (best) => best,
        )
        .flatMap((best) => best)
        .sink(auctionCountSink);
    },

    q7() {
      timedEvents()
        .filter(isBid)
        .project('auction', 'bidder', 'price', 'dateTime', 'extra')
        .windowAll(tumbling('10s'))
        .aggregate(
          leaders<BidRow>((bid) => bid.price),
          (best) => best,
        )
        .flatMap((best) => best)
        .sink(bidRowSink);
    },

    q8() {
      const { people, auctions } = timedEvents().split({ people: isPerson, auctions: isAuction });
      people
        .project('id', 'name')
        .keyBy('id')
        .coGroup(auctions.project('seller').keyBy('seller'), tumbling('10s'), ([person], [opened], out, { window }) => {
          if (person && opened) out.collect({ id: person.id, name: person.name, start: window.start });
        })
        .sink(checksumSink((r) => int(text(int(START, r.id), r.name), r.start)));
    },

    q11() {
      timedEvents()
        .filter(isBid)
        .project('bidder')
        .keyBy('bidder')
        .window(session('10s'))
        .aggregate(count(), (bids, { key, window }) => ({ bidder: key, bids, start: window.start, end: window.end }))
        .sink(checksumSink((r) => int(int(int(int(START, r.bidder), r.bids), r.start), r.end)));
    },

    state() {
      events()
        .filter(isBid)
        .map((bid) => {
          const id = (Math.imul(bid.auction, 7919) + bid.price) & 0xfffff;
          return { user: `user-${id}`, amount: id % 1000 };
        })
        .keyBy('user')
        .process<{ user: string; count: number; total: number }>((ctx) => {
          const state = ctx.state.value<{ count: number; total: number }>('account');
          return {
            element({ user, amount }, out) {
              const account = state.get() ?? { count: 0, total: 0 };
              account.count++;
              account.total += amount;
              state.set(account);
              if (account.count % 10 === 0) out.collect({ user, count: account.count, total: account.total });
            },
          };
        })
        .sink(checksumSink((r) => int(int(text(START, r.user), r.count), r.total)));
    },

    json() {
      env
        .source(fileSource({ path: params.string('file'), format: json<Bid>() }), { eventTime })
        .keyBy('auction')
        .window(tumbling('10s'))
        .aggregate(count(), (bids, { key, window }) => ({ auction: key, end: window.end, bids }))
        .sink(auctionCountSink);
    },
  };

  const query = params.string('query');
  if (!Object.hasOwn(workloads, query)) throw new Error(`No workload is called ${query}`);
  workloads[query]();
});
