// A revision is all of a spec that its processes are made from. The job restarts only when the revision's hash changes,
// so the hash is a stored format: a new field must be absent when it is not used.
import { createHash } from 'node:crypto';
import { toMillis } from '../../runtime/base/duration.ts';
import type { JobCode, RunConfig } from '../../runtime/process/run-config.ts';
import { DEFAULTS } from '../schema/names.ts';
import type { Spec, Storage } from '../schema/spec.ts';
import type { Run } from '../schema/status.ts';

export interface Revision extends Pick<Spec, 'image' | 'env' | 'envFrom' | 'workers' | 'coordinator' | 'restartNonce'> {
  job: Omit<Spec['job'], 'params' | 'configMap'>;
  /** A hash of the files that `job.entry` is among, if the driver holds them. */
  files?: string;
  params: Record<string, string>;
  storage: Storage;
  maxParallelism?: number;
  checkpoints: RunConfig['checkpoints'];
  stateBackend: RunConfig['stateBackend'];
  restart: RunConfig['restart'];
}

export function revisionOf(spec: Spec, given: Pick<Revision, 'image' | 'storage' | 'files'>): Revision {
  const { params = {}, configMap: _, ...job } = spec.job;
  const { interval, timeout, retain, mode } = { ...DEFAULTS.checkpoints, ...spec.checkpoints };
  return {
    ...given,
    job,
    params: Object.fromEntries(Object.entries(params).map(([name, value]) => [name, String(value)])),
    maxParallelism: spec.maxParallelism,
    checkpoints: { intervalMs: toMillis(interval), timeoutMs: toMillis(timeout), retain, mode },
    stateBackend: spec.state?.backend ?? DEFAULTS.state.backend,
    restart: {
      maxAttempts: spec.restart?.maxAttempts,
      backoffMs: toMillis(spec.restart?.backoff ?? DEFAULTS.restart.backoff),
    },
    env: spec.env,
    envFrom: spec.envFrom,
    workers: { ...DEFAULTS.workers, ...spec.workers },
    coordinator: spec.coordinator,
    restartNonce: spec.restartNonce,
  };
}

/** Sorts keys and leaves out what is empty, so that no way of writing the same thing gives another hash. */
function canonical(value: unknown): unknown {
  if (Array.isArray(value)) return value.length > 0 ? value.map(canonical) : undefined;
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value)
    .map(([key, field]) => [key, canonical(field)] as const)
    .filter(([, field]) => field !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function hashOf(value: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify(canonical(value)) ?? '')
    .digest('hex')
    .slice(0, 12);
}

export function revisionHash(revision: Revision): string {
  return hashOf({ ...revision, maxParallelism: revision.maxParallelism ?? DEFAULTS.maxParallelism });
}

export function storeOptionsOf({ storage: { secretRef: _, ...options } }: Revision): RunConfig['storage'] {
  return options;
}

export function runConfigOf(
  run: Run,
  revision: Revision,
  place: Pick<RunConfig, 'name' | 'namespace' | 'listen'> & { code: JobCode },
): RunConfig {
  return {
    ...place,
    runId: run.id,
    runtimePackages: revision.job.runtimePackages,
    params: revision.params,
    parallelism: run.parallelism,
    maxParallelism: revision.maxParallelism,
    workers: run.workers,
    storage: storeOptionsOf(revision),
    checkpoints: revision.checkpoints,
    stateBackend: revision.stateBackend,
    allowNonRestoredState: run.allowNonRestoredState ?? false,
    restoreFrom: run.restoreFrom,
    freshOnce: run.freshOnce,
    restart: revision.restart,
  };
}
