// The one definition of a StreamJob's spec. Its type, local validation, the CRD and the reference page come from here.
import { z } from 'zod';
import { count, duration, matching, objectName, optional, passedOn, required, ruled, scalar, text } from './fields.ts';
import { DEFAULTS, MAX_KEY_GROUPS } from './names.ts';

const MAX_CODE_LENGTH = 65_536;

const storageUrl = matching(
  '^(s3://[^/@:]+(/.*)?|file:///.*)$',
  'must be s3://bucket/prefix or file:///absolute/path',
  2048,
);

const job = ruled(
  z.strictObject({
    entry: optional(
      text(1024),
      'The module or .sql script to run: in the ConfigMap if there is one, else in the image, where a relative path starts at the working directory. In a local run it is beside the manifest.',
    ),
    configMap: optional(
      objectName,
      'A ConfigMap that holds the entry and the files that it imports, so that no image is built. A change to it is an upgrade.',
    ),
    inline: optional(text(MAX_CODE_LENGTH), 'The job as TypeScript.'),
    sql: optional(text(MAX_CODE_LENGTH), 'The job as a SQL script.'),
    params: optional(
      z.record(z.string(), scalar),
      'Values that the job reads from env.params. Quote text that looks like a number, such as 1.10. Put secrets in env.',
    ),
    runtimePackages: optional(
      z.array(text(214)).max(100),
      "Packages that the job takes from the runtime even if it has its own copy. 'millrace' always is.",
    ),
  }),
  {
    cel: '(has(self.entry) ? 1 : 0) + (has(self.inline) ? 1 : 0) + (has(self.sql) ? 1 : 0) == 1',
    holds: ({ entry, inline, sql }) => [entry, inline, sql].filter((code) => code !== undefined).length === 1,
    message: 'must have exactly one of entry, inline and sql',
  },
  {
    cel: '!has(self.configMap) || has(self.entry)',
    holds: ({ configMap, entry }) => configMap === undefined || entry !== undefined,
    message: 'needs entry, to name the file in it that is the job',
    field: 'configMap',
  },
);

export const storageSchema = z.strictObject({
  url: required(
    storageUrl,
    "s3://bucket/prefix, or file:///path on a volume that all pods share. The job's folder is <url>/<namespace>/<name>.",
  ),
  endpoint: optional(
    matching('^https?://[^@ ]+$', 'must be an http:// or https:// address without a password', 2048),
    'The address of an S3-compatible server.',
  ),
  region: optional(text(64), "The bucket's region."),
  secretRef: optional(
    z.strictObject({ name: required(objectName, "The Secret's name.") }),
    "A Secret in the job's namespace with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it the AWS SDK's own chain is used.",
  ),
  pathStyle: optional(
    z.boolean(),
    'Puts the bucket in the path and not in the host name. The default with an endpoint.',
  ),
  conditionalWrites: optional(
    z.boolean(),
    'False accepts a store without If-None-Match. A replaced coordinator that lives on can then commit output twice.',
    true,
  ),
});

const checkpoints = z.strictObject({
  interval: optional(duration, 'The time between checkpoints, and so between commits.', DEFAULTS.checkpoints.interval),
  timeout: optional(duration, 'A checkpoint that takes longer fails.', DEFAULTS.checkpoints.timeout),
  retain: optional(count(1, 1000), 'How many checkpoints are kept.', DEFAULTS.checkpoints.retain),
  mode: optional(
    z.enum(['exactly-once', 'at-least-once']),
    'at-least-once does not align barriers, so a recovery may count a record twice.',
    DEFAULTS.checkpoints.mode,
  ),
});

const upgrade = z.strictObject({
  mode: optional(
    z.enum(['savepoint', 'last-checkpoint', 'stateless']),
    'savepoint keeps a copy of the state that the new version starts from. last-checkpoint hands over the same state without the copy. stateless starts each new version empty.',
    DEFAULTS.upgrade.mode,
  ),
  rollback: optional(
    z.boolean(),
    'Goes back to the previous version if the new one fails within the timeout after the switch.',
    DEFAULTS.upgrade.rollback,
  ),
  timeout: optional(
    duration,
    'The limit for each step: for new pods to get ready, for the old job to stop, and for the new one to prove itself.',
    DEFAULTS.upgrade.timeout,
  ),
  allowNonRestoredState: optional(
    z.boolean(),
    'Drops state that no operator of the new version owns, where the upgrade would otherwise be refused.',
    DEFAULTS.upgrade.allowNonRestoredState,
  ),
});

const autoscale = ruled(
  z.strictObject({
    min: optional(count(1, MAX_KEY_GROUPS), 'The lowest parallelism.', DEFAULTS.autoscale.min),
    max: required(count(1, MAX_KEY_GROUPS), 'The highest parallelism.'),
    targetUtilization: optional(
      z.number().min(0.05).max(0.95),
      'The share of time that the busiest slot should work.',
      DEFAULTS.autoscale.targetUtilization,
    ),
    window: optional(duration, 'How long the load is measured for each decision.', DEFAULTS.autoscale.window),
    catchUp: optional(duration, "The time in which a source's backlog should be gone.", DEFAULTS.autoscale.catchUp),
    scaleDownAfter: optional(
      duration,
      'How long the load must stay low before each step down.',
      DEFAULTS.autoscale.scaleDownAfter,
    ),
  }),
  {
    cel: '!has(self.min) || self.min <= self.max',
    holds: ({ min = 1, max }) => min <= max,
    message: 'must not be above max',
    field: 'min',
  },
);

