// The lifecycle of a Savepoint resource. Its name in storage follows from its uid, so asking twice takes one.
import type { RunCommand, RunReport } from '../../runtime/process/report.ts';
import type { SavepointStatus } from '../schema/savepoint.ts';
import type { Status } from '../schema/status.ts';
import { conditionsOf, type Verdict } from './conditions.ts';
import { problemOf } from './pass.ts';

/** How long a request waits for its job to run. */
const WAIT_MS = 10 * 60_000;

export interface SavepointRequest {
  name: string;
  uid: string;
  generation: number;
  createdAt: number;
  jobName: string;
  status: SavepointStatus;
}

export interface SavepointDecision {
  status: SavepointStatus;
  command?: RunCommand;
  recheckAt?: number;
}

export const isSettled = (status?: SavepointStatus): boolean =>
  status?.phase === 'Completed' || status?.phase === 'Failed';

/** `job` is undefined if there is no such job. */
export function decideSavepoint(
  request: SavepointRequest,
  job: { status: Status; report: RunReport | undefined } | undefined,
  now: number,
): SavepointDecision {
  if (isSettled(request.status)) return { status: request.status };
  const { generation, jobName } = request;
  const statusOf = (verdict: Verdict, more?: SavepointStatus): SavepointStatus => ({
    phase: ({ Ready: 'Completed', Reconciling: 'Pending', Stalled: 'Failed' } as const)[verdict.holds],
    ...more,
    observedGeneration: generation,
    conditions: conditionsOf(verdict, request.status.conditions, { generation, now }),
  });

  const name = `${request.name.slice(0, 200)}-${request.uid.slice(0, 8)}`;
  const taken = job?.report?.savepoints.find((savepoint) => savepoint.name === name);
  if (taken?.snapshot) {
    const { url, time } = taken.snapshot;
    return { status: statusOf({ holds: 'Ready', reason: 'Completed', message: `Saved at ${url}.` }, { url, time }) };
  }
  if (taken?.failure) return { status: statusOf({ holds: 'Stalled', ...problemOf(taken.failure) }) };
  if (taken || job?.report?.phase === 'running') {
    const status = statusOf({ holds: 'Reconciling', reason: 'Saving', message: 'Taking the savepoint.' });
    return { status, command: taken ? undefined : { kind: 'savepoint', name } };
  }

  const { phase = 'Pending', lastSavepoint } = job?.status ?? {};
  const newest = lastSavepoint ? ` Its newest savepoint is ${lastSavepoint.url}.` : '';
  const problem = job
    ? { reason: 'JobNotRunning', message: `The job ${jobName} is not running.${newest}` }
    : { reason: 'JobNotFound', message: `There is no StreamJob ${jobName} in this namespace.` };
  const recheckAt = request.createdAt + WAIT_MS;
  const isHopeless = ['Suspended', 'Finished', 'Failed'].includes(phase) || now >= recheckAt;
  if (isHopeless) return { status: statusOf({ holds: 'Stalled', ...problem }) };
  return { status: statusOf({ holds: 'Reconciling', ...problem }), recheckAt };
}
