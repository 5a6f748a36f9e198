// The pods of a job. They pass the restricted Pod Security level, and get no Kubernetes credentials.
import { posix } from 'node:path';
import type { V1Container, V1EnvVar, V1PodSpec } from '@kubernetes/client-node';
import { ENV, PORTS } from '../../runtime/process/run-config.ts';
import type { ProcessId, Sweep } from '../lifecycle/model.ts';
import { type Revision, runConfigOf, storeOptionsOf } from '../lifecycle/revision.ts';
import type { PodSettings } from '../schema/spec.ts';
import type { Run } from '../schema/status.ts';
import { SWEEP_VARIABLE, type SweepOrder } from '../sweep.ts';
import { childMetadata, LABELS, type NewObject, type StreamJob } from './resources.ts';
import { mountedEntryOf, revisionMapName } from './revision-map.ts';
import { runServiceName, TOKEN_KEY, tokenSecretName } from './supports.ts';

export const CONTAINER = 'millrace';
/** Where the Dockerfile puts the programs. */
const PROGRAMS = '/opt/millrace/dist';
/** Inside /app, so that mounted code finds the packages of the job's image. */
const CODE_FOLDER = '/app/.job';
/** Kubernetes waits five minutes by default before it gives up the pods of a lost node. */
const LOST_NODE_SECONDS = 30;

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const MERGE_KEYS: Record<string, string> = { volumeMounts: 'mountPath', tolerations: 'key' };
const REPLACED_LISTS = ['command', 'args', 'drop'];

/** Maps merge field by field and lists item by item, as with `kubectl patch`. */
function merge<T>(ours: T, theirs: unknown, field = ''): T {
  if (Array.isArray(ours) && Array.isArray(theirs) && !REPLACED_LISTS.includes(field)) {
    const key = MERGE_KEYS[field] ?? 'name';
    const twinIn = (list: unknown[], item: unknown): unknown =>
      list.find((other) => isMap(item) && isMap(other) && item[key] !== undefined && item[key] === other[key]);
    return [
      ...ours.map((item) => merge(item, twinIn(theirs, item))),
      ...theirs.filter((item) => !twinIn(ours, item)),
    ] as T;
  }
  if (!isMap(ours) || !isMap(theirs)) return (theirs ?? ours) as T;
  const fields = Object.entries(theirs).map(([name, value]) => [name, merge(ours[name], value, name)]);
  return { ...ours, ...Object.fromEntries(fields) };
}

/** The kubelet would replace `$(NAME)` in a value. */
const literal = (name: string, value: string | number): V1EnvVar => ({
  name,
  value: String(value).replaceAll('$', '$$$$'),
});

const secret = (name: string, secretName: string, key: string, optional = false): V1EnvVar => ({
  name,
  valueFrom: { secretKeyRef: { name: secretName, key, optional } },
});

function variablesOf({ storage: { secretRef }, env = [] }: Revision, own: V1EnvVar[]): V1EnvVar[] {
  const credentials = secretRef
    ? [
        secret('AWS_ACCESS_KEY_ID', secretRef.name, 'AWS_ACCESS_KEY_ID'),
        secret('AWS_SECRET_ACCESS_KEY', secretRef.name, 'AWS_SECRET_ACCESS_KEY'),
        secret('AWS_SESSION_TOKEN', secretRef.name, 'AWS_SESSION_TOKEN', true),
        literal('AWS_EC2_METADATA_DISABLED', 'true'),
      ]
    : [];
  // The last of a name wins.
  return [...new Map([...credentials, ...env, ...own].map((variable) => [variable.name, variable])).values()];
}

function podName(job: StreamJob, { runId, role, index, attempt }: ProcessId): string {
  return [
    job.metadata.name,
    runId,
    role,
    ...(role === 'worker' ? [index] : []),
    ...(attempt > 0 ? [`r${attempt}`] : []),
  ].join('-');
}

