import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { elasticsearchSink } from 'millrace/elasticsearch';
import { sinkConformance } from 'millrace/testing';
import { conforms, range, sorted, startSink, writeAll } from '../support/drive.ts';
import { eventually, runThroughFaults } from '../support/example.ts';
import { httpProxy, OPENSEARCH_URL as hosts, service, tcpProxy, testCertificate, unique } from '../support/index.ts';

const server = service('opensearch');
beforeAll(server.up);
afterAll(server.down);

async function call(method, path, body) {
  const reply = await fetch(`${hosts}/${path}`, {
    method,
    body: JSON.stringify(body),
    headers: { 'content-type': 'application/json' },
  });
  return reply.json();
}

async function hits(index) {
  await call('POST', `${index}/_refresh`);
  return (await call('POST', `${index}/_search`, { size: 10_000 })).hits?.hits ?? [];
}
const documents = async (index) => Object.fromEntries((await hits(index)).map(({ _id, _source }) => [_id, _source]));

async function proxied() {
  const proxy = await httpProxy(9200);
  onTestFinished(proxy.close);
  return proxy;
}

const json = (body, status = 200) => ({
  status,
  body: JSON.stringify(body),
  headers: { 'content-type': 'application/json' },
});
const itemStatuses = (...statuses) =>
  json({
    errors: true,
    items: statuses.map((status) => ({
      index: { status, error: status > 299 ? { type: 'injected', reason: 'no' } : undefined },
    })),
  });

conforms(
  'with ids',
  sinkConformance({
    guarantee: 'idempotent',
    create: (index) => elasticsearchSink({ hosts, index, id: 'id' }),
    readCommitted: async (index) => (await hits(index)).map(({ _source }) => _source.id),
  }),
);

test('runs every kind of action, several for one record', async () => {
  const index = unique('i');
  const steps = [
    ['create', 'a', { n: 1 }],
    ['create', 'a', { n: 2 }],
    ['update', 'a', { m: 1 }],
    ['upsert', 'b', { n: 1 }],
    ['index', 'c', {}],
    ['delete', 'c'],
    ['delete', 'd'],
  ];
  const run = await writeAll(
    elasticsearchSink({ hosts, actions: (all) => all.map(([type, id, document]) => ({ type, index, id, document })) }),
    [steps],
  );
  expect(await documents(index)).toEqual({ a: { n: 1, m: 1 }, b: { n: 1 } });
  expect(run.attempt.counters.documents_existing_total).toBe(1);
});

test('makes the index, id and routing from fields', async () => {
  const stem = unique('i');
  const sink = elasticsearchSink({
    hosts,
    index: `${stem}-{kind}-{time|yyyy.MM}`,
    id: ['kind', 'user'],
    idNull: 'none',
    routing: ({ kind }) => kind,
  });
  await writeAll(sink, [{ kind: 'click', user: null, time: Date.UTC(2024, 11, 31, 23) }]);
  expect(await hits(`${stem}*`)).toMatchObject([
    { _index: `${stem}-click-2024.12`, _id: 'click_none', _routing: 'click' },
  ]);
});

test('retries a rejected item before a newer one, hands over a refused one once, and holds the checkpoint', async () => {
  const proxy = await proxied();
  const index = unique('i');
  const failed = [];
  const run = await startSink(
    elasticsearchSink({
      hosts: proxy.url,
      index,
      id: 'id',
      bulk: { actions: 4 },
      onFailure: ({ action }) => void failed.push(action.id),
    }),
  );
  proxy.inject(/_bulk/, itemStatuses(201, 429, 400, 200));
  await run.write([{ id: 'ok' }, { id: 'busy', v: 1 }, { id: 'bad' }, { id: 'busy', v: 2 }, { id: 'other' }]);
  await run.prepare();
  expect([await documents(index), failed]).toEqual([{ busy: { id: 'busy', v: 2 }, other: { id: 'other' } }, ['bad']]);
});

test('gives up on rejections after its back-off, unless told to go on', async () => {
  const proxy = await proxied();
  const options = { hosts: proxy.url, index: unique('i'), backoff: { type: 'constant', delay: 1, retries: 2 } };
  proxy.inject(/_bulk/, itemStatuses(429), 3);
  await expect(writeAll(elasticsearchSink(options), [{}])).rejects.toMatchObject({ retryable: true });
  proxy.inject(/_bulk/, itemStatuses(429), 9);
  await writeAll(elasticsearchSink({ ...options, onFailure: 'retry-rejected' }), [{}]);
  expect(await hits(options.index)).toHaveLength(1);
});

