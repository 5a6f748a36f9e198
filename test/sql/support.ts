import { defineJob } from 'millrace';
import { tables } from 'millrace/sql';
import { collectSink, runJob } from 'millrace/testing';

/** `setUp` is a script, or a function of the catalog and the environment. */
export function queryJob(setUp, query, sink) {
  return defineJob((env) => {
    const catalog = tables(env);
    if (typeof setUp === 'string') catalog.execute(setUp);
    else setUp(catalog, env);
    catalog.query(query).toChangelog().sink(sink).uid('rows');
  });
}

/** Gives the rows that a changelog leaves, as JSON holds them. It fails on a retraction of a row that is not there. */
export function fold(changes) {
  const rows = new Map();
  for (const { kind, row } of changes) {
    const text = JSON.stringify(row, (_, value) => {
      if (typeof value === 'bigint') return { bigint: String(value) };
      if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
      return typeof value === 'number' && !Number.isFinite(value) ? { double: String(value) } : value;
    });
    const count = (rows.get(text) ?? 0) + (kind.startsWith('+') ? 1 : -1);
    if (count < 0) throw new Error(`Retracted but never emitted: ${text}`);
    rows.set(text, count);
  }
  return [...rows.keys()].sort().flatMap((text) => Array(rows.get(text)).fill(JSON.parse(text)));
}

/** The final rows of a query, sorted by their JSON. */
export async function rowsOf(setUp, query, options = {}) {
  const sink = collectSink();
  await runJob(queryJob(setUp, query, sink), options);
  return fold(sink.records);
}
