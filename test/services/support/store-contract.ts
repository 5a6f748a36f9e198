import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import type { ObjectStore } from '../../../runtime/storage/index.ts';

const bytes = (text: string) => Buffer.from(text);
const text = (value?: Uint8Array) => value && Buffer.from(value).toString();
const keys = async (store: ObjectStore, prefix = '') => (await store.list(prefix)).map(({ key }) => key);

/** What every kind of store must do. `open` gives an empty one. */
export function storeContract(open: () => ObjectStore) {
  test('reads whole objects, ranges and nothing', async () => {
    const store = open();
    await store.put('a/b c+ü%.txt', bytes('0123456789'));
    await store.put('empty', bytes(''));
    const range = async (offset: number, length?: number) => text(await store.get('a/b c+ü%.txt', { offset, length }));
    expect([await range(0), await range(2, 3), await range(8, 9), await range(10), await range(3, 0)]).toEqual([
      '0123456789',
      '234',
      '89',
      '',
      '',
    ]);
    expect(text(await store.get('empty'))).toBe('');
    expect(await store.get('none')).toBeUndefined();
    await expect(Array.fromAsync(store.read('none'))).rejects.toMatchObject({ code: 'ObjectMissing' });
  });

  test('lets one of several racing writers create a key', async () => {
    const store = open();
    await store.probe();
    const won = await Promise.all(['a', 'b', 'c', 'd'].map((name) => store.create('epochs/1', bytes(name))));
    expect(won.filter(Boolean)).toHaveLength(1);
    const winner = 'abcd'[won.indexOf(true)];
    expect(text(await store.get('epochs/1'))).toBe(winner);
    expect(await store.create('epochs/1', bytes(winner))).toBe(true);
    expect(await keys(store)).toEqual(['epochs/1']);
  });

  test('shows an upload only when it is finished', async () => {
    const store = open();
    const data = randomBytes(19 << 20);
    const upload = store.upload('big');
    for (let at = 0; at < data.length; at += 3 << 20) await upload.write(data.subarray(at, at + (3 << 20)));
    expect(await keys(store)).toEqual([]);
    await upload.finish();
    await store.copy('big', 'copies/big ü');
    expect(Buffer.concat(await Array.fromAsync(store.read('copies/big ü'))).equals(data)).toBe(true);
    await expect(store.copy('none', 'other')).rejects.toMatchObject({ code: 'ObjectMissing' });
  });

  test('discards only the stale uploads', async () => {
    const store = open();
    const [stale, live, aborted] = ['x/stale', 'x/live', 'x/aborted'].map((key) => store.upload(key));
    for (const upload of [stale, live, aborted]) await upload.write(new Uint8Array(9 << 20));
    await aborted.abort();
    const asked: string[] = [];
    await store.discardUploads('x/', (key) => asked.push(key) > 0 && key === 'x/stale');
    expect(asked.sort()).toEqual(['x/live', 'x/stale']);
    await live.finish();
    await expect(stale.finish()).rejects.toMatchObject({ code: 'StorageUnavailable' });
    expect(await keys(store)).toEqual(['x/live']);
  });

  test('lists by prefix in key order, and deletes what may be gone', async () => {
    const store = open();
    const all = ['a-1', 'a/1', 'a/b/2', 'ab', 'b/1'];
    await Promise.all(all.map((key) => store.put(key, bytes(key))));
    expect(await keys(store)).toEqual(all);
    expect(await keys(store, 'a')).toEqual(all.slice(0, 4));
    expect(await store.list('a/b/')).toEqual([{ key: 'a/b/2', size: 5, modifiedAt: expect.any(Number) }]);
    await store.delete(['a/1', 'a/b/2', 'never']);
    expect(await keys(store, 'a/')).toEqual([]);
  });
}