test('applies each onFailure to what the server really refuses', async () => {
  const index = unique('i');
  await call('PUT', index, { mappings: { properties: { n: { type: 'integer' } } } });
  const write = (
    onFailure,
    records = [
      { id: 'a', n: 'text' },
      { id: 'b', n: 1 },
    ],
  ) => writeAll(elasticsearchSink({ hosts, index, id: 'id', onFailure }), records);
  await expect(write()).rejects.toThrow(/refuses to index the document "a": mapper_parsing_exception/);
  expect((await write('ignore', [{ id: 'x'.repeat(600) }, { id: 'c' }])).attempt.counters.records_refused_total).toBe(
    1,
  );
  await write({ deadLetterIndex: `${index}-dead` });
  expect(Object.values(await documents(`${index}-dead`))).toMatchObject([
    { id: 'a', status: 400, document: '{"id":"a","n":"text"}' },
  ]);
  await expect(write(({ action, add }) => add(action))).rejects.toMatchObject({
    fix: expect.stringContaining('failed as well'),
  });
  await write(({ action, add }) => add({ ...action, document: { n: 0 } }));
  expect(await documents(index)).toEqual({ a: { n: 0 }, b: { id: 'b', n: 1 }, c: { id: 'c' } });
});

test('flushes by time, and at a checkpoint unless that is off', async () => {
  const [timed, lazy] = [unique('i'), unique('i')];
  await (await startSink(elasticsearchSink({ hosts, index: timed, bulk: { every: 10 } }))).write([{}]);
  const run = await startSink(elasticsearchSink({ hosts, index: lazy, bulk: { every: '1h', atCheckpoint: false } }));
  await run.write([{}]).then(() => run.checkpoint());
  await eventually(() => hits(timed)).toHaveLength(1);
  expect(await hits(lazy)).toEqual([]);
});

test('fails over between hosts, and picks a cluster with its own prefix, key and TLS', async () => {
  const [hanging, guarded] = [await proxied(), await proxied()];
  const certificate = testCertificate();
  const secure = await tcpProxy(guarded.port, { host: '127.0.0.1', tls: certificate });
  onTestFinished(secure.close);
  hanging.inject(/_bulk/, 'hang');
  guarded.fault = (request) => {
    if (request.headers.authorization !== 'ApiKey c2VjcmV0' || !request.url.startsWith('/search/'))
      return json({ error: { reason: 'who?' } }, 401);
    request.url = request.url.slice('/search'.length);
  };
  const other = {
    hosts: `https://127.0.0.1:${secure.port}`,
    tls: { ca: certificate.cert },
    pathPrefix: '/search',
    auth: { apiKey: 'c2VjcmV0' },
  };
  const options = {
    hosts: ['http://127.0.0.1:9', hanging.url, hosts],
    timeout: '5s',
    index: unique('i'),
    id: 'id',
    cluster: ({ to }) => to,
  };
  await writeAll(elasticsearchSink({ ...options, clusters: { other } }), [{ id: 1 }, { id: 2, to: 'other' }]);
  expect([Object.keys(await documents(options.index)).sort(), guarded.requests.length]).toEqual([['1', '2'], 2]);
  const wrong = elasticsearchSink({ ...other, index: 'i', auth: { username: 'me', password: 'hunter2' } });
  await expect(startSink(wrong)).rejects.toMatchObject({
    code: 'ServiceDenied',
    message: expect.stringMatching(/^(?!.*hunter2).*401, who\?/),
  });
});

test('names the mapping type for a server that says it is Elasticsearch 6', async () => {
  const proxy = await proxied();
  const bodies = [];
  proxy.fault = ({ method, body }) =>
    method === 'GET' ? json({ version: { number: '6.8.23' } }) : (bodies.push(String(body)), itemStatuses(201));
  await writeAll(elasticsearchSink({ hosts: proxy.url, index: 'old' }), [{}]);
  expect(bodies).toEqual(['{"index":{"_index":"old","_type":"_doc"}}\n{}\n']);
});

test('the search example holds each line once with a worker and then the server killed', async () => {
  await call('DELETE', 'logs-*');
  const progress = async () => (
    await call('POST', 'logs-*/_refresh'),
    (await call('POST', 'logs-*/_count')).count ?? 0
  );
  const count = await runThroughFaults('search-index', { params: { hosts, rate: 40 } }, server, progress);
  expect(sorted((await hits('logs-*')).map(({ _source }) => _source.id))).toEqual(range(count));
});
