import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { loadLocalJob } from './local-job.ts';

const folder = mkdtempSync(join(tmpdir(), 'local-job-'));
afterAll(() => rmSync(folder, { recursive: true }));

function save(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const JOB = save('My Job.v2.ts', '');
const HEAD = 'apiVersion: millrace.dev/v1\nkind: StreamJob\nmetadata: { name: j }\n';
const GOOD = `${HEAD}spec:\n  job:\n    entry: My Job.v2.ts\n    params: { city: Zürich }\n  checkpoints:\n`;

test.each([
  ['plain', GOOD],
  ['with a BOM and CRLF', `\uFEFF${GOOD.replaceAll('\n', '\r\n')}`],
  ['as UTF-16', Buffer.from(`\uFEFF${GOOD}`, 'utf16le')],
  ['among other resources', `---\nkind: Secret\n---\n${GOOD}---\n`],
  ['with a merge key', GOOD.replace('{ city: Zürich }', '{ <<: { city: Zürich } }')],
])('reads a manifest %s', async (_how, content) => {
  expect(await loadLocalJob(save('job.yaml', content))).toMatchObject({
    name: 'j',
    namespace: 'default',
    code: { kind: 'file', path: JOB },
    spec: { job: { params: { city: 'Zürich' } } },
  });
});

const aliases = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join('\n');

test.each(
  [
    [
      `kind: Secret\n---\n${GOOD}  paralelism: 2\n`,
      /job.yaml:11:3: spec.paralelism is not a field. Did you mean parallelism\?$/,
    ],
    [`${GOOD}  env:\n    - { name: A, value: 1 }\n`, /:10:18: spec.env\[0\].value must be text \(put it in quotes\)/],
    [`${GOOD}  state: { engine: rocksdb }\n`, /spec.state.engine is not a field. The fields here are backend/],
    [GOOD.replace('Zürich', '12345678901234567890'), /spec.job.params.city has more digits than a number holds/],
    [`${HEAD}spec: {}\n`, /:4:1: spec.job is required/],
    [GOOD.replace('StreamJob', 'Streamjob'), /:2:1: kind must be StreamJob/],
    [GOOD.replace('    params', '\tparams'), /job.yaml:7:\d+: this is not valid YAML/],
    [`${GOOD}  checkpoints: {}\n`, /:9:\d+: this is not valid YAML: duplicated/],
    [GOOD.replace('My Job', 'No Job'), /spec.job.entry is No Job.v2.ts, but there is no such file at /],
    [`${GOOD}---\n${GOOD}`, /holds 2 StreamJobs/],
    ['', /holds no StreamJob/],
    ['- just\n- a list\n', /holds no StreamJob/],
    [`a0: &a0 [x]\n${aliases}`, /more than 200000 values/],
    ['['.repeat(100_000), /not valid YAML/],
    [`# ${'x'.repeat(4_000_000)}`, /larger than 3 MB/],
  ].map(([content, message]) => ({ content, message })),
)('says $message', async ({ content, message }) => {
  const refusal = { name: 'JobError', message: expect.stringMatching(message) };
  await expect(loadLocalJob(save('job.yaml', content))).rejects.toMatchObject(refusal);
});

test('a job file is named after itself, and flags fill in its spec', async () => {
  const job = await loadLocalJob(JOB, { parallelism: 3, storage: '/state here', checkpointInterval: 50 });
  const spec = { parallelism: 3, storage: { url: 'file:///state%20here' }, checkpoints: { interval: 50 } };
  expect(job).toMatchObject({ name: 'my-job-v2', spec });
  await expect(loadLocalJob(JOB, { storage: 'gs://bucket' })).rejects.toThrow('--storage is neither');
  expect((await loadLocalJob('examples/taxis/job.ts')).name).toBe('taxis');
  await expect(loadLocalJob(folder)).rejects.toThrow('There is no file');
});
