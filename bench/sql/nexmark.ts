// The SQL twins of ../nexmark/jobs/nexmark.ts: the same events, params and checksums.
import { type DataStream, defineJob } from 'millrace';
import { tables } from 'millrace/sql';
import { int, START, text } from '../nexmark/checksum.ts';
import type { Event } from '../nexmark/events.ts';
import { checksumSink, nexmarkSource } from '../nexmark/jobs/nexmark.ts';

type Row = Record<string, string | number | Date>;

const COLUMNS = {
  person: 'id BIGINT, name STRING, city STRING, state STRING',
  auction: 'id BIGINT, seller BIGINT, category INT, dateTime BIGINT, expires BIGINT',
  bid: 'auction BIGINT, bidder BIGINT, price BIGINT, dateTime BIGINT, extra STRING',
};
const IS: Record<string, (event: Event) => boolean> = {
  person: (event) => event.kind === 'person',
  auction: (event) => event.kind === 'auction',
  bid: (event) => event.kind === 'bid',
};
const ROWTIME = "ts TIMESTAMP_LTZ(3) METADATA FROM 'rowtime', WATERMARK FOR ts AS SOURCE_WATERMARK()";
const CLOSING_TIME = 'ts AS TO_TIMESTAMP_LTZ(expires, 3), WATERMARK FOR ts AS SOURCE_WATERMARK()';

const tumble = (table: string) => `TUMBLE(TABLE ${table}, DESCRIPTOR(ts), INTERVAL '10' SECOND)`;
const sameWindow = (a: string, b: string) =>
  `${a}.window_start = ${b}.window_start AND ${a}.window_end = ${b}.window_end`;

const QUERIES: Record<string, string> = {
  q0: 'SELECT auction, bidder, price, dateTime, extra FROM bid',
  q1: 'SELECT auction, bidder, price * 908 AS price, dateTime, extra FROM bid',
  q2: 'SELECT auction, price FROM bid WHERE MOD(auction, 123) = 0',
  q3: `
    SELECT p.name, p.city, p.state, a.id
    FROM auction a JOIN person p ON a.seller = p.id
    WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA')`,
  // An auction of this generator lasts at most 33 ms.
  q4: `
    WITH offers AS (
      SELECT a.id, a.category, a.ts, b.price
      FROM auction a JOIN bid b ON a.id = b.auction
      WHERE b.ts BETWEEN a.ts - INTERVAL '0.033' SECOND AND a.ts AND b.dateTime >= a.dateTime),
    sales AS (
      SELECT window_start, window_end, category, MAX(price) AS price
      FROM ${tumble('offers')} GROUP BY window_start, window_end, id, category)
    SELECT category, window_end, AVG(price) FROM sales GROUP BY window_start, window_end, category`,
  q5: `
    WITH counts AS (
      SELECT window_start, window_end, auction, COUNT(*) AS bids
      FROM HOP(TABLE bid, DESCRIPTOR(ts), INTERVAL '2' SECOND, INTERVAL '10' SECOND)
      GROUP BY window_start, window_end, auction)
    SELECT c.auction, c.window_end, c.bids
    FROM counts c JOIN (SELECT window_start, window_end, MAX(bids) AS most FROM counts GROUP BY window_start, window_end) m
    ON ${sameWindow('c', 'm')} AND c.bids >= m.most`,
  q7: `
    WITH bids AS (SELECT * FROM ${tumble('bid')})
    SELECT b.auction, b.bidder, b.price, b.dateTime, b.extra
    FROM bids b JOIN (SELECT window_start, window_end, MAX(price) AS price FROM bids GROUP BY window_start, window_end) m
    ON ${sameWindow('b', 'm')} AND b.price = m.price`,
  q8: `
    SELECT p.id, p.name, p.window_start FROM ${tumble('person')} p
    WHERE EXISTS (SELECT * FROM ${tumble('auction')} a WHERE a.seller = p.id AND ${sameWindow('a', 'p')})`,
  q11: `
    SELECT bidder, COUNT(*), window_start, window_end
    FROM SESSION(TABLE bid PARTITION BY bidder, DESCRIPTOR(ts), INTERVAL '10' SECOND)
    GROUP BY bidder, window_start, window_end`,
};

/** Folds the columns in order. Like the twins' digests, it is compiled for its row. */
function digestOf(columns: readonly { name: string; type: string }[]): (row: Row) => number {
  const folded = columns.reduce((hash, { name, type }) => {
    const value = `row[${JSON.stringify(name)}]`;
    return type === 'STRING'
      ? `text(${hash}, ${value})`
      : `int(${hash}, ${value}${type.startsWith('TIMESTAMP') ? '.getTime()' : ''})`;
  }, String(START));
  return new Function('int', 'text', `return (row) => ${folded};`)(int, text);
}

export default defineJob((env) => {
  const { params } = env;
  const query = params.string('query');
  const sql = QUERIES[query];
  const timed = sql.includes('window_');
  const source = nexmarkSource(params.number('events'), params.number('seed', 1), params.number('splits', 2));
  const eventTime = { timestamp: (event: Event) => event.dateTime, outOfOrderness: '4s' };
  const events: DataStream<Event> = env.source(source, timed ? { eventTime } : {});
  const catalog = tables(env);
  for (const [kind, columns] of Object.entries(COLUMNS)) {
    if (!new RegExp(`(FROM|JOIN|TABLE) ${kind}\\b`).test(sql)) continue;
    const time = query === 'q4' && kind === 'auction' ? CLOSING_TIME : ROWTIME;
    catalog.createView(kind, events.filter(IS[kind]), timed ? `${columns}, ${time}` : columns);
  }
  const result = catalog.query<Row>(sql);
  result.toStream().sink(checksumSink(digestOf(result.columns)));
});
