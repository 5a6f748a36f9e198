// The kinds of object that the operator touches, and how each is tied to its job.
import type { V1OwnerReference, V1PodSpec, V1PodStatus } from '@kubernetes/client-node';
import { API_VERSION, GROUP } from '../schema/names.ts';
import type { SavepointSpec, SavepointStatus } from '../schema/savepoint.ts';
import type { Spec } from '../schema/spec.ts';
import type { Status } from '../schema/status.ts';

export const FINALIZER = `${GROUP}/deletion`;

export const LABELS = {
  job: `${GROUP}/job`,
  run: `${GROUP}/run`,
  index: `${GROUP}/index`,
  attempt: `${GROUP}/attempt`,
  component: 'app.kubernetes.io/component',
} as const;

const PREFIXES = {
  streamjobs: `/apis/${API_VERSION}`,
  savepoints: `/apis/${API_VERSION}`,
  pods: '/api/v1',
  services: '/api/v1',
  configmaps: '/api/v1',
  secrets: '/api/v1',
  events: '/api/v1',
  poddisruptionbudgets: '/apis/policy/v1',
  leases: '/apis/coordination.k8s.io/v1',
};
export type Kind = keyof typeof PREFIXES;

export function pathOf(kind: Kind, namespace?: string, name?: string): string {
  const scope = namespace === undefined ? '' : `/namespaces/${namespace}`;
  return `${PREFIXES[kind]}${scope}/${kind}${name === undefined ? '' : `/${encodeURIComponent(name)}`}`;
}

export interface NewMetadata {
  name: string;
  namespace: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  ownerReferences?: V1OwnerReference[];
}

export interface NewObject {
  metadata: NewMetadata;
  [field: string]: unknown;
}

export interface KubeObject {
  metadata: NewMetadata & {
    uid: string;
    resourceVersion: string;
    creationTimestamp: string;
    generation?: number;
    deletionTimestamp?: string;
    finalizers?: string[];
    managedFields?: unknown;
  };
}

export interface StreamJob extends KubeObject {
  spec: Spec;
  status?: Status;
}

export interface Savepoint extends KubeObject {
  spec: SavepointSpec;
  status?: SavepointStatus;
}

export interface Pod extends KubeObject {
  spec: Pick<V1PodSpec, 'nodeName'>;
  status?: V1PodStatus;
}

export interface ConfigMap extends KubeObject {
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

export const keyOf = ({ namespace, name }: Pick<NewMetadata, 'namespace' | 'name'>): string => `${namespace}/${name}`;

export const owningJobOf = ({ metadata }: KubeObject): V1OwnerReference | undefined =>
  metadata.ownerReferences?.find(({ kind, apiVersion }) => kind === 'StreamJob' && apiVersion === API_VERSION);

export const isOwnedBy = (object: KubeObject, job: StreamJob): boolean => owningJobOf(object)?.uid === job.metadata.uid;

/** None of the job's own labels or annotations are copied: a delivery tool would take the child for a stray of its own. */
export function childMetadata(job: StreamJob, name: string, labels: Record<string, string> = {}): NewMetadata {
  const { namespace, name: jobName, uid } = job.metadata;
  return {
    name,
    namespace,
    labels: { 'app.kubernetes.io/managed-by': 'millrace', [LABELS.job]: jobName, ...labels },
    ownerReferences: [
      { apiVersion: API_VERSION, kind: 'StreamJob', name: jobName, uid, controller: true, blockOwnerDeletion: true },
    ],
  };
}
