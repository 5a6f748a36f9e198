import { once } from 'node:events';
import { createServer } from 'node:http';
import { json as readJson } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { avro } from './index.ts';

/** A stand-in that serves the calls of Confluent's API which the format makes. `statuses` are answered first. */
async function registry(statuses = []) {
  const schemas = [];
  const server = createServer(async (request, reply) => {
    const send = (status, body) => reply.writeHead(status).end(JSON.stringify(body));
    if (statuses.length > 0) return send(statuses.shift(), { message: 'not now' });
    const [, , subject, last] = request.url.split('/');
    if (request.method === 'POST')
      return send(200, { id: schemas.push({ ...(await readJson(request)), subject, id: schemas.length + 1 }) });
    const found = subject === 'ids' ? schemas[last - 1] : schemas.findLast((each) => each.subject === subject);
    return found ? send(200, found) : send(404, { error_code: 40403, message: 'Schema not found' });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, schemas };
}

const record = (...fields) => ({ type: 'record', name: 'Bid', fields });
const ID = { name: 'id', type: 'long' };
const NOTE = { name: 'note', type: ['null', 'string'], default: null };
const topic = { topic: 'bids' };

test('registers its schema, and writes the id before the Avro bytes', async () => {
  const { url, schemas } = await registry([503]);
  const bytes = await avro({ registry: url, schema: record(ID, NOTE) }).encode({ id: -2, note: 'a' }, topic);
  expect([[...bytes], schemas[0].subject]).toEqual([[0, 0, 0, 0, 1, 3, 2, 2, 97], 'bids-value']);
  expect(await avro({ registry: url }).encode({ id: -2, note: 'a' }, topic)).toEqual(bytes);
});

test("reads by the writer's schema, or into a newer one, and rounds no long", async () => {
  const { url } = await registry();
  const bytes = await avro({ registry: url, schema: record(ID) }).encode({ id: 2n ** 62n + 1n }, topic);
  expect(await avro({ registry: url }).decode(bytes, topic)).toStrictEqual({ id: 2n ** 62n + 1n });
  expect(await avro({ registry: url, schema: record(ID, NOTE) }).decode(bytes, topic)).toStrictEqual({
    id: 2n ** 62n + 1n,
    note: null,
  });
});

test('writes bare Avro with a Date, bytes and a nullable long', async () => {
  const time = { name: 'at', type: ['null', { type: 'long', logicalType: 'timestamp-millis' }] };
  const format = avro({
    schema: record(time, { name: 'raw', type: 'bytes' }, { name: 'big', type: ['null', 'long'] }),
  });
  const bytes = await format.encode({ at: new Date(5), raw: Uint8Array.of(1), big: 2n ** 60n }, {});
  expect(await format.decode(bytes, {})).toStrictEqual({ at: 5, raw: Uint8Array.of(1), big: 2n ** 60n });
  expect(() => format.encode({ at: 'soon' }, {})).toThrow(/does not fit its Avro schema/);
});

test('tells a bad record from a registry that refuses', async () => {
  const format = avro({ registry: (await registry([401])).url });
  expect(() => format.decode(Buffer.from('{"a":1}'), topic)).toThrow(/id of a registered schema/);
  await expect(format.decode(Buffer.of(0, 0, 0, 0, 9), topic)).rejects.toMatchObject({ code: 'ServiceDenied' });
  await expect(format.decode(Buffer.of(0, 0, 0, 0, 9), topic)).rejects.toMatchObject({ code: 'BadRecord' });
});
