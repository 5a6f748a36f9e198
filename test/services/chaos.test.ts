import { afterAll, beforeAll, expect, test } from 'vitest';
import { runLedger } from '../chaos/ledger.ts';
import { service } from './support/index.ts';

const s3 = service('s3');
beforeAll(s3.up);
afterAll(s3.down);

test('30 faults lose and repeat nothing', { timeout: 1_200_000 }, async () => {
  const { damage, records, counts } = await runLedger({ seed: 3, faults: 30 });
  expect(damage).toEqual([]);
  expect(records).toBeGreaterThan(1000);
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(['on memory', 'on disk', 'rescale']));
});

test('without fencing, the runner reports the damage', async () => {
  const { damage } = await runLedger({ seed: 1, faults: 1, fencing: false, only: ['start a new run beside the old'] });
  expect(damage.join('\n')).toMatch(/entries repeated/);
});
