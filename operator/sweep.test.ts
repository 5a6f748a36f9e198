import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../runtime/storage/index.ts';
import { sweepStore } from './sweep.ts';

const scheduled = (day) => `n/j/savepoints/scheduled-2030010${day}T000000000Z`;
const whole = (folder) => [`${folder}/savepoint.json`, `${folder}/state`];
const MANUAL = whole('n/j/savepoints/scheduled-by-hand');
const NEIGHBOURS = ['n/j2/log/1.json', 'n2/j/log/1.json'];

async function deletedBy(sweep, keys) {
  const root = mkdtempSync(join(tmpdir(), 'sweep-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const store = openStore({ url: pathToFileURL(root).href });
  for (const key of keys) await store.put(key, new Uint8Array(1));
  await sweepStore(store, { folder: 'n/j', sweep });
  const left = (await store.list('')).map(({ key }) => key);
  return keys.filter((key) => !left.includes(key));
}

test('retention counts whole scheduled savepoints, and spares one that is in use', async () => {
  const cutShort = [4, 6].map((day) => `${scheduled(day)}/state`);
  const keys = [...[1, 2, 3, 5].flatMap((day) => whole(scheduled(day))), ...cutShort, ...MANUAL];
  const sweep = { kind: 'scheduled', retain: 2, spare: [`s3://bucket/${scheduled(1)}`] };
  expect(await deletedBy(sweep, keys)).toEqual(whole(scheduled(2)));
});

test.each([
  [false, ['n/j/log/1.json', ...MANUAL]],
  [true, ['n/j/log/1.json']],
])("deleting the state stays within the job's folder (keepSavepoints: %s)", async (keepSavepoints, deleted) => {
  expect(await deletedBy({ kind: 'state', keepSavepoints }, ['n/j/log/1.json', ...MANUAL, ...NEIGHBOURS])).toEqual(
    deleted,
  );
});
