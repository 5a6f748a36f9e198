// Specs that a local run and the API server must judge alike.
const job = { entry: 'job.ts' };

export const manifestOf = (spec, name = 'j') => ({
  apiVersion: 'millrace.dev/v1',
  kind: 'StreamJob',
  metadata: { name },
  spec: { job, ...spec },
});

/** Each with the field that its refusal must name. */
export const INVALID = [
  ['spec.job', manifestOf({ job: undefined })],
  ['spec.job', manifestOf({ job: {} })],
  ['spec.job', manifestOf({ job: { ...job, sql: 'SELECT 1' } })],
  ['spec.job.configMap', manifestOf({ job: { inline: 'x', configMap: 'code' } })],
  ['spec.job.configMap', manifestOf({ job: { ...job, configMap: '../other/code' } })],
  ['spec.job.inline', manifestOf({ job: { inline: 'x'.repeat(65_537) } })],
  ['spec.job.params.a', manifestOf({ job: { ...job, params: { a: { b: 1 } } } })],
  ['spec.job.params.a', manifestOf({ job: { ...job, params: { a: [1] } } })],
  ['spec.paralelism', manifestOf({ paralelism: 2 })],
  ['spec.parallelism', manifestOf({ parallelism: 0 })],
  ['spec.parallelism', manifestOf({ parallelism: 1.5 })],
  ['spec.parallelism', manifestOf({ parallelism: '2' })],
  ['spec.parallelism', manifestOf({ parallelism: 121 })],
  ['spec.parallelism', manifestOf({ parallelism: 5, maxParallelism: 4 })],
  ['spec.autoscale.max', manifestOf({ autoscale: {} })],
  ['spec.autoscale.max', manifestOf({ autoscale: { max: 121 } })],
  ['spec.autoscale.min', manifestOf({ autoscale: { min: 3, max: 2 } })],
  ['spec.autoscale.targetUtilization', manifestOf({ autoscale: { max: 2, targetUtilization: 70 } })],
  ...['10 seconds', '0s', '-5s', '', '10', 0, true].map((interval) => [
    'spec.checkpoints.interval',
    manifestOf({ checkpoints: { interval } }),
  ]),
  ['spec.checkpoints.mode', manifestOf({ checkpoints: { mode: 'exactly_once' } })],
  ['spec.upgrade.mode', manifestOf({ upgrade: { mode: 'last-state' } })],
  ['spec.storage.url', manifestOf({ storage: {} })],
  ...['bucket/prefix', 'gs://bucket', 'file://relative', 's3://key:secret@bucket'].map((url) => [
    'spec.storage.url',
    manifestOf({ storage: { url } }),
  ]),
  ['spec.storage.endpoint', manifestOf({ storage: { url: 's3://b', endpoint: 's3.storage:8333' } })],
  [
    'spec.storage.secretRef.namespace',
    manifestOf({ storage: { url: 's3://b', secretRef: { name: 's', namespace: 'n' } } }),
  ],
  ['spec.restoreFrom', manifestOf({ restoreFrom: 'savepoint-1' })],
  ['spec.env[0]', manifestOf({ env: [{ name: 'A', value: 'a', valueFrom: {} }] })],
  [
    'spec.workers.podTemplate.metadata.namespace',
    manifestOf({ workers: { podTemplate: { metadata: { namespace: 'n' } } } }),
  ],
  ['metadata.name', manifestOf({}, 'j'.repeat(49))],
  ['metadata.name', manifestOf({}, '1st.job')],
];

export const VALID = [
  manifestOf({}, 'j'.repeat(48)),
  manifestOf({ job: { sql: 'SELECT 1' }, parallelism: 200, maxParallelism: 200, checkpoints: { interval: 500 } }),
  manifestOf({
    job: {
      ...job,
      configMap: 'code',
      params: { text: 'a', whole: 1, part: 0.5, flag: true },
      runtimePackages: ['zod'],
    },
    image: 'example.com/hot-items:3',
    suspend: false,
    storage: {
      url: 's3://bucket/prefix',
      endpoint: 'http://s3.storage:8333',
      region: 'us-east-1',
      secretRef: { name: 's3' },
    },
    checkpoints: { interval: '1m30s', timeout: '0.5h', retain: 3, mode: 'exactly-once' },
    savepoints: { every: '1d', retain: 7 },
    state: { backend: 'disk' },
    upgrade: { mode: 'savepoint', rollback: true, timeout: '5m', allowNonRestoredState: false },
    restoreFrom: 'file:///state/savepoints/a',
    restart: { maxAttempts: 0, backoff: '250ms' },
    autoscale: { min: 1, max: 16, targetUtilization: 0.7 },
    restartNonce: 1_800_000_000_000,
    deletion: { savepoint: false, state: 'retain' },
    env: [{ name: 'A', valueFrom: { secretKeyRef: { name: 's', key: 'k' } } }],
    envFrom: [{ secretRef: { name: 's' } }],
    workers: {
      slots: 2,
      resources: { limits: { cpu: 0.5, memory: '1Gi' } },
      podTemplate: { spec: { nodeSelector: { a: 'b' } } },
    },
    coordinator: { resources: {}, podTemplate: {} },
  }),
];
