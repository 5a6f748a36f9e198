// Each workload as one hand-written loop, with no framework, shuffle or checkpoint: the practical limit for a single
// Node thread, and the reference answer. The loops rely on seeing events in time order, which an engine cannot.
// Usage: node limit.ts query=q5 events=1000000 seed=1 [file=FOLDER]
import { closeSync, openSync, readdirSync, readSync } from 'node:fs';
import { int, START, text } from './checksum.ts';
import { type Bid, event, type Person } from './events.ts';

const params = Object.fromEntries(process.argv.slice(2).map((arg) => arg.split(/=(.*)/, 2)));
const events = Number(params.events);
const seed = Number(params.seed ?? 1);

const output = { results: 0, checksum: 0 };
function emit(digest: number): void {
  output.results++;
  output.checksum = (output.checksum + digest) | 0;
}

const windowEnd = (time: number, size: number) => (Math.floor(time / size) + 1) * size;
const bidDigest = (bid: Bid, price: number) =>
  text(int(int(int(int(START, bid.auction), bid.bidder), price), bid.dateTime), bid.extra);

function increment(counts: Map<number, number>, key: number, by: number): void {
  counts.set(key, (counts.get(key) ?? 0) + by);
}

function q0(): void {
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind === 'bid') emit(bidDigest(e, e.price));
  }
}

function q1(): void {
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind === 'bid') emit(bidDigest(e, e.price * 908));
  }
}

function q2(): void {
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind === 'bid' && e.auction % 123 === 0) emit(int(int(START, e.auction), e.price));
  }
}

function q3(): void {
  type Seller = Pick<Person, 'name' | 'city' | 'state'>;
  const sellers = new Map<number, Seller>();
  const waiting = new Map<number, number[]>();
  const match = (s: Seller, auction: number) => emit(int(text(text(text(START, s.name), s.city), s.state), auction));
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind === 'person' && (e.state === 'OR' || e.state === 'ID' || e.state === 'CA')) {
      sellers.set(e.id, { name: e.name, city: e.city, state: e.state });
      for (const auction of waiting.get(e.id) ?? []) match(e, auction);
      waiting.delete(e.id);
    } else if (e.kind === 'auction' && e.category === 10) {
      const seller = sellers.get(e.seller);
      if (seller) match(seller, e.id);
      else if (!waiting.get(e.seller)?.push(e.id)) waiting.set(e.seller, [e.id]);
    }
  }
}

function q4(): void {
  const open = new Map<number, { category: number; expires: number; top: number }>();
  const early = new Map<number, Bid[]>();
  let newest = 0;
  let end = 0;
  const close = () => {
    const totals = new Map<number, number>();
    const sold = new Map<number, number>();
    for (const [id, { category, expires, top }] of open) {
      if (expires >= end) continue;
      open.delete(id);
      if (top === 0) continue;
      increment(totals, category, top);
      increment(sold, category, 1);
    }
    for (const [category, count] of sold) {
      emit(int(int(int(START, category), end), Math.floor(totals.get(category)! / count)));
    }
  };
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.dateTime >= end) {
      close();
      end = windowEnd(e.dateTime, 10_000);
    }
    if (e.kind === 'auction') {
      let top = 0;
      for (const bid of early.get(e.id) ?? []) if (bid.dateTime >= e.dateTime) top = Math.max(top, bid.price);
      early.delete(e.id);
      open.set(e.id, { category: e.category, expires: e.expires, top });
      newest = e.id;
    } else if (e.kind === 'bid' && e.auction > newest) {
      if (!early.get(e.auction)?.push(e)) early.set(e.auction, [e]);
    } else if (e.kind === 'bid') {
      const auction = open.get(e.auction);
      if (auction && e.dateTime <= auction.expires && e.price > auction.top) auction.top = e.price;
    }
  }
  for (; open.size > 0; end += 10_000) close();
}

function q5(): void {
  const slices: Map<number, number>[] = [];
  const totals = new Map<number, number>();
  let slice = new Map<number, number>();
  let end = windowEnd(event(0, seed).dateTime, 2000);
  const slide = () => {
    slice.forEach((bids, auction) => increment(totals, auction, bids));
    let most = 0;
    let leaders: number[] = [];
    totals.forEach((bids, auction) => {
      if (bids > most) [most, leaders] = [bids, []];
      if (bids === most) leaders.push(auction);
    });
    for (const auction of leaders) emit(int(int(int(START, auction), end), most));
    if (slices.push(slice) === 5) {
      slices.shift()!.forEach((bids, auction) => {
        if (totals.get(auction) === bids) totals.delete(auction);
        else increment(totals, auction, -bids);
      });
    }
    slice = new Map();
    end += 2000;
  };
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.dateTime >= end) slide();
    if (e.kind === 'bid') increment(slice, e.auction, 1);
  }
  for (let i = 0; i < 5; i++) slide();
}

