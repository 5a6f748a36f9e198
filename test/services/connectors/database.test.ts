import { writeFileSync } from 'node:fs';
import { execFileSync, spawn } from 'node:child_process';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { defineJob } from 'millrace';
import { databaseLookup, databaseSink, databaseSource } from 'millrace/database';
import { collectSink, runJob, sinkConformance, sourceConformance } from 'millrace/testing';
import { Database } from '../../../runtime/connectors/database/database.ts';
import { Attempt } from '../../../runtime/testing/conformance-context.ts';
import {
  conforms,
  filesIn,
  range,
  readAll,
  scratch,
  sorted,
  startSink,
  storedJournal,
  writeAll,
} from '../support/drive.ts';
import { eventually, runThroughFaults } from '../support/example.ts';
import { MYSQL_URL, POSTGRES_URL, service, tcpProxy, testCertificate, unique } from '../support/index.ts';

describe.each([
  { name: 'postgres', url: POSTGRES_URL, bytes: 'BYTEA', time: 'TIMESTAMP(6)' },
  { name: 'mysql', url: MYSQL_URL, bytes: 'BLOB', time: 'DATETIME(6)' },
])('$name', ({ name, url, bytes, time }) => {
  const server = service(name);
  const admin = new Database(new Attempt('admin', 2).context(0, 1), { url });
  const sql = async (text) => (await admin.call('test', (session) => session.run(text))).rows;
  const column = async (text) => (await sql(text)).map((row) => Object.values(row)[0]);
  async function create(columns, table = unique('t')) {
    await sql(`CREATE TABLE IF NOT EXISTS ${table} (${columns})`);
    return table;
  }
  async function proxied() {
    const proxy = await tcpProxy(Number(new URL(url).port));
    onTestFinished(proxy.close);
    return { proxy, url: url.replace(/@[^/]*/, `@127.0.0.1:${proxy.port}`) };
  }
  beforeAll(server.up);
  afterAll(() => (admin.close(), server.down()));

  const readCommitted = (table) => column(`SELECT id FROM ${table}`);
  for (const [guarantee, columns, options] of [
    ['exactly-once', 'id INT', { batch: { records: 7 } }],
    ['idempotent', 'id INT PRIMARY KEY', { key: 'id' }],
    ['at-least-once', 'id INT', { guarantee: 'at-least-once' }],
  ]) {
    const sink = async (target) => databaseSink({ url, table: await create(columns, target), ...options });
    conforms(`the ${guarantee} sink`, sinkConformance({ guarantee, create: sink, readCommitted }));
  }

  conforms(
    'the source',
    sourceConformance({
      guarantee: 'exactly-once',
      count: 300,
      async fill(table, count) {
        await create('id INT, shared INT', table);
        await sql(`INSERT INTO ${table} VALUES ${range(count).map((id) => `(${id}, ${id % 50 ? id >> 3 : 'NULL'})`)}`);
      },
      create: (table) => databaseSource({ url, table, splitBy: 'shared', pageSize: 13 }),
    }),
  );

  test.each(['dropRequest', 'dropReply'])(
    'a batch is neither lost nor doubled at a %s of its commit',
    async (fault) => {
      const { proxy, url } = await proxied();
      for (const [columns, options] of [
        ['id INT', {}],
        ['id INT PRIMARY KEY', { key: 'id', delete: ({ id }) => id === 9 }],
      ]) {
        const table = await create(columns);
        const sprung = proxy[fault]('COMMIT');
        await writeAll(
          databaseSink({ url, table, ...options }),
          [0, 1, 2, ...(options.key ? [9] : [])].map((id) => ({ id })),
        );
        await sprung;
        expect(sorted(await readCommitted(table))).toEqual([0, 1, 2]);
      }
      const table = await create('id INT, note TEXT');
      const sprung = proxy[fault]('a marker');
      await writeAll(
        databaseSink({ url, table, guarantee: 'at-least-once' }),
        range(3).map((id) => ({ id, note: 'a marker' })),
      );
      await sprung;
      expect(new Set(await readCommitted(table))).toEqual(new Set([0, 1, 2]));
    },
  );

  test('applies a batch that format 1 stored, once', async () => {
    const from = storedJournal('/w9BCkECIgJpZCIEbm90ZSQAAkZJBEkCIgNvbmVeAUZJBEkEMCQACg==');
    const table = await create('id INT, note TEXT');
    for (const epoch of [2, 3]) await startSink(databaseSink({ url, table }), { from, epoch });
    expect(await sql(`SELECT id, note FROM ${table} ORDER BY id`)).toEqual([
      { id: 1, note: 'one' },
      { id: 2, note: null },
    ]);
  });

  test.each(['refuse', 'hold'])('asks for a restart when an outage (%s) outlasts its retries', async (fault) => {
    const { proxy, url } = await proxied();
    const run = await startSink(databaseSink({ url, table: await create('id INT'), timeout: '2s', retryFor: 300 }));
    await run.write([{ id: 1 }]);
    proxy[fault]();
    await expect(run.checkpoint()).rejects.toMatchObject({ code: 'ServiceUnavailable', retryable: true });
  });

  test('sends more values than one statement may bind, and keeps the last change to a key', async () => {
    const names = range(9).map((n) => `c${n}`);
    const table = await create(`id INT PRIMARY KEY, ${names.map((each) => `${each} INT`)}`);
    const row = (id, value) => ({ id, ...Object.fromEntries(names.map((each) => [each, value])) });
    const changes = [
      ...range(6554).map((id) => row(id, 1)),
      row(7, 2),
      row(8, null),
      row(9, null),
      row(9, 3),
      { id: 10, c0: 4 },
    ];
    await writeAll(
      databaseSink({ url, table, key: 'id', delete: ({ c0 }) => c0 === null, batch: { records: 10_000 } }),
      changes,
    );
    expect(await column(`SELECT COUNT(*) FROM ${table}`)).toEqual([6553]);
    expect(await column(`SELECT c0 + c1 FROM ${table} WHERE id BETWEEN 7 AND 10 ORDER BY id`)).toEqual([4, 6, 5]);
  });

  test('values and odd names arrive unchanged, and come back so', async () => {
    const odd = 'a "b` $1 ?; --';
    const table = await create(
      `id BIGINT PRIMARY KEY, amount DECIMAL(30,10), at ${time}, day DATE, raw ${bytes}, doc JSON, ${admin.dialect.quote(odd)} TEXT`,
    );
    const row = (id) => ({
      id,
      amount: '12345678901234567890.0123456789',
      at: new Date('2024-03-31T01:30:00.123Z'),
      day: '2024-02-29',
      raw: Uint8Array.of(0, 39, 255),
      doc: [{ big: 2n ** 70n, text: 'é' }],
      [odd]: "'); DROP TABLE x; 😀\\",
    });
    const ids = range(3).map((n) => 2n ** 62n + BigInt(n));
    await writeAll(databaseSink({ url, table }), ids.map(row));
    await writeAll(databaseSink({ url, table, key: 'id', delete: () => true }), [{ id: ids[1] }, { id: 5 }]);
    expect(await readAll(databaseSource({ url, table, pageSize: 1, splits: 1 }))).toEqual([row(ids[0]), row(ids[2])]);
  });

  test('pages through a query by times that differ only in microseconds', async () => {
    const table = await create(`id INT, at ${time}`);
    await sql(`INSERT INTO ${table} VALUES ${range(9).map((id) => `(${id}, '2024-01-01 00:00:00.00000${id >> 1}')`)}`);
    const source = databaseSource({
      url,
      query: `SELECT * FROM ${table} WHERE id > 0;`,
      columns: ['id'],
      splitBy: 'at',
      pageSize: 2,
    });
    expect(sorted((await readAll(source)).map(({ id }) => id))).toEqual(range(8, 1));
    expect(await readAll(databaseSource({ url, table }))).toHaveLength(9);
  });

  test.each(['exactly-once', 'at-least-once'])('names a refused row, or hands it over (%s)', async (guarantee) => {
    const table = await create('id INT NOT NULL, code VARCHAR(2)');
    const rows = [
      { id: 1, code: 'a' },
      { id: 2, code: 'long' },
      { id: null, code: 'b' },
      { id: 4, code: 'c' },
    ];
    await expect(writeAll(databaseSink({ url, table, guarantee }), rows)).rejects.toThrow(
      /refuses \{"id":2,"code":"long"\}: .*too long/,
    );
    const refused = [];
    await writeAll(databaseSink({ url, table, guarantee, onRefused: (row) => void refused.push(row) }), rows);
    expect([sorted(await readCommitted(table)), refused]).toEqual([[1, 4], rows.slice(1, 3)]);
  });

  test("runs the user's own statement exactly once, and keeps a large checkpoint out of memory", async () => {
    const table = await create('id INT PRIMARY KEY, total INT');
    await sql(`INSERT INTO ${table} VALUES (1, 0)`);
    const statement = `UPDATE ${table} SET total = total + LENGTH(${admin.dialect.placeholder(1)})`;
    const sink = databaseSink({ url, statement, params: (text) => [text] });
    const folder = scratch();
    const settings = { job: table, storage: { url: `file://${folder}` } };
    const run = await startSink(sink, settings);
    await run.write(Array(60).fill('x'.repeat(100_000)));
    const from = await run.prepare();
    expect(filesIn(folder)).toHaveLength(1);
    for (const epoch of [2, 3]) await startSink(sink, { ...settings, epoch, from });
    expect([await column(`SELECT total FROM ${table}`), filesIn(folder)]).toEqual([[6_000_000], []]);
  });

  test('fails at the start on a wrong password, table, column or key, without the secret', async () => {
    const table = await create('id INT');
    for (const [options, reason] of [
      [{ url: url.replace(':millrace@', ':hunter2@'), table }, /password|Access denied/],
      [{ table: 'nowhere' }, /nowhere.* exist/],
      [{ table, columns: ['id', 'oops'] }, /oops/],
      [{ table, key: 'id' }, /no primary key or unique index/],
      [{ statement: 'INSERT INTO nowhere VALUES (1)', params: () => [] }, /nowhere.* exist/],
    ]) {
      const error = await startSink(databaseSink({ url, ...options })).catch((thrown) => thrown);
      expect(error).toMatchObject({ retryable: false, message: expect.stringMatching(reason) });
      expect(error.message).not.toContain('hunter2');
    }
  });

  test('sends nothing in the clear when it is asked for TLS', async () => {
    const sink = databaseSink({ url, table: await create('id INT'), tls: true });
    await expect(startSink(sink)).rejects.toThrow(/not support (SSL|secure)/);
  });

  test.runIf(name === 'postgres')('uses TLS with a private CA', async () => {
    const { key, cert } = testCertificate();
    const [folder] = await column('SHOW data_directory');
    for (const [file, text] of Object.entries({ 'server.key': key, 'server.crt': cert })) {
      writeFileSync(`${folder}/${file}`, text, { mode: 0o600 });
      execFileSync('chown', ['postgres', `${folder}/${file}`]);
    }
    const setTls = (value) => sql(`ALTER SYSTEM SET ssl = ${value}`).then(() => sql('SELECT pg_reload_conf()'));
    await setTls('on');
    onTestFinished(() => setTls('off'));
    await eventually(() => column('SHOW ssl')).toEqual(['on']);
    const query = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
    expect(await readAll(databaseSource({ url, query, tls: { ca: cert } }))).toEqual([{ ssl: true }]);
    await expect(readAll(databaseSource({ url, query, tls: true }))).rejects.toThrow(/self.signed/);
  });

  test.runIf(name === 'mysql')('uses TLS with a private CA', async () => {
    const { key, cert } = testCertificate();
    const folder = scratch();
    writeFileSync(`${folder}/keys.pem`, key + cert);
    const flags = `--no-defaults --user=root --skip-grant-tables --bind-address=127.0.0.1 --port=13306 --datadir=${folder}`;
    const paths = `--socket=${folder}/socket --ssl-cert=${folder}/keys.pem --ssl-key=${folder}/keys.pem`;
    const secure = spawn('mariadbd', `${flags} ${paths} --innodb-log-file-size=4M`.split(' '), { stdio: 'ignore' });
    onTestFinished(() => new Promise((ended) => secure.on('exit', ended).kill('SIGKILL')));
    const query =
      "SELECT variable_value AS version FROM information_schema.session_status WHERE variable_name = 'SSL_VERSION'";
    const read = (tls) =>
      readAll(databaseSource({ url: 'mysql://root@localhost:13306', query, tls }), {
        epoch: 2,
        from: new Map([['{}', {}]]),
      });
    expect(await read({ ca: cert })).toEqual([{ version: expect.stringContaining('TLS') }]);
    await expect(read(true)).rejects.toThrow(/self.signed/);
  });

  test('enriches a stream from a cached lookup', async () => {
    const table = await create('id INT, region VARCHAR(9), name TEXT');
    await sql(`INSERT INTO ${table} VALUES (1, 'eu', 'Ada'), (1, 'us', 'Bo')`);
    const options = { url, table, key: ['id', 'region'], columns: ['name'] };
    const [lookup, uncached] = [databaseLookup(options), databaseLookup({ ...options, cache: false })];
    const sink = collectSink();
    await runJob(
      defineJob(
        (env) =>
          void env
            .from([1, 2, 1])
            .mapAsync((id) => lookup(id, 'eu'))
            .sink(sink),
      ),
    );
    expect(sink.records).toEqual([[{ name: 'Ada' }], [], [{ name: 'Ada' }]]);
    await uncached(1, 'eu');
    await sql(`DELETE FROM ${table}`);
    expect([await lookup(1, 'eu'), await uncached(1, 'eu')]).toEqual([[{ name: 'Ada' }], []]);
  });

  test('the ledger example is exact with a worker and then the server killed', async () => {
    await sql('DROP TABLE IF EXISTS ledger, balances');
    await create('id BIGINT, account INT, cents BIGINT', 'ledger');
    await create('account INT PRIMARY KEY, cents BIGINT', 'balances');
    const progress = async () => (await column('SELECT COUNT(*) FROM ledger'))[0];
    const count = await runThroughFaults('database-ledger', { params: { url } }, server, progress);
    expect(sorted(await readCommitted('ledger'))).toEqual(range(count));
    const sums = await column('SELECT SUM(cents) FROM ledger GROUP BY account ORDER BY account');
    expect(await column('SELECT cents FROM balances ORDER BY account')).toEqual(sums.map(Number));
  });
});