function podOf(
  job: StreamJob,
  id: ProcessId,
  revision: Revision,
  { resources, podTemplate }: PodSettings,
  own: Omit<V1Container, 'name'>,
  ownSpec: Partial<V1PodSpec>,
): NewObject {
  const container: V1Container = {
    name: CONTAINER,
    image: revision.image,
    envFrom: revision.envFrom,
    resources: resources ? (resources as V1Container['resources']) : { requests: { cpu: '50m', memory: '128Mi' } },
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
    ...own,
    env: variablesOf(revision, own.env ?? []),
    volumeMounts: [{ name: 'millrace-tmp', mountPath: '/tmp' }, ...(own.volumeMounts ?? [])],
  };
  const spec: V1PodSpec = {
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    tolerations: ['not-ready', 'unreachable'].map((taint) => ({
      key: `node.kubernetes.io/${taint}`,
      operator: 'Exists',
      effect: 'NoExecute',
      tolerationSeconds: LOST_NODE_SECONDS,
    })),
    ...ownSpec,
    containers: [container],
    volumes: [{ name: 'millrace-tmp', emptyDir: {} }, ...(ownSpec.volumes ?? [])],
  };
  const metadata = childMetadata(job, podName(job, id), {
    [LABELS.run]: id.runId,
    [LABELS.component]: id.role,
    [LABELS.index]: String(id.index),
    [LABELS.attempt]: String(id.attempt),
  });
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: {
      ...metadata,
      labels: { ...podTemplate?.metadata?.labels, ...metadata.labels },
      annotations: {
        'kubectl.kubernetes.io/default-container': CONTAINER,
        'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes': 'millrace-tmp',
        ...podTemplate?.metadata?.annotations,
      },
    },
    spec: merge(spec, podTemplate?.spec),
  };
}

function coordinatorOf(job: StreamJob, run: Run, revision: Revision): Omit<V1Container, 'name'> {
  const { name, namespace } = job.metadata;
  const mounted = mountedEntryOf(revision);
  const config = runConfigOf(run, revision, {
    name,
    namespace,
    code: { kind: 'file', path: mounted === undefined ? revision.job.entry! : posix.join(CODE_FOLDER, mounted) },
    listen: { host: '0.0.0.0', httpPort: PORTS.http, rpcPort: PORTS.rpc },
  });
  return {
    env: [literal(ENV.config, JSON.stringify(config))],
    ports: [
      { name: 'http', containerPort: PORTS.http },
      { name: 'rpc', containerPort: PORTS.rpc },
    ],
  };
}

function workerOf(job: StreamJob, run: Run, index: number): Omit<V1Container, 'name'> {
  return {
    env: [
      literal(ENV.coordinator, `${runServiceName(job, run)}.${job.metadata.namespace}.svc:${PORTS.rpc}`),
      literal(ENV.runId, run.id),
      literal(ENV.workerIndex, index),
      literal(ENV.dataPort, PORTS.data),
      literal(ENV.metricsPort, PORTS.metrics),
      { name: ENV.host, valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
    ],
    ports: [
      { name: 'metrics', containerPort: PORTS.metrics },
      { name: 'data', containerPort: PORTS.data },
    ],
  };
}

export function runPod(job: StreamJob, id: ProcessId, run: Run, revision: Revision): NewObject {
  const isWorker = id.role === 'worker';
  const { env = [], ports = [] } = isWorker ? workerOf(job, run, id.index) : coordinatorOf(job, run, revision);
  const hasCode = mountedEntryOf(revision) !== undefined;
  const container: Omit<V1Container, 'name'> = {
    command: ['node', `${PROGRAMS}/runtime/${id.role}/main.js`],
    env: [...env, secret(ENV.token, tokenSecretName(job), TOKEN_KEY)],
    ports,
    // No readiness probe: workers reach a new coordinator through a Service, and its delay would add to each recovery.
    livenessProbe: {
      httpGet: { path: '/healthz', port: ports[0].name! },
      initialDelaySeconds: 30,
      timeoutSeconds: 5,
      failureThreshold: 6,
    },
    volumeMounts: hasCode ? [{ name: 'millrace-job', mountPath: CODE_FOLDER, readOnly: true }] : [],
  };
  const volumes = hasCode ? [{ name: 'millrace-job', configMap: { name: revisionMapName(job, run.revision) } }] : [];
  return podOf(job, id, revision, (isWorker ? revision.workers : revision.coordinator) ?? {}, container, { volumes });
}

/** It is made like the coordinator, so it can do in storage exactly what the job can. */
export function sweeperPod(job: StreamJob, id: ProcessId, sweep: Sweep, revision: Revision): NewObject {
  const { name, namespace } = job.metadata;
  const order: SweepOrder = { storage: storeOptionsOf(revision), folder: `${namespace}/${name}`, sweep };
  const container = {
    command: ['node', `${PROGRAMS}/operator/main.js`, 'sweep'],
    env: [literal(SWEEP_VARIABLE, JSON.stringify(order))],
  };
  const spec = { restartPolicy: 'Never', activeDeadlineSeconds: 3600 };
  return podOf(job, id, revision, revision.coordinator ?? {}, container, spec);
}
