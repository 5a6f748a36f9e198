import { expect, test } from 'vitest';
import { simulate } from './world.ts';

async function firstViolation(seeds, broken) {
  for (let seed = 0; seed < seeds; seed++) {
    const violation = await simulate(seed, broken);
    if (violation) return `seed ${seed}: ${violation}`;
  }
  return undefined;
}

test(
  '10,000 seeds of lost, late, doubled and reordered messages lose and repeat nothing',
  { timeout: 600_000 },
  async () => {
    expect(await firstViolation(10_000)).toBeUndefined();
  },
);

test.each(['fencing', 'alignment', 'order', 'cleanup'])('it finds the damage when %s is broken', async (broken) => {
  const violation = await firstViolation(3000, broken);
  expect(violation).toBeDefined();
  expect(await firstViolation(3000, broken)).toBe(violation);
});
