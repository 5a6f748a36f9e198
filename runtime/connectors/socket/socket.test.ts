import { once } from 'node:events';
import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { readAll, startSource, writeAll } from '../../../test/services/support/drive.ts';
import { outputTag } from '../../api/index.ts';
import { json, lines } from '../formats/index.ts';
import { socketSink, socketSource } from './index.ts';

/** Gives each connection to the next handler. */
async function listen(...handlers) {
  const server = createServer((socket) => handlers.shift()?.(socket.setNoDelay().on('error', () => {}))).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { host: '127.0.0.1', port: server.address().port };
}

test('joins records and delimiters that arrive in pieces, and ends with the peer', async () => {
  const address = await listen(async (socket) => {
    for (const byte of Buffer.from('aé<>b<c<><>d<')) await sleep(1, socket.write(Uint8Array.of(byte)));
    socket.end();
  });
  expect(await readAll(socketSource({ ...address, delimiter: '<>' }))).toEqual(['aé', 'b<c', '', 'd<']);
});

test('connects again after a close or a reset, and keeps no half record of a broken connection', async () => {
  let reset;
  const address = await listen(
    (socket) => socket.end('1\r\n\n'),
    (socket) => (socket.write('2\n99'), (reset = () => socket.resetAndDestroy())),
    (socket) => socket.write('3\n'),
  );
  const run = await startSource(socketSource({ ...address, format: json(), reconnect: true }));
  await run.read(({ length }) => length === 2);
  reset();
  await run.read(({ length }) => length === 3);
  expect(run.records).toEqual([1, 2, 3]);
});

test('passes over a record that is too large', async () => {
  const address = await listen((socket) => socket.end(`a\n${'x'.repeat(1 << 20)}\nb\n`));
  const run = await startSource(
    socketSource({ ...address, format: lines({ maxRecordSize: 100 }), onError: outputTag('bad') }),
  );
  await run.read();
  expect([run.records, run.side]).toMatchObject([['a', 'b'], [{ place: expect.stringMatching(/^record 2 from/) }]]);
});

test('the sink writes each record with its delimiter, and names a port that is closed', async () => {
  const received = Promise.withResolvers();
  await writeAll(socketSink({ ...(await listen((socket) => received.resolve(text(socket)))), format: json() }), [
    { a: 1 },
    2,
  ]);
  expect(await received.promise).toBe('{"a":1}\n2\n');
  await expect(writeAll(socketSink({ host: '127.0.0.1', port: 9, retryFor: 50 }), [])).rejects.toThrow(
    /127.0.0.1:9.*ECONNREFUSED/,
  );
});