function q7(): void {
  let leaders: Bid[] = [];
  let top = 0;
  let end = 0;
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind !== 'bid') continue;
    if (e.dateTime >= end) {
      for (const bid of leaders) emit(bidDigest(bid, bid.price));
      top = 0;
      end = windowEnd(e.dateTime, 10_000);
    }
    if (e.price > top) [top, leaders] = [e.price, []];
    if (e.price === top) leaders.push(e);
  }
  for (const bid of leaders) emit(bidDigest(bid, bid.price));
}

function q8(): void {
  const names = new Map<number, string>();
  const sellers = new Set<number>();
  let end = 0;
  const close = () => {
    for (const id of sellers) {
      const name = names.get(id);
      if (name !== undefined) emit(int(text(int(START, id), name), end - 10_000));
    }
    names.clear();
    sellers.clear();
  };
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind === 'bid') continue;
    if (e.dateTime >= end) {
      close();
      end = windowEnd(e.dateTime, 10_000);
    }
    if (e.kind === 'person') names.set(e.id, e.name);
    else sellers.add(e.seller);
  }
  close();
}

function q11(): void {
  type Session = { bids: number; start: number; end: number };
  const sessions = new Map<number, Session>();
  let nextSweep = 0;
  const close = (bidder: number, { bids, start, end }: Session) => {
    emit(int(int(int(int(START, bidder), bids), start), end));
    sessions.delete(bidder);
  };
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind !== 'bid') continue;
    if (e.dateTime >= nextSweep) {
      for (const [bidder, session] of sessions) if (session.end < e.dateTime) close(bidder, session);
      nextSweep = e.dateTime + 5000;
    }
    const session = sessions.get(e.bidder);
    if (session && e.dateTime <= session.end) {
      session.bids++;
      session.end = e.dateTime + 10_000;
    } else {
      if (session) close(e.bidder, session);
      sessions.set(e.bidder, { bids: 1, start: e.dateTime, end: e.dateTime + 10_000 });
    }
  }
  for (const [bidder, session] of sessions) close(bidder, session);
}

function state(): void {
  const accounts = new Map<string, { count: number; total: number }>();
  for (let n = 0; n < events; n++) {
    const e = event(n, seed);
    if (e.kind !== 'bid') continue;
    const id = (Math.imul(e.auction, 7919) + e.price) & 0xfffff;
    const key = `user-${id}`;
    let account = accounts.get(key);
    if (!account) accounts.set(key, (account = { count: 0, total: 0 }));
    account.total += id % 1000;
    if (++account.count % 10 === 0) emit(int(int(text(START, key), account.count), account.total));
  }
}

function* bidsIn(path: string): Generator<Bid[], undefined> {
  const file = openSync(path, 'r');
  const buffer = Buffer.allocUnsafe(1 << 16);
  for (let position = 0, size; (size = readSync(file, buffer, 0, buffer.length, position)) > 0;) {
    const end = buffer.lastIndexOf('\n', size - 1);
    yield buffer
      .toString('utf8', 0, end)
      .split('\n')
      .map((line) => JSON.parse(line));
    position += end + 1;
  }
  closeSync(file);
}

function json(): void {
  const files = readdirSync(params.file).map((name) => ({ batches: bidsIn(`${params.file}/${name}`), time: 0 }));
  const windows = new Map<number, Map<number, number>>();
  let counts = new Map<number, number>();
  let end = 0;
  while (files.length > 0) {
    const behind = files[0];
    const bids = behind.batches.next().value;
    if (!bids) files.shift();
    for (const bid of bids ?? []) {
      if (bid.dateTime >= end || bid.dateTime < end - 10_000) {
        end = windowEnd(bid.dateTime, 10_000);
        windows.set(end, (counts = windows.get(end) ?? new Map()));
      }
      increment(counts, bid.auction, 1);
      behind.time = bid.dateTime;
    }
    files.sort((a, b) => a.time - b.time);
    for (const [closing, totals] of windows) {
      if (closing > (files[0]?.time ?? Infinity)) continue;
      totals.forEach((bids, auction) => emit(int(int(int(START, auction), closing), bids)));
      windows.delete(closing);
    }
  }
}

const workloads: Record<string, () => void> = { q0, q1, q2, q3, q4, q5, q7, q8, q11, state, json };
workloads[params.query]();
console.log(JSON.stringify({ query: params.query, events, results: output.results, checksum: output.checksum >>> 0 }));
