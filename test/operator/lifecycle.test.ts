import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { TRANSITIONS } from './transitions.ts';
import { World } from './world.ts';

const SETTLE_SECONDS = 120;

function play({ from, before, change }, kill = {}) {
  const world = new World(from).run(10);
  before?.(world).disturb().settle(25);
  Object.assign(world, { writes: 0 }, kill);
  change(world);
  return world.disturb().settle(SETTLE_SECONDS);
}

describe.each(TRANSITIONS)('$name', (transition) => {
  test('undisturbed', () => expect(play(transition).outcome).toMatchObject(transition.ends));

  test('with the operator killed after each write', () => {
    const { outcome, writes } = play(transition);
    expect(writes).toBeGreaterThan(0);
    for (let killAfter = 1; killAfter <= writes; killAfter++) {
      for (const downTicks of [0, 16]) {
        const where = `killed after write ${killAfter}, for ${downTicks} s`;
        expect(play(transition, { killAfter, downTicks }).outcome, where).toEqual(outcome);
      }
    }
  });
});

test('whatever happens, a good spec ends up running with the state that the job had', () => {
  const step = fc.oneof(
    fc.constantFrom('v1', 'v2', 'unpullable', 'uncompilable', 'throws', 'fails').map((image) => ({ image })),
    fc.record({ parallelism: fc.integer({ min: 1, max: 3 }) }),
    fc.record({ suspend: fc.boolean() }),
    fc.constantFrom('worker', 'coordinator', 'recreate', 'operator'),
  );
  const story = fc.array(fc.tuple(step, fc.integer({ min: 0, max: 9 })), { maxLength: 12 });
  const property = fc.property(story, (steps) => {
    const world = new World({ upgrade: { timeout: '15s' } }).run(10);
    for (const [what, seconds] of steps) {
      if (typeof what === 'object') world.patch(what);
      else if (what === 'recreate') world.recreate();
      else if (what === 'operator') Object.assign(world, { killAfter: world.writes + 1, downTicks: 5 });
      else world.kill(what);
      world.run(seconds);
    }
    const { condition, running, pods, starts } = world
      .patch({ image: 'v3', suspend: false })
      .disturb()
      .settle(60).outcome;
    const parallelism = world.spec.parallelism ?? 1;
    expect([condition, running, pods]).toEqual(['Ready: Running', [`v3 x${parallelism}`], parallelism + 1]);
    expect(starts.slice(1).filter((start) => !start.endsWith('from the newest'))).toEqual([]);
  });
  fc.assert(property, { seed: 6, numRuns: 150 });
});

test('a change that cannot run costs no downtime', () => {
  const world = new World({ upgrade: { timeout: '20s' } }).run();
  world.patch({ image: 'unpullable' }).run(10);
  expect(world.verdict).toMatchObject({ type: 'Reconciling', reason: 'ErrImagePull' });
  world.run().patch({ image: 'uncompilable' }).run();
  world.refusal = { reason: 'CreateRefused', message: 'The quota is used up.' };
  world.patch({ image: 'v2' }).run();
  expect(world.verdict).toMatchObject({ type: 'Stalled', message: 'The quota is used up.' });
  expect(world.idleTicks).toBe(0);
});

test('a rejected spec that is applied again is not tried again', () => {
  const world = new World().run().patch({ image: 'throws' }).run();
  const { runs } = world.status.lifecycle;
  world.patch({ image: 'throws', deletion: { savepoint: true } }).run();
  expect(world.status).toMatchObject({ observedGeneration: 3, lifecycle: { runs } });
});

test('a version that never proved itself is not what a rollback goes back to', () => {
  const world = new World().run().patch({ image: 'throws' });
  while (world.starts.length < 2) world.run(1);
  world.patch({ image: 'fails' }).run();
  expect(world.starts.slice(2)).toEqual(['fails x1 from the newest', 'v1 x1 from the newest']);
});

test('lost workers do not roll a good version back, and are counted', () => {
  const world = new World().run().patch({ image: 'v2' }).run(15);
  for (let losses = 0; losses < 4; losses++) world.kill('worker').run(5);
  world.kill('coordinator').run(10);
  expect(world.outcome).toMatchObject({ condition: 'Ready: Running', running: ['v2 x1'] });
  expect(world.status.restarts).toBe(5);
});

test.each(['worker', 'coordinator'])('an upgrade keeps the state if the old %s is lost while it stops', (role) => {
  const world = new World().run().patch({ image: 'v2' });
  while (world.status.lifecycle.current.state !== 'Stopping') world.run(1);
  expect(world.kill(role).run().outcome).toMatchObject({ starts: ['v1 x1 from nothing', 'v2 x1 from the newest'] });
});

