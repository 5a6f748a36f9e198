import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { runJob } from 'millrace/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { FORMAT } from '../../runtime/checkpoints/format.ts';
import { sorted } from '../engine/support.ts';
import { linesOf, millrace, scratch } from '../support/command.ts';
import { everyKindOfState, VALUES } from './job.ts';

const formats = readdirSync(import.meta.dirname).filter((name) => /^\d+$/.test(name));
const stateOf = (key, at) => [
  key,
  [at, 10 + at, 20 + at],
  [0, 1, 2].map((round) => [{ round }, 10 * round + at]),
  30 + 3 * at,
  10 + at,
];

// The snapshots hold rounds 0 and 1, and the restored job reads round 2.
const EXPECTED = {
  states: [stateOf('a', 0), stateOf(1.5, 1), stateOf([true, { at: new Date(1) }], 2)],
  chain: [
    [0, ['round 2']],
    [1, ['round 0', 'round 1', 'round 2']],
  ],
  'operator lists': [
    [
      [0, 1],
      [
        [[0], 0],
        [[1], 1],
      ],
    ],
  ],
  'split list': [0, 1],
  'sink list': ['before', 'before'],
  transaction: [{ prepared: 0 }, { prepared: 1 }],
  rolling: [30],
  tumbling: [[0, 100, 3]],
  ranked: [20, 20],
  buffered: [
    [0, 10, 20],
    [0, 10, 20],
  ],
  session: [[0, 13, 10]],
  evicting: [[10, 20]],
  coGroup: [[3, 3]],
  interval: [[0, 2]],
  inFlight: [0, 1, 2],
  loop: [0, 1, 2],
};

test('the present format has its snapshots', () => expect(formats).toContain(String(FORMAT)));

describe.each(formats)('format %s', (format) => {
  const stored = join(import.meta.dirname, format);

  test.each([
    ['checkpoint', 2, 'memory'],
    ['checkpoint', 3, 'disk'],
    ['savepoint', 1, 'memory'],
    ['savepoint', 4, 'disk'],
  ])('its %s restores whole at parallelism %i on %s', async (kind, parallelism, stateBackend) => {
    // The processing-time timer was set a minute after the snapshot was written.
    const now = vi.spyOn(Date, 'now').mockImplementation(() => Math.round(performance.now()) + Date.UTC(2100));
    onTestFinished(() => now.mockRestore());
    const storage = scratch();
    if (kind === 'checkpoint') cpSync(join(stored, kind), storage, { recursive: true });
    const emitted = {};
    const job = everyKindOfState({
      writing: false,
      emit: (name, value) => (emitted[name] ??= []).push(structuredClone(value)),
    });
    await runJob(job, {
      storage,
      parallelism,
      stateBackend,
      restoreFrom: kind === 'savepoint' ? join(stored, kind) : undefined,
    });

    const { values, ...rest } = emitted;
    const inOrder = (results) =>
      Object.fromEntries(Object.entries(results).map(([name, list]) => [name, sorted(list)]));
    expect(inOrder(rest)).toEqual(inOrder(EXPECTED));
    expect(values).toEqual([structuredClone(VALUES)]);
  });

  test('inspect lists its operators and positions, and dumps its keys', async () => {
    const inspect = (...args) => millrace(['inspect', ...args]).ended;
    const summary = await inspect(join(stored, 'checkpoint/default/test'));
    expect(summary.stdout).toMatch(/Snapshot 2 of "test".* maxParallelism 4\. It is whole\./);
    expect(summary.stdout).toContain('split open: at {"round":2}');
    expect(summary.stdout).toMatch(/chain \(id chain\): a keyed process function, [\d,]+ bytes in 2 subtasks/);

    const keys = linesOf((await inspect(join(stored, 'savepoint'), '--keys', '--operator', 'chain')).stdout).map(
      (line) => JSON.parse(line),
    );
    expect(keys).toHaveLength(399);
    expect(keys).toContainEqual({ operator: 'chain', key: 1, state: { rounds: ['round 0', 'round 1'] } });
    expect(await inspect(join(stored, 'nothing'))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('There is no snapshot at'),
    });
  });
});
