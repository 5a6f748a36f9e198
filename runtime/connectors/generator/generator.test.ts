import { expect, test } from 'vitest';
import { conforms, readAll } from '../../../test/services/support/drive.ts';
import { sourceConformance } from '../../testing/conformance.ts';
import { datagen, sequence } from './index.ts';

const create = (_, count) => sequence({ count, splits: 3 });
conforms('sequence', sourceConformance({ guarantee: 'exactly-once', create, id: (n) => n }));

test('holds to its rate', async () => {
  const started = performance.now();
  expect(await readAll(sequence({ count: 300, splits: 2, rate: 1000 }))).toHaveLength(300);
  expect(performance.now() - started).toBeGreaterThan(250);
});

test('datagen makes the same records for a seed, however it is split', async () => {
  const fields = {
    id: 'sequence',
    die: { type: 'int', min: 1, max: 6 },
    name: { type: 'string', length: 4 },
    side: { oneOf: ['buy', 'sell'] },
    time: { type: 'timestamp', start: 1000, step: '2s' },
    twice: (index) => index * 2,
  };
  const make = async (options) =>
    (await readAll(datagen({ fields, count: 200, ...options }))).sort((a, b) => a.id - b.id);
  const records = await make({});
  expect(records[3]).toMatchObject({ id: 3, name: expect.stringMatching(/^\w{4}$/), time: 7000, twice: 6 });
  expect([...new Set(records.map(({ die }) => die))].sort()).toEqual([1, 2, 3, 4, 5, 6]);
  expect(await make({ splits: 3 })).toEqual(records);
  expect(await make({ seed: 2 })).not.toEqual(records);
});
