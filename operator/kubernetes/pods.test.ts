import { expect, test } from 'vitest';
import { processOf } from './pod-state.ts';
import { runPod } from './pods.ts';
import { revisionIn, revisionMap } from './revision-map.ts';
import { wantedBy, withPins } from './wanted.ts';

const defaults = { image: 'millrace:1', storage: { url: 's3://bucket', secretRef: { name: 's3' } } };
const run = { id: 'r-1', revision: 'abc', parallelism: 1, workers: 1 };
const jobOf = (spec, status = {}) => ({
  metadata: { name: 'j', namespace: 'n', uid: 'u' },
  spec: { job: { entry: 'job.ts' }, ...spec },
  status,
});

function podOf(role, spec) {
  const job = jobOf(spec);
  return runPod(job, { runId: run.id, role, index: 0, attempt: 0 }, run, wantedBy(job, undefined, defaults).revision);
}

test('a pod template adds to the pod, and cannot take its labels', () => {
  const podTemplate = {
    metadata: { labels: { team: 'a', 'millrace.dev/job': 'another' } },
    spec: {
      volumes: [{ name: 'data', emptyDir: {} }],
      tolerations: [{ key: 'node.kubernetes.io/unreachable', tolerationSeconds: 5 }, { operator: 'Exists' }],
      containers: [
        { name: 'sidecar', image: 'proxy' },
        { name: 'millrace', volumeMounts: [{ name: 'data', mountPath: '/data' }], securityContext: { runAsUser: 7 } },
      ],
    },
  };
  const { metadata, spec } = podOf('worker', { workers: { podTemplate } });
  expect(metadata.labels).toMatchObject({ team: 'a', 'millrace.dev/job': 'j' });
  expect(spec.tolerations.map(({ tolerationSeconds }) => tolerationSeconds)).toEqual([30, 5, undefined]);
  expect(spec.containers).toMatchObject([
    {
      image: 'millrace:1',
      volumeMounts: [{ mountPath: '/tmp' }, { mountPath: '/data' }],
      securityContext: { runAsUser: 7, readOnlyRootFilesystem: true },
    },
    { name: 'sidecar' },
  ]);
});

test('a param that looks like a reference to a variable stays text', () => {
  const { env } = podOf('coordinator', { job: { entry: 'job.ts', params: { a: '$(AWS_SECRET_ACCESS_KEY) $$' } } }).spec
    .containers[0];
  expect(env.find(({ name }) => name === 'MILLRACE_CONFIG').value).toContain('"$$(AWS_SECRET_ACCESS_KEY) $$$$"');
});

test('a stored revision is used only if it is unaltered', () => {
  const job = jobOf({});
  const { hash, revision } = wantedBy(job, undefined, defaults);
  expect(revisionIn(revisionMap(job, revision), hash)).toEqual(revision);
  expect(revisionIn(revisionMap(job, { ...revision, image: 'another' }), hash)).toBeUndefined();
});

const mounting = (mountPath) => ({
  podTemplate: { spec: { containers: [{ name: 'millrace', volumeMounts: [{ name: 'state', mountPath }] }] } },
});
const onVolume = { storage: { url: 'file:///state/jobs' }, workers: mounting('/state') };

test.each([
  ['StorageNotShared', onVolume],
  ['StorageNotShared', { ...onVolume, coordinator: mounting('/sta') }],
  [undefined, { ...onVolume, coordinator: mounting('/state/') }],
  ['ConfigMapMissing', { job: { entry: 'job.ts', configMap: 'code' } }],
  ['FileMissing', { job: { entry: 'job.ts', configMap: 'code' } }, { data: { 'main.ts': '' } }],
  ['InvalidSpec', { job: { entry: 'job.ts', params: { a: {} } } }],
  ['InvalidSpec', { job: { entry: 'job.ts', params: { a: 'x'.repeat(130_000) } } }],
])('the problem with a spec is %s (%#)', (reason, spec, files = undefined) => {
  expect(wantedBy(jobOf(spec), files, defaults).problem?.reason).toBe(reason);
});

test("a job keeps the chart's defaults from when it first ran, and no sooner", () => {
  const job = jobOf({});
  const wanted = wantedBy(job, undefined, defaults);
  const hashAfter = (current) => {
    const status = withPins({ lifecycle: { current: { revision: wanted.hash, ...current } } }, job.spec, wanted);
    return wantedBy({ ...job, status }, undefined, { image: 'millrace:2', storage: { url: 's3://another' } }).hash;
  };
  expect(hashAfter({ reached: 'Running' })).toBe(wanted.hash);
  expect(hashAfter({})).not.toBe(wanted.hash);
});

const crashed = (reason, finishedAt = 0) => ({ terminated: { reason, exitCode: 137, finishedAt } });

test.each([
  [undefined, { state: { running: {} }, restartCount: 1, lastState: crashed('Error', 99_000) }],
  ['CrashLoopBackOff', { state: { running: {} }, restartCount: 2, lastState: crashed('Error', 99_000) }],
  [
    'CrashLoopBackOff',
    { state: { waiting: { reason: 'CrashLoopBackOff' } }, restartCount: 1, lastState: crashed('Error') },
  ],
  ['OOMKilled', { state: { running: {} }, restartCount: 1, lastState: crashed('OOMKilled', 99_000) }],
  [undefined, { state: { running: {} }, restartCount: 9, lastState: crashed('OOMKilled') }],
])('the problem with a container is %s (%#)', (reason, container) => {
  const pod = { ...podOf('worker', {}), status: { containerStatuses: [{ name: 'millrace', ...container }] } };
  expect(processOf(pod, 100_000).problem?.reason).toBe(reason);
});
