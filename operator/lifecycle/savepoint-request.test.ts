import { expect, test } from 'vitest';
import { decideSavepoint } from './savepoint-request.ts';

const request = { name: 'a', uid: '12345678-9', generation: 1, createdAt: 0, jobName: 'j', status: {} };
const name = 'a-12345678';
const running = (...savepoints) => ({ status: { phase: 'Running' }, report: { phase: 'running', savepoints } });

test.each([
  ['asks a running job', running(), 0, ['Pending', 'Saving', { kind: 'savepoint', name }]],
  ['does not ask twice', running({ name, phase: 'pending' }), 1e9, ['Pending', 'Saving', undefined]],
  ['completes', running({ name, snapshot: { url: 'u' } }), 0, ['Completed', 'Completed', undefined]],
  [
    'fails with the cause',
    running({ name, failure: { code: 'StorageDenied', message: '' } }),
    0,
    ['Failed', 'StorageDenied', undefined],
  ],
  ['waits for a job that starts', { status: { phase: 'Starting' } }, 0, ['Pending', 'JobNotRunning', undefined]],
  ['does not wait for a suspended job', { status: { phase: 'Suspended' } }, 0, ['Failed', 'JobNotRunning', undefined]],
  ['waits for a job to be created', undefined, 0, ['Pending', 'JobNotFound', undefined]],
  ['but not for ever', undefined, 600_000, ['Failed', 'JobNotFound', undefined]],
])('%s', (_name, job, now, wanted) => {
  const { status, command } = decideSavepoint(request, job, now);
  expect([status.phase, status.conditions[0].reason, command]).toEqual(wanted);
});
