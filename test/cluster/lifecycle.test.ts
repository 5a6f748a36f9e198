// Each story keeps one counting job through several changes, and checks after each that its output is still exact.
import { beforeAll, test } from 'vitest';
import { argoHealth } from './support/argo.ts';
import { api, IMAGE, installOperator, kubectl, leader } from './support/cluster.ts';
import { COUNTER_FILE, counterJob, expectExact, outputOf } from './support/counter.ts';
import { configMap, Namespace } from './support/namespace.ts';

beforeAll(() => installOperator());

const uidsOf = (pods) => pods.map(({ metadata }) => metadata.uid).sort();
const isRunning = ({ phase }) => phase === 'Running';

test.concurrent('upgrades that work, that cannot start, and that fail after the switch', async ({ expect }) => {
  await using namespace = await Namespace.create('upgrades');
  const code = configMap('code', [COUNTER_FILE]);
  const job = counterJob(namespace, 'j', {
    job: { entry: 'counter.ts', configMap: 'code' },
    restart: { backoff: '100ms' },
  });
  job.metadata.labels = { 'app.kubernetes.io/instance': 'tracked' };
  job.metadata.annotations = { 'argocd.argoproj.io/tracking-id': 'tracked' };
  await namespace.apply(code, job);
  expect(await argoHealth(await namespace.waitFor('j', 'Ready'))).toBe('Healthy');
  await expectExact(namespace, 'j', 'v1');

  const children = JSON.parse(
    await namespace.kubectl('get', 'pods,services,configmaps,secrets,pdb', '-l', 'millrace.dev/job=j', '-o', 'json'),
  );
  expect(new Set(children.items.map(({ kind }) => kind)).size).toBe(5);
  for (const { metadata } of children.items) {
    expect(JSON.stringify([metadata.labels, metadata.annotations])).not.toContain('tracked');
    expect(metadata.ownerReferences).toMatchObject([{ kind: 'StreamJob', name: 'j', controller: true }]);
  }

  // A change to the ConfigMap is an upgrade. Its old worker and the leader go once the savepoint is in the bucket.
  const [oldWorker] = await namespace.pods('j', 'worker');
  const oldLeader = await leader();
  code.data['counter.ts'] = code.data['counter.ts'].replace("'v1'", "'v2'");
  await namespace.apply(code);
  const hasSavepoint = async () =>
    (await namespace.stored('j', 'savepoints/')).some((key) => key.endsWith('savepoint.json'));
  await namespace.until('the savepoint', hasSavepoint, { everyMs: 50 });
  for (const { metadata } of [oldWorker, oldLeader]) {
    await api.find('DELETE', `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}?gracePeriodSeconds=0`);
  }
  await expectExact(namespace, 'j', 'v2');
  expect((await leader()).metadata.name).not.toBe(oldLeader.metadata.name);
  await namespace.waitFor('j', 'Ready');
  const pods = uidsOf(await namespace.pods('j'));

  await namespace.patch('j', { image: 'localhost/missing:1' });
  const pulling = await namespace.waitFor('j', 'Reconciling', (_, { reason }) => reason === 'ErrImagePull');
  expect(await argoHealth(pulling)).toBe('Progressing');
  await namespace.patch('j', { upgrade: { timeout: '1s' } });
  const refused = await namespace.waitFor(
    'j',
    'Stalled',
    (status, { reason }) => isRunning(status) && reason === 'ErrImagePull',
  );
  expect(await argoHealth(refused)).toBe('Degraded');
  expect(refused.spec.image).toBe('localhost/missing:1');

  await namespace.patch('j', { image: null, upgrade: null, job: { params: { uid: 'renamed' } } });
  await namespace.waitFor('j', 'Stalled', (status, { message }) => isRunning(status) && message.includes('counts'));
  await namespace.until('only the old pods', async () => `${uidsOf(await namespace.pods('j'))}` === `${pods}`);
  expect((await namespace.get('j')).status.restarts).toBe(0);

  // It commits some output before it throws, so going back to the upgrade's savepoint would repeat that.
  await namespace.patch('j', { job: { params: { uid: null, label: 'broken', throwAfter: '2s' } } });
  const rolledBack = await namespace.waitFor('j', 'Stalled', (status, { reason }) => {
    return reason === 'RolledBack' && isRunning(status) && status.lifecycle.current.cause === 'Rollback';
  });
  expect(rolledBack.status.conditions[2].message).toMatch(/This version is broken[^]*counter\.ts:\d+/);
  await expectExact(namespace, 'j', 'v2');
});

