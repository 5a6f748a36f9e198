import { describe, expect, test } from 'vitest';
import { seeded } from '../../test/support/seeded.ts';
import { hashKey, keyId } from '../codec/key.ts';
import { readBlock } from './block.ts';
import { DiskStore } from './disk-store.ts';
import { MemoryStore } from './memory-store.ts';

const range = { first: 0, end: 4, total: 4 };
const backends = {
  memory: () => new MemoryStore(range),
  // A cache of a few dozen entries, so that nearly every step goes to the disk.
  disk: () => new DiskStore(range, 1, 6000),
};
const keyOf = (n) => [n, `key-${n}`, [n, 'pair'], 'long'.repeat(600) + n][n % 4];
const contentsOf = (store) =>
  new Map(
    [...store.entries()].map(({ key, value, eventWake }) => [keyId(key), { list: value, wake: eventWake?.time }]),
  );

describe.each(Object.entries(backends))('%s', (_, create) => {
  test.each([1, 2, 3])('a snapshot holds the state of its barrier while the state moves on (seed %i)', (seed) => {
    const random = seeded(seed);
    const store = create();
    const model = new Map();
    let blocks = [];
    let watermark = 0;
    const change = () => {
      const key = keyOf(random.below(seed % 2 ? 60 : 2000));
      const entry = store.open(key, hashKey(key));
      const expected = model.get(keyId(key));
      expect(entry.value).toEqual(expected?.list);
      if (random.chance(0.2)) {
        store.remove(entry);
        return model.delete(keyId(key));
      }
      const time = watermark + 1 + random.below(400);
      (entry.value ??= []).push({ time });
      store.wakeBy(entry, 'event', time);
      model.set(keyId(key), {
        list: [...(expected?.list ?? []), { time }],
        wake: Math.min(time, expected?.wake ?? time),
      });
    };
    const advance = () => {
      watermark += random.below(30);
      const due = [...model.values()].filter(({ wake }) => wake <= watermark).map(({ wake }) => wake);
      const woken = [];
      for (let entry; (entry = store.takeDue('event', watermark));) {
        woken.push(store.wokenAt('event'));
        model.set(keyId(entry.key), { ...model.get(keyId(entry.key)), wake: undefined });
      }
      expect(woken).toEqual(due.sort((a, b) => a - b));
    };

    for (let round = 0; round < 15; round++) {
      for (let left = random.below(round === 0 ? 2000 : 200); left > 0; left--) change();
      advance();
      const atBarrier = new Map(model);
      const snapshot = store.snapshot(() => random.pick(['always', 'if-changed', 'never', 'never', 'never', 'never']));
      const stored = random.chance(0.8);
      let next = blocks;
      for (let step; (stored || random.chance(0.7)) && !(step = snapshot.steps.next()).done;) {
        const block = step.value;
        if (block) next = [...next.filter(({ group }) => !block.replaces || group !== block.group), block];
        for (let left = random.below(12); left > 0; left--) change();
        if (random.chance(0.1)) advance();
      }
      snapshot.end(stored);
      if (!stored) continue;
      blocks = next;
      const restored = random.pick(Object.values(backends))();
      for (const { bytes } of blocks.filter((block) => block.bytes.length > 0)) {
        readBlock(bytes, { put: (entry) => restored.load(entry), remove: (key) => restored.unload(key) });
      }
      expect(contentsOf(restored)).toEqual(atBarrier);
      restored.close();
    }
    expect(contentsOf(store)).toEqual(model);
    store.close();
  });

  test('times below zero, fractions and infinity wake in order', () => {
    const store = create();
    const times = Array.from({ length: 300 }, (_, n) => (((n * 37) % 300) - 150) / 4).concat(Infinity, -1e15);
    for (const [key, time] of times.entries()) {
      const entry = store.open(key, hashKey(key));
      entry.value = 1;
      store.wakeBy(entry, 'processing', time);
    }
    expect(store.earliestWake('processing')).toBe(-1e15);
    const woken = [];
    while (store.takeDue('processing', Infinity)) woken.push(store.wokenAt('processing'));
    expect(woken).toEqual(times.toSorted((a, b) => a - b));
    store.close();
  });
});

test('wake times that are far off do not keep removed entries', () => {
  const store = backends.memory();
  for (let key = 0; key < 100_000; key++) {
    const entry = store.open(key, hashKey(key));
    store.wakeBy(entry, 'event', 1e12 + key);
    store.remove(entry);
  }
  expect(store.eventWakes.held).toBeLessThan(2048);
  expect(store.groups.flatMap((group) => group.changes.items).length).toBeLessThan(100);
});

test('in memory, a snapshot uses the room of the one before, and quiet ones give it up', () => {
  const store = backends.memory();
  const checkpoint = (keys) => {
    for (let key = 0; key < keys; key++) store.open(key, hashKey(key)).value = key;
    const snapshot = store.snapshot(() => 'never');
    Array.from(snapshot.steps);
    snapshot.end(true);
    const lists = [store.wholeGroup, ...store.earlierChanges, ...store.groups.map(({ changes }) => changes)];
    expect(lists.flatMap(({ items }) => items).filter(Boolean)).toEqual([]);
    return { buffers: [...store.buffers.buffers], room: lists.reduce((sum, { items }) => sum + items.length, 0) };
  };
  const [busy, again] = [checkpoint(5000), checkpoint(5000)];
  expect(busy.room).toBeGreaterThan(5000 / range.total);
  expect(again.buffers[0].length).toBeGreaterThan(5000);
  expect(again.buffers[0]).toBe(busy.buffers[0]);
  checkpoint(0);
  expect(checkpoint(0)).toEqual({ buffers: [], room: 0 });
});

test('on disk, only a key whose state differs goes into the next snapshot', () => {
  const store = backends.disk();
  const open = (key) => store.open(key, hashKey(key));
  const saved = () => {
    const keys = [];
    const snapshot = store.snapshot(() => 'never');
    for (const block of snapshot.steps) {
      if (block?.bytes.length > 0) readBlock(block.bytes, { put: ({ key }) => keys.push(key), remove: () => {} });
    }
    snapshot.end(true);
    return keys;
  };
  for (let key = 0; key < 500; key++) open(key).value = [key];
  expect(saved()).toHaveLength(500);
  for (let key = 0; key < 500; key++) if (open(key).value[0] === 7) open(key).value[0] = 8;
  expect(saved()).toEqual([7]);
  store.close();
});

test('on disk, a snapshot becomes urgent once writes make the file grow behind it', () => {
  const store = backends.disk();
  const snapshot = store.snapshot(() => 'always');
  expect(snapshot.isUrgent()).toBe(false);
  for (let key = 0; key < 500; key++) store.open(key, hashKey(key)).value = key;
  expect(snapshot.isUrgent()).toBe(true);
  store.close();
});
