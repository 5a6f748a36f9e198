// What a job's pods need around them: its token, its Services and its disruption budget.
import { PORTS } from '../../runtime/process/run-config.ts';
import type { Run } from '../schema/status.ts';
import { childMetadata, LABELS, type NewObject, type StreamJob } from './resources.ts';

export const TOKEN_KEY = 'token';

export const tokenSecretName = (job: StreamJob): string => `${job.metadata.name}-token`;
export const runServiceName = (job: StreamJob, run: Run): string => `${job.metadata.name}-${run.id}`;

const podsOf = (job: StreamJob, run: Run): Record<string, string> => ({
  [LABELS.job]: job.metadata.name,
  [LABELS.run]: run.id,
});

/** Not immutable: a kubelet would then give the token of a deleted job to one that takes its name. */
export function tokenSecret(job: StreamJob, token: string): NewObject {
  const metadata = childMetadata(job, tokenSecretName(job));
  return { apiVersion: 'v1', kind: 'Secret', metadata, stringData: { [TOKEN_KEY]: token } };
}

function serviceOf(job: StreamJob, run: Run, name: string, port: 'http' | 'rpc'): NewObject {
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: childMetadata(job, name, { [LABELS.run]: run.id }),
    spec: {
      selector: { ...podsOf(job, run), [LABELS.component]: 'coordinator' },
      ports: [{ name: port, port: PORTS[port] }],
    },
  };
}

/** How the workers of a run find its coordinator, and any that replaces it. */
export const runService = (job: StreamJob, run: Run): NewObject => serviceOf(job, run, runServiceName(job, run), 'rpc');

/** One name for the dashboard and the API, whichever run has the job. */
export const dashboardService = (job: StreamJob, run: Run): NewObject =>
  serviceOf(job, run, `${job.metadata.name}-dashboard`, 'http');

/** It always allows one eviction, and that of any pod that is not running, so no drain hangs on it. */
export function disruptionBudget(job: StreamJob, run: Run): NewObject {
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: childMetadata(job, runServiceName(job, run), { [LABELS.run]: run.id }),
    spec: {
      selector: { matchLabels: podsOf(job, run) },
      minAvailable: run.workers,
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}