test('the deadline of a stop survives the operator, and status says what stands', () => {
  const world = new World({ image: 'hangs', upgrade: { timeout: '20s' } }).run();
  Object.assign(world.patch({ suspend: true }).run(10), { killAfter: world.writes + 1, downTicks: 5 });
  expect(world.run(11).live).toEqual([]);
  expect(world.verdict.message).toBe('The job is suspended at the last checkpoint.');
});

test('an eviction moves the pods of that node together, and leaves the others', () => {
  const world = new World({ parallelism: 3 }).run();
  const elsewhere = Object.assign(world.live.at(-1), { node: 'another' });
  const before = world.live;
  world.evict('worker').run(1);
  expect(world.live.filter((process) => before.includes(process))).toEqual([elsewhere]);
  expect(world.run().outcome).toMatchObject({ condition: 'Ready: Running', pods: 4 });
});

test('a job that cannot get its first pods says why, and starts when it can', () => {
  const world = new World();
  world.refusal = { reason: 'CreateRefused', message: 'The quota is used up.' };
  expect(world.run(600).outcome).toMatchObject({ phase: 'Pending', condition: 'Stalled: CreateRefused' });
  world.refusal = undefined;
  expect(world.run().outcome.condition).toBe('Ready: Running');
});

test('a job whose ConfigMap has gone runs on, and still has its pods replaced', () => {
  const world = new World().run();
  world.problem = { reason: 'ConfigMapMissing', message: 'Create it.' };
  const outcome = { phase: 'Running', condition: 'Stalled: ConfigMapMissing', running: ['v1 x1'] };
  expect(world.kill('coordinator').run().outcome).toMatchObject(outcome);
});

test('nothing is written for a suspended job, and one status in 10 s for a running one', () => {
  const world = new World().run();
  world.writes = 0;
  expect(world.run(100).writes).toBe(10);
  world.patch({ suspend: true }).run().writes = 0;
  expect(world.run(1000).writes).toBe(0);
});

describe('the autoscaler', () => {
  const calm = { busy: 0.7, backpressured: 0, recordsPerSecond: 1000, backlog: 0, backlogGrowthPerSecond: 0 };

  test.each([
    ['stays at the target', {}, 4],
    ['stays within the band above it', { busy: 0.79 }, 4],
    ['goes up beyond the band', { busy: 0.9 }, 6],
    ['counts back-pressure as load', { busy: 0.3, backpressured: 0.7 }, 6],
    ['adds what it takes to catch up', { backlog: 300_000 }, 8],
    ['adds the input that piles up', { busy: 1, backlogGrowthPerSecond: 1000 }, 12],
    ['counts a backlog that shrinks in time as no load', { busy: 1, backlog: 30_000, backlogGrowthPerSecond: -400 }, 4],
    ['goes up by four times at most', { busy: 1, backlog: 1e9 }, 16],
    ['does not go down at once', { busy: 0.1 }, 4],
    ['takes a job without records calmly', { busy: 0, recordsPerSecond: 0, backlog: 5 }, 4],
  ])('%s', (_name, load, parallelism) => {
    const world = new World({ parallelism: 4, autoscale: { max: 100 } }).run();
    world.load = { ...calm, ...load };
    expect(world.run(1).status.autoscale.parallelism).toBe(parallelism);
  });

  test('begins its wait again when the load comes back', () => {
    const world = new World({ parallelism: 4, autoscale: { max: 8, scaleDownAfter: '1m' } }).run();
    for (const busy of [0.1, 0.7, 0.1]) Object.assign(world, { load: { ...calm, busy } }).run(50);
    expect(world.status.parallelism).toBe(4);
    expect(world.run(20).status.parallelism).toBe(2);
  });

  test('keeps its choice through an upgrade', () => {
    const world = new World({ autoscale: { max: 2 } }).run();
    world.load = { ...calm, busy: 1 };
    expect(world.run().patch({ image: 'v2' }).run().outcome.running).toEqual(['v2 x2']);
  });

  test('leaves the job ready when there is no room for more', () => {
    const world = new World({ autoscale: { max: 2 }, upgrade: { timeout: '20s' } }).run();
    Object.assign(world, { load: { ...calm, busy: 1 }, refusal: { reason: 'CreateRefused', message: 'No room.' } });
    expect(world.run(25).outcome).toMatchObject({ condition: 'Ready: Running', running: ['v1 x1'] });
    expect(world.status.autoscale.message).toBe('Could not rescale. No room.');
    world.refusal = undefined;
    expect(world.run().outcome.running).toEqual(['v1 x2']);
  });
});
