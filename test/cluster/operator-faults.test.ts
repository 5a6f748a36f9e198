// Faults between the operator and the API server. Each test has an operator of its own, for its own namespace.
import { beforeAll, test } from 'vitest';
import { kubectl, uninstallOperator } from './support/cluster.ts';
import { counterJob, expectExact, outputOf } from './support/counter.ts';
import { Namespace, verdictOf } from './support/namespace.ts';
import { ProxiedOperator } from './support/proxied-operator.ts';

const NO_ROUTE = 'An operator outside the cluster reaches pods only on the rig.';

beforeAll(async () => {
  await uninstallOperator();
  if (!(await kubectl('api-resources', '--api-group=millrace.dev')).includes('StreamJob'))
    await kubectl('apply', '-f', 'crds');
});

const watchOf = (operator, kind) => [...operator.watches].find((watch) => watch.kind === kind);

test.concurrent('an upgrade ends well with the operator killed after each of its writes', async ({ expect, skip }) => {
  skip(!process.env.RIG_ADDRESS, NO_ROUTE);
  await using namespace = await Namespace.create('killed');
  await using operator = await ProxiedOperator.start(namespace);
  // News of a checkpoint would be the first write of every operator, and so its only one.
  await namespace.apply(counterJob(namespace, 'j', { checkpoints: { interval: '1h' } }));
  await namespace.waitFor('j', 'Ready');

  let kills = 0;
  let dying;
  operator.afterWrite = () =>
    (dying ??= (async () => {
      await operator.kill();
      await operator.dropLease();
      kills += 1;
      operator.spawn();
      dying = undefined;
    })());
  await namespace.patch('j', { job: { params: { label: 'v2' } } });
  await namespace.until(
    'the upgrade',
    async () => {
      const verdict = verdictOf(await namespace.get('j'));
      expect(verdict?.type).not.toBe('Stalled');
      return verdict?.type === 'Ready' && (await namespace.pods('j')).length === 2;
    },
    { timeoutMs: 400_000 },
  );
  operator.afterWrite = async () => {};
  await dying;

  expect(kills).toBeGreaterThanOrEqual(7);
  expect((await namespace.get('j')).status).toMatchObject({ restarts: 0, lifecycle: { runs: 2 } });
  expect((await namespace.stored('j', 'savepoints/')).filter((key) => key.endsWith('savepoint.json'))).toHaveLength(1);
  await namespace.patch('j', { suspend: true });
  await namespace.waitFor('j', 'Ready', ({ phase }) => phase === 'Suspended');
  const rows = await outputOf(namespace, 'j');
  expect(rows).toMatchObject(rows.map((_, n) => ({ n, seen: Math.floor(n / 10) + 1 })));
  expect([rows[0].label, rows.at(-1).label]).toEqual(['v1', 'v2']);
});

test.concurrent('late watch events cause no second stop, and a dead leader is succeeded', async ({ expect, skip }) => {
  skip(!process.env.RIG_ADDRESS, NO_ROUTE);
  await using namespace = await Namespace.create('stale');
  await using operator = await ProxiedOperator.start(namespace);
  await namespace.apply(counterJob(namespace, 'j'));
  await namespace.waitFor('j', 'Ready');

  const statuses = [];
  operator.afterWrite = async ({ url, status }) => url.endsWith('/status') && statuses.push(status);
  operator.watchDelayMs = 5000;
  watchOf(operator, 'streamjobs').reset();
  await namespace.patch('j', { job: { params: { label: 'v2' } } });
  for (let n = 0; !statuses.includes(409) || n < 3; n++)
    await namespace.kubectl('annotate', 'streamjob/j', '--overwrite', `n=${n}`);
  await namespace.waitFor('j', 'Ready');
  expect((await namespace.get('j')).status).toMatchObject({ restarts: 0, lifecycle: { runs: 2 } });
  expect((await namespace.stored('j', 'savepoints/')).filter((key) => key.endsWith('savepoint.json'))).toHaveLength(1);

  await operator.kill();
  operator.watchDelayMs = 0;
  await namespace.patch('j', { deletion: { state: 'retain' } });
  operator.spawn();
  await namespace.waitFor('j', 'Ready');
  await expectExact(namespace, 'j', 'v2');
  expect(await operator.kill('SIGTERM')).toBe(0);
  expect((await namespace.get('millrace-operator', 'leases')).spec).toMatchObject({
    holderIdentity: '',
    leaseTransitions: 1,
  });
  expect(
    operator.log
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).message),
  ).toContain('Stopped');
});

test.concurrent('a watch that breaks, is refused, expires or goes deaf is made again', async ({ expect }) => {
  await using namespace = await Namespace.create('watch');
  await using operator = await ProxiedOperator.start(namespace);
  const suspended = (name) => counterJob(namespace, name, { suspend: true });
  await namespace.apply(suspended('changed'), suspended('recreated'));
  await namespace.waitFor('changed', 'Ready');
  await namespace.waitFor('recreated', 'Ready');

  const refusals = [500, 429, 410];
  const attempts = [];
  operator.refuseWatch = (kind) => kind === 'streamjobs' && attempts.push(performance.now()) && refusals.shift();
  watchOf(operator, 'streamjobs').reset();
  await namespace.patch('changed', { parallelism: 2 });
  await namespace.kubectl('delete', 'streamjob', 'recreated');
  await namespace.apply(suspended('recreated'));
  await namespace.waitFor('changed', 'Ready');
  await namespace.waitFor('recreated', 'Ready');
  await namespace.until('a watch', () => refusals.length === 0 && watchOf(operator, 'streamjobs'));
  expect(attempts[3] - attempts[2]).toBeGreaterThan(1000);
  expect(operator.mostWatchesOfOneKind).toBe(1);

  watchOf(operator, 'streamjobs').isDeaf = true;
  await namespace.patch('changed', { parallelism: 3 });
  await namespace.waitFor('changed', 'Ready');
  const faults = [
    ...(await operator.metrics()).matchAll(
      /^millrace_operator_watch_faults_total\{kind="streamjobs",cause="(\w+)"\} (\d+)/gm,
    ),
  ];
  expect(Object.fromEntries(faults.map(([, cause, count]) => [cause, Number(count)]))).toEqual({
    error: 3,
    expired: 1,
    deaf: 1,
  });
});

test.concurrent('pods that do not have the token of the Secret are started again', async ({ expect, skip }) => {
  skip(!process.env.RIG_ADDRESS, NO_ROUTE);
  await using namespace = await Namespace.create('token');
  await using operator = await ProxiedOperator.start(namespace);
  await namespace.apply(counterJob(namespace, 'j'));
  await namespace.waitFor('j', 'Ready');

  await operator.kill('SIGTERM');
  await namespace.kubectl('patch', 'secret/j-token', '--patch={"stringData":{"token":"another"}}');
  operator.spawn();
  await namespace.waitFor('j', 'Ready', ({ restarts }) => restarts > 0);
  await expectExact(namespace, 'j');
  expect((await namespace.events('j')).map(({ reason }) => reason)).toContain('TokenChanged');
});
