// Valid jobs that cannot run. They share a namespace with one that can, which they must not delay.
import { afterAll, beforeAll, test } from 'vitest';
import { installOperator, STORAGE } from './support/cluster.ts';
import { counterJob, outputOf } from './support/counter.ts';
import { Namespace, verdictOf } from './support/namespace.ts';

let namespace;
beforeAll(async () => {
  await installOperator();
  namespace = await Namespace.create('cannot-run');
  const stringData = { AWS_ACCESS_KEY_ID: 'millrace', AWS_SECRET_ACCESS_KEY: 'not-the-right-secret' };
  await namespace.apply({ apiVersion: 'v1', kind: 'Secret', metadata: { name: 'wrong' }, stringData });
});
afterAll(() => namespace[Symbol.asyncDispose]());

const inContainer = (fields) => ({ podTemplate: { spec: { containers: [{ name: 'millrace', ...fields }] } } });

test.concurrent.for([
  ['no-code', { job: { entry: 'job.ts', configMap: 'absent' } }, /^ConfigMapMissing: .*absent/],
  ['no-file', { job: { entry: 'absent.ts' } }, /^FileUnreadable: .*absent\.ts/],
  ['syntax', { job: { inline: '\nconst = 1;' } }, /^CompileError: [^]*job\.ts:2:7/],
  [
    'no-secret',
    { storage: { ...STORAGE, secretRef: { name: 'absent' } } },
    /^CreateContainerConfigError: .*"absent" not found/,
  ],
  ['denied', { storage: { ...STORAGE, secretRef: { name: 'wrong' } } }, /^StorageDenied: /],
  [
    'too-big',
    { workers: { resources: { requests: { cpu: 1000 } } }, upgrade: { timeout: '2s' } },
    /^Unschedulable: .*Insufficient cpu/,
  ],
  ['privileged', { coordinator: inContainer({ securityContext: { runAsUser: 0 } }) }, /^CreateRefused: .*PodSecurity/],
  ['crashes', { workers: inContainer({ command: ['false'] }) }, /^CrashLoopBackOff: .*exit code 1/],
  ['no-memory', { workers: { resources: { limits: { memory: '16Mi' } } } }, /^OOMKilled: .*limits\.memory/],
  ['gives-up', { params: { throwAfter: 0 }, restart: { maxAttempts: 1, backoff: '100ms' } }, /This version is broken/],
])('%s is stalled with its cause', async ([name, spec, cause], { expect }) => {
  await namespace.apply(counterJob(namespace, name, spec));
  const job = await namespace.waitFor(name, 'Stalled', (_, { reason, message }) => cause.test(`${reason}: ${message}`));
  expect(verdictOf(job).message).not.toMatch(/not-the-right-secret|\/opt\/millrace/);
  if (name !== 'gives-up') expect(await namespace.stored(name, 'log/')).toEqual([]);
  await namespace.kubectl('delete', 'streamjob', name);
});

test.concurrent('a bounded job finishes meanwhile, and a stateless restart starts it over', async ({ expect }) => {
  const label = '$(HOME) $$';
  await namespace.apply(
    counterJob(namespace, 'fine', { params: { count: 20, label }, upgrade: { mode: 'stateless' } }),
  );
  await namespace.waitFor('fine', 'Ready', ({ phase }) => phase === 'Finished');
  expect(await outputOf(namespace, 'fine')).toMatchObject(Array.from({ length: 20 }, (_, n) => ({ n, label })));
  await namespace.patch('fine', { restartNonce: 1, job: { params: { output: namespace.url('second') } } });
  await namespace.waitFor('fine', 'Ready', ({ phase }) => phase === 'Finished');
  expect((await outputOf(namespace, 'second')).map(({ seen }) => seen)).toEqual([
    ...Array(10).fill(1),
    ...Array(10).fill(2),
  ]);
});