test.concurrent('savepoints, suspending, deleting and applying again, and restoreFrom', async ({ expect }) => {
  await using namespace = await Namespace.create('savepoints');
  const image = IMAGE.replace(/:(?!.*:)/, '-counter:');
  const job = counterJob(namespace, 'j', {
    job: { entry: 'counter.ts' },
    image,
    checkpoints: { interval: '1s', retain: 1 },
    savepoints: { every: '3s', retain: 1 },
    deletion: { savepoint: true, timeout: '5m' },
  });
  const savepoint = {
    apiVersion: 'millrace.dev/v1',
    kind: 'Savepoint',
    metadata: { name: 'kept' },
    spec: { jobName: 'j' },
  };
  const savepoints = async (prefix) => {
    const keys = await namespace.stored('j', `savepoints/${prefix}`);
    return keys.filter((key) => key.endsWith('/savepoint.json'));
  };
  await namespace.apply(job, savepoint);
  await namespace.kubectl('wait', '--for=condition=Ready', 'savepoint/kept', '--timeout=150s');
  const kept = await namespace.get('kept', 'savepoints');
  expect(await argoHealth(kept)).toBe('Healthy');

  const first = await namespace.until('a scheduled savepoint', async () => (await savepoints('scheduled-'))[0]);
  await namespace.until('retention', async () => !(await savepoints('scheduled-')).includes(first));
  expect(await savepoints('scheduled-')).not.toEqual([]);

  await namespace.patch('j', { suspend: true, savepoints: null });
  const suspended = await namespace.waitFor('j', 'Ready', ({ phase }) => phase === 'Suspended');
  expect(await argoHealth(suspended)).toBe('Suspended');
  expect(suspended.status.lastSavepoint.url).toContain('/savepoints/suspend-');
  await namespace.until('no pods', async () => (await namespace.pods('j')).length === 0);
  await namespace.kubectl('delete', 'savepoints', '--all');
  await namespace.patch('j', { suspend: false, job: { params: { label: 'resumed' } } });
  await expectExact(namespace, 'j', 'resumed');

  await namespace.kubectl('delete', 'streamjob', 'j');
  expect([await savepoints('final-'), await savepoints('kept-')]).toMatchObject([{ length: 1 }, { length: 1 }]);
  // A copy under another name has a folder of its own, and takes its state from where restoreFrom says.
  const { lastSavepoint } = suspended.status;
  const copy = counterJob(namespace, 'copy', {
    restoreFrom: lastSavepoint.url,
    deletion: { state: 'delete', timeout: '5m' },
  });
  const beforeSuspending = (await outputOf(namespace, 'j')).filter(({ label }) => label === 'v1').length;
  await namespace.apply(counterJob(namespace, 'j', { params: { label: 'again' } }), copy);
  await expectExact(namespace, 'j', 'again');
  const [firstCopied] = await namespace.until('the copy', async () => {
    const rows = await outputOf(namespace, 'copy');
    return rows.length > 0 && rows;
  });
  expect(firstCopied).toMatchObject({ n: beforeSuspending, seen: Math.floor(beforeSuspending / 10) + 1 });

  await namespace.kubectl('delete', 'streamjob', 'copy');
  expect(await namespace.stored('copy')).toEqual([]);
  await namespace.patch('j', { deletion: { savepoint: true } });
  await namespace.until('the finalizer', async () => (await namespace.get('j')).metadata.finalizers);
  await namespace.kubectl('delete', 'streamjob', 'j', '--cascade=foreground', '--timeout=120s');
  expect(await namespace.stored('j', 'log/')).not.toEqual([]);
  const reasons = (await namespace.events('j')).map(({ reason }) => reason);
  expect(reasons).toEqual(expect.arrayContaining(['Start', 'Running', 'SavepointCompleted', 'Stopped', 'Suspended']));
});

test('autoscaling up and down, an eviction and a drain', async ({ expect }) => {
  await using namespace = await Namespace.create('autoscale');
  const autoscale = { max: 2, window: '3s', scaleDownAfter: '3s' };
  const job = counterJob(namespace, 'j', { params: { slowUntil: 1e9, pace: 1 }, autoscale });
  await namespace.apply(job);
  const scaled = await namespace.waitFor('j', 'Ready', ({ parallelism }) => parallelism === 2);
  expect(scaled.metadata.generation).toBe(1);
  expect(await namespace.send(['diff'], job)).toBe('');
  await expectExact(namespace, 'j');

  await namespace.patch('j', {
    job: { params: { slowUntil: 0, pace: 20, label: 'light' } },
    upgrade: { mode: 'last-checkpoint' },
  });
  await namespace.waitFor('j', 'Ready', ({ parallelism }) => parallelism === 1);
  const causes = (await namespace.events('j')).flatMap(({ reason, message }) => {
    return message.startsWith('Preparing') ? [`${reason} ${/parallelism (\d+)/.exec(message)[1]}`] : [];
  });
  expect(causes).toEqual(['Start 1', 'Autoscale 2', 'Upgrade 2', 'Autoscale 1']);
  await namespace.patch('j', { autoscale: null });
  await expectExact(namespace, 'j', 'light');

  const [coordinator] = await namespace.pods('j', 'coordinator');
  const statusOf = `(path, method, token) => fetch('http://j-dashboard:8081/api/v1/' + path,
    { method, headers: token ? { authorization: 'Bearer ' + token } : {} }).then(({ status }) => status)`;
  const calls = `[['stop', 'POST'], ['savepoints', 'POST', 'wrong'], ['state/seen/1', 'GET'], ['savepoints', 'POST', process.env.MILLRACE_TOKEN]]`;
  const script = `Promise.all(${calls}.map((call) => (${statusOf})(...call))).then((all) => console.log(all.join()))`;
  const [worker] = await namespace.pods('j', 'worker');
  expect(await namespace.kubectl('exec', worker.metadata.name, '--', 'node', '-e', script)).toBe('401,401,401,202\n');
  await expect(namespace.kubectl('exec', worker.metadata.name, '--', 'ls', '/var/run/secrets')).rejects.toThrow(
    'No such file',
  );

  const { nodeName } = coordinator.spec;
  try {
    await kubectl('drain', nodeName, '--pod-selector=millrace.dev/job=j', '--delete-emptydir-data', '--timeout=120s');
  } finally {
    await kubectl('uncordon', nodeName);
  }
  await namespace.waitFor('j', 'Ready');
  await expectExact(namespace, 'j');
  expect(uidsOf(await namespace.pods('j'))).not.toContain(coordinator.metadata.uid);

  // The finalizer wants a pod for the clean-up, which a namespace that is going refuses.
  await namespace.patch('j', { deletion: { state: 'delete' } });
  await namespace.until('the finalizer', async () => (await namespace.get('j')).metadata.finalizers);
  await kubectl('delete', 'namespace', namespace.name, '--wait=false');
  await namespace.until('the job to go', async () => !(await namespace.get('j')));
});
