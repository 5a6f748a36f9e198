import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { storeContract } from '../../test/services/support/store-contract.ts';
import { openStore } from './index.ts';

vi.mock('node:fs/promises', { spy: true });

const root = mkdtempSync(join(tmpdir(), 'store-'));
afterAll(() => rmSync(root, { recursive: true }));
const open = () => openStore({ url: `file://${mkdtempSync(join(root, 'a #'))}/new/` });

storeContract(open);

test('writes into a folder that deletes keep removing', async () => {
  const store = open();
  const churn = async (name: string) => {
    for (let round = 0; round < 30; round++) {
      await store.put(`a/b/${name}`, Uint8Array.of(round));
      await store.delete([`a/b/${name}`]);
    }
  };
  await Promise.all([churn('x'), churn('y')]);
  expect(await store.list('')).toEqual([]);
});

// The race is too rare to wait for, so its error is injected.
test('writes into a folder whose parent went while it was being made', async () => {
  const store = open();
  const vanished = Object.assign(new Error('not a directory'), { code: 'ENOTDIR', syscall: 'mkdir' });
  vi.mocked(mkdir).mockRejectedValueOnce(vanished);
  await store.put('a/b/x', Uint8Array.of(7));
  expect([...(await store.get('a/b/x'))]).toEqual([7]);
});

test('names what is wrong with a place', async () => {
  const wrong = { code: 'StorageMisconfigured' };
  writeFileSync(join(root, 'file'), '');
  await expect(openStore({ url: `file://${root}/file` }).probe()).rejects.toMatchObject(wrong);
  await expect(open().put('../out', new Uint8Array())).rejects.toMatchObject(wrong);
  expect(() => openStore({ url: 'file://relative/path' })).toThrow(/names no folder/);
  expect(() => openStore({ url: 'gs://bucket' })).toThrow(/no known kind/);
  expect(() => openStore({ url: 's3://key:secret@host/bucket' })).toThrow(/^s3:\/\/host\/bucket names no bucket/);
});
