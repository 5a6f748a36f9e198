import { expect, test } from 'vitest';
import { sinkConformance, sourceConformance } from './conformance.ts';

async function failures(cases) {
  const results = await Promise.allSettled(cases.map(({ run }) => run()));
  return Object.fromEntries(
    results.flatMap((result, at) => (result.reason ? [[cases[at].name, result.reason.message]] : [])),
  );
}

function sinkCases(guarantee, writer) {
  const targets = {};
  return sinkConformance({
    guarantee,
    create: (target) => ({ open: () => writer((targets[target] ??= [])) }),
    record: (id) => id,
    readCommitted: (target) => targets[target],
  });
}

test('a sink that writes at once passes as at-least-once only', async () => {
  const eager = (target) => ({ write: (ids) => void target.push(...ids) });
  expect(await failures(sinkCases('at-least-once', eager))).toEqual({});
  expect(await failures(sinkCases('exactly-once', eager))).toMatchObject({
    'shows records only with their checkpoint': expect.stringContaining('before its checkpoint'),
    'rescales down and up': expect.stringContaining('10 repeated'),
  });
});

test('a commit that is not safe to repeat is found', async () => {
  const appending = (target, held = []) => ({
    write: (ids) => void held.push(...ids),
    prepare: () => held.splice(0),
    commit: (ids) => void target.push(...ids),
  });
  expect(await failures(sinkCases('exactly-once', appending))).toHaveProperty(['takes a repeated commit']);
});

test.each([
  ['ignores its position', () => 0, 'repeated'],
  ['skips on restore', (from) => (from ? from + 1 : 0), 'lost'],
])('a source that %s is found', async (_, resume, damage) => {
  const create = () => ({
    splits: () => ['only'],
    *read(_split, from) {
      for (let id = resume(from); id < 10; id++) yield { records: [{ id }], position: id + 1 };
    },
  });
  const found = await failures(sourceConformance({ guarantee: 'exactly-once', count: 10, create }));
  expect(found['restores after a crash']).toContain(damage);
  expect(found['reads every record']).toBeUndefined();
});
