// Apart from the schemas, so that a run without a manifest does not pay for loading zod.
export const GROUP = 'millrace.dev';
export const API_VERSION = `${GROUP}/v1`;

/** Leaves room for the run's id in the name of a Service, which may have 63 characters. */
export const MAX_NAME_LENGTH = 48;
export const NAME_PATTERN = '^[a-z]([-a-z0-9]*[a-z0-9])?$';
export const NAME_RULE = `must start with a letter and have at most ${MAX_NAME_LENGTH} lower-case letters, digits and hyphens`;

export const MAX_KEY_GROUPS = 32768;

/** Part of every revision's hash: changing one would restart every job that leaves it out. */
export const DEFAULTS = {
  parallelism: 1,
  maxParallelism: 120,
  checkpoints: { interval: '10s', timeout: '10m', retain: 3, mode: 'exactly-once' },
  state: { backend: 'memory' },
  upgrade: { mode: 'savepoint', rollback: true, timeout: '5m', allowNonRestoredState: false },
  restart: { backoff: '1s' },
  autoscale: { min: 1, targetUtilization: 0.7, window: '1m', catchUp: '5m', scaleDownAfter: '10m' },
  savepoints: { retain: 5 },
  deletion: { savepoint: false, state: 'retain', timeout: '1m' },
  workers: { slots: 1 },
} as const;