const variable = ruled(
  z.strictObject({
    name: required(text(253), "The variable's name."),
    value: optional(z.string(), 'Its value.'),
    valueFrom: optional(passedOn, 'Where its value comes from, as in a container.'),
  }),
  {
    cel: '!(has(self.value) && has(self.valueFrom))',
    holds: ({ value, valueFrom }) => value === undefined || valueFrom === undefined,
    message: 'must not have both value and valueFrom',
  },
);

const pods = {
  resources: optional(
    z.strictObject({
      requests: optional(z.record(z.string(), scalar), 'What the scheduler sets aside, such as cpu and memory.'),
      limits: optional(z.record(z.string(), scalar), 'The most that the container may use.'),
    }),
    "The container's resources.",
  ),
  podTemplate: optional(
    z.strictObject({
      metadata: optional(
        z.strictObject({
          labels: optional(z.record(z.string(), z.string()), 'Labels to add.'),
          annotations: optional(z.record(z.string(), z.string()), 'Annotations to add.'),
        }),
        "The pod's labels and annotations.",
      ),
      spec: optional(passedOn, "A pod's spec. The container named millrace is merged into ours; others are added."),
    }),
    'Merged into each pod, for volumes, a service account, placement or sidecars.',
  ),
};

export const specSchema = ruled(
  z.strictObject({
    job: required(job, 'What to run: exactly one of entry, inline and sql.'),
    image: optional(
      text(1024),
      'An image built from the runtime image. By default the runtime image itself, pinned in status when the job first starts.',
    ),
    parallelism: optional(
      count(1, MAX_KEY_GROUPS),
      'How many subtasks each operator has. kubectl scale sets it. With autoscale it is only the start.',
      DEFAULTS.parallelism,
    ),
    maxParallelism: optional(
      count(1, MAX_KEY_GROUPS),
      'The number of key groups, and so the highest parallelism. Fixed once the job has state.',
      DEFAULTS.maxParallelism,
    ),
    suspend: optional(z.boolean(), 'True takes a savepoint and removes the pods. False resumes.', false),
    storage: optional(
      storageSchema,
      "Where checkpoints and savepoints go. By default the chart's, pinned in status when the job first starts; in a local run, .millrace/ in the working directory.",
    ),
    checkpoints: optional(checkpoints, 'How state is saved while the job runs.'),
    savepoints: optional(
      z.strictObject({
        every: required(duration, 'The time between scheduled savepoints.'),
        retain: optional(count(1, 10_000), 'How many scheduled savepoints are kept.', DEFAULTS.savepoints.retain),
      }),
      'Takes savepoints on a schedule, in a cluster. No other savepoint is ever cleaned up.',
    ),
    state: optional(
      z.strictObject({
        backend: optional(
          z.enum(['memory', 'disk']),
          'disk holds state that is larger than memory. A snapshot of either restores into either.',
          DEFAULTS.state.backend,
        ),
      }),
      'Where keyed state lives while the job runs.',
    ),
    upgrade: optional(upgrade, 'How a change to the job is carried out.'),
    restoreFrom: optional(
      storageUrl,
      'A savepoint or checkpoint to start from. Each new value is used once, and never again on a later restart.',
    ),
    restart: optional(
      z.strictObject({
        maxAttempts: optional(
          count(0),
          'Restarts in a row, with no checkpoint between, before the job fails.',
          'no limit',
        ),
        backoff: optional(duration, 'The first wait. It doubles up to a minute.', DEFAULTS.restart.backoff),
      }),
      'What follows a failure.',
    ),
    autoscale: optional(autoscale, 'Fits the parallelism to the load. Its decisions go to status, never to spec.'),
    restartNonce: optional(z.int(), 'Any change restarts the job by its upgrade mode, a failed job too.'),
    deletion: optional(
      z.strictObject({
        savepoint: optional(z.boolean(), 'Takes a savepoint before the pods go.', DEFAULTS.deletion.savepoint),
        state: optional(
          z.enum(['retain', 'delete']),
          "delete empties the job's folder. Its savepoints stay only if savepoint is true.",
          DEFAULTS.deletion.state,
        ),
        timeout: optional(duration, 'After this long the resource goes, done or not.', DEFAULTS.deletion.timeout),
      }),
      'What deleting the resource does.',
    ),
    env: optional(z.array(variable).max(500), 'Variables for the coordinator and the workers, as in a container.'),
    envFrom: optional(z.array(passedOn).max(100), 'Secrets and ConfigMaps to take variables from, as in a container.'),
    workers: optional(
      z.strictObject({
        slots: optional(count(1, 256), 'Threads in each worker pod. One runs one subtask of every operator.', 1),
        ...pods,
      }),
      'The pods that process records.',
    ),
    coordinator: optional(z.strictObject(pods), 'The pod that directs checkpoints and serves the dashboard.'),
  }),
  {
    cel: `!has(self.parallelism) || self.parallelism <= (has(self.maxParallelism) ? self.maxParallelism : ${DEFAULTS.maxParallelism})`,
    holds: (spec) => (spec.parallelism ?? 1) <= (spec.maxParallelism ?? DEFAULTS.maxParallelism),
    message: `must not be above maxParallelism, which is ${DEFAULTS.maxParallelism} by default`,
    field: 'parallelism',
  },
  {
    cel: `!has(self.autoscale) || self.autoscale.max <= (has(self.maxParallelism) ? self.maxParallelism : ${DEFAULTS.maxParallelism})`,
    holds: (spec) => (spec.autoscale?.max ?? 1) <= (spec.maxParallelism ?? DEFAULTS.maxParallelism),
    message: `must not be above maxParallelism, which is ${DEFAULTS.maxParallelism} by default`,
    field: 'autoscale.max',
  },
);

export type Spec = z.infer<typeof specSchema>;
export type Storage = z.infer<typeof storageSchema>;
export type PodSettings = NonNullable<Spec['coordinator']>;
