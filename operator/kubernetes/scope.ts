// The caches of one namespace, or of all. Each scope syncs by itself, so a namespace that has gone holds up no other.
import type { KubeApi } from './api.ts';
import {
  keyOf,
  type Kind,
  type KubeObject,
  LABELS,
  owningJobOf,
  pathOf,
  type Pod,
  type Savepoint,
  type StreamJob,
} from './resources.ts';
import { WatchCache, type WatchOptions } from './watch-cache.ts';

export type SupportKind = 'configmaps' | 'services' | 'poddisruptionbudgets';

export interface ScopeEvents {
  /** Something that bears on this job has changed. */
  onJob(key: string): void;
  onFault(kind: Kind, cause: string, error: unknown): void;
}

const sibling = ({ metadata }: KubeObject, name: string | undefined): string | undefined =>
  name === undefined ? undefined : keyOf({ namespace: metadata.namespace, name });

const ownerKey = (object: KubeObject): string | undefined => sibling(object, owningJobOf(object)?.name);
const targetKey = (savepoint: Savepoint): string | undefined => sibling(savepoint, savepoint.spec.jobName);

export class Scope {
  readonly api: KubeApi;
  /** Indexed by the ConfigMap that holds their code. The others are indexed by their job. */
  readonly jobs: WatchCache<StreamJob>;
  readonly savepoints: WatchCache<Savepoint>;
  readonly pods: WatchCache<Pod>;
  readonly supports: Record<SupportKind, WatchCache<KubeObject>>;
  readonly #all: Pick<WatchCache<KubeObject>, 'isSynced' | 'run'>[] = [];

  constructor(api: KubeApi, namespace: string | undefined, { onJob, onFault }: ScopeEvents) {
    this.api = api;
    let wasSynced = false;
    const onSynced = (): void => {
      if (wasSynced || !this.isSynced) return;
      wasSynced = true;
      for (const job of this.jobs.all()) onJob(keyOf(job.metadata));
      for (const savepoint of this.savepoints.all()) onJob(targetKey(savepoint)!);
    };
    const watch = <T extends KubeObject>(
      kind: Kind,
      jobsOf: (object: T) => (string | undefined)[],
      options: Pick<WatchOptions<T>, 'indexBy' | 'labelSelector' | 'metadataOnly' | 'trim'>,
    ): WatchCache<T> => {
      const cache = new WatchCache<T>(api, {
        ...options,
        kind,
        namespace,
        onSynced,
        onChange: (object) => jobsOf(object).forEach((key) => wasSynced && key !== undefined && onJob(key)),
        onFault: (cause, error) => onFault(kind, cause, error),
      });
      this.#all.push(cache);
      return cache;
    };
    const owner = (object: KubeObject): (string | undefined)[] => [ownerKey(object)];
    const children = { indexBy: ownerKey, labelSelector: LABELS.job };

    this.jobs = watch<StreamJob>('streamjobs', (job) => [keyOf(job.metadata)], {
      indexBy: (job) => sibling(job, job.spec.job.configMap),
    });
    this.savepoints = watch<Savepoint>('savepoints', (savepoint) => [targetKey(savepoint)], { indexBy: targetKey });
    this.pods = watch<Pod>('pods', owner, { ...children, trim: (pod) => (pod.spec = { nodeName: pod.spec.nodeName }) });
    this.supports = {
      // Any ConfigMap may be a job's code, so all are watched, but without their data.
      configmaps: watch(
        'configmaps',
        (map) => [ownerKey(map), ...this.jobs.related(keyOf(map.metadata)).map((job) => keyOf(job.metadata))],
        { indexBy: ownerKey, metadataOnly: true },
      ),
      services: watch('services', owner, { ...children, metadataOnly: true }),
      poddisruptionbudgets: watch('poddisruptionbudgets', owner, { ...children, metadataOnly: true }),
    };
  }

  get isSynced(): boolean {
    return this.#all.every((cache) => cache.isSynced);
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#all.map((cache) => cache.run(signal)));
  }

  /** Fails with 409 if the object has changed since it was read, so no decision stands on an old status. */
  async replace<T extends StreamJob | Savepoint>(
    object: T,
    field: '/status' | '/metadata/finalizers',
    value: unknown,
  ): Promise<T> {
    const { namespace, name, resourceVersion } = object.metadata;
    const kind = 'jobName' in object.spec ? 'savepoints' : 'streamjobs';
    const written = await this.api.request<T>(
      'PATCH',
      pathOf(kind, namespace, name) + (field === '/status' ? field : ''),
      {
        contentType: 'application/json-patch+json',
        body: [
          { op: 'replace', path: '/metadata/resourceVersion', value: resourceVersion },
          { op: 'add', path: field, value },
        ],
      },
    );
    if (kind === 'savepoints') this.savepoints.remember(written as Savepoint);
    else this.jobs.remember(written as StreamJob);
    return written;
  }
}
