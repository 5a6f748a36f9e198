// Creates and deletes the objects of one job. It never changes one that the job does not own.
import { randomBytes } from 'node:crypto';
import { JobError } from '../../runtime/base/errors.ts';
import { hasProcesses } from '../lifecycle/current-run.ts';
import type { ProcessId, Sweep } from '../lifecycle/model.ts';
import type { Revision } from '../lifecycle/revision.ts';
import type { Run } from '../schema/status.ts';
import { hasStatus } from './api.ts';
import { runPod, sweeperPod } from './pods.ts';
import {
  type ConfigMap,
  isOwnedBy,
  keyOf,
  type KubeObject,
  LABELS,
  type NewObject,
  owningJobOf,
  pathOf,
  type Pod,
  type StreamJob,
} from './resources.ts';
import { filesFor, revisionIn, revisionMap, revisionMapName } from './revision-map.ts';
import type { Scope, SupportKind } from './scope.ts';
import { dashboardService, disruptionBudget, runService, TOKEN_KEY, tokenSecret, tokenSecretName } from './supports.ts';
import type { Wanted } from './wanted.ts';
import type { WatchCache } from './watch-cache.ts';

const nameTaken = (kind: string, name: string): JobError =>
  new JobError(`The name ${name} is taken by one of the namespace's ${kind} that is not this job's.`, {
    code: 'NameTaken',
    fix: 'Delete that one, or give the job another name.',
  });

export class JobObjects {
  readonly #scope: Scope;
  readonly #job: StreamJob;
  readonly #wanted: Wanted;

  /** `job` is as stored, with the status that the actions follow from. */
  constructor(scope: Scope, job: StreamJob, wanted: Wanted) {
    this.#scope = scope;
    this.#job = job;
    this.#wanted = wanted;
  }

  /** `known` is the token that pods may still be running with, in case the Secret has been deleted. */
  async ensureToken(known: string | undefined): Promise<string> {
    const { api } = this.#scope;
    const { namespace, name: jobName } = this.#job.metadata;
    const name = tokenSecretName(this.#job);
    const found = await api.find<KubeObject & Pick<ConfigMap, 'data'>>('GET', pathOf('secrets', namespace, name));
    if (!found) {
      const token = known ?? randomBytes(32).toString('base64url');
      await api.request('POST', pathOf('secrets', namespace), { body: tokenSecret(this.#job, token) });
      return token;
    }
    if (found.metadata.labels?.[LABELS.job] !== jobName || !found.data?.[TOKEN_KEY]) throw nameTaken('secrets', name);
    if (owningJobOf(found) && !isOwnedBy(found, this.#job))
      throw new Error(`${name} is about to be garbage-collected.`);
    return Buffer.from(found.data[TOKEN_KEY], 'base64').toString();
  }

  /** Creates these pods of a run, after all that they need. */
  async createPods(run: Run, ids: ProcessId[]): Promise<void> {
    const revision = await this.#revisionOf(run);
    const mapKey = keyOf({ ...this.#job.metadata, name: revisionMapName(this.#job, run.revision) });
    await Promise.all([
      this.#scope.supports.configmaps.get(mapKey) ??
        filesFor(this.#scope.api, this.#job, revision).then((files) =>
          this.#ensure('configmaps', revisionMap(this.#job, revision, files)),
        ),
      this.#ensure('services', runService(this.#job, run)),
    ]);
    // The first alone, so that a refusal costs one request.
    const [first, ...rest] = ids.map((id) => runPod(this.#job, id, run, revision));
    await this.#ensure('pods', first);
    for (let start = 0; start < rest.length; start += 16) {
      await Promise.all(rest.slice(start, start + 16).map((pod) => this.#ensure('pods', pod)));
    }
  }

  async createSweeper(id: ProcessId, sweep: Sweep): Promise<void> {
    const revision = await this.#revisionOf(this.#job.status!.lifecycle!.current!);
    await this.#ensure('pods', sweeperPod(this.#job, id, sweep, revision));
  }

  async deletePod(name: string): Promise<void> {
    const { pods } = this.#scope;
    const pod = pods.get(keyOf({ ...this.#job.metadata, name }));
    if (!pod) return;
    const ending = await this.#delete<Pod>('pods', pod);
    if (ending?.metadata.deletionTimestamp) pods.remember(ending);
    else pods.forget(pod);
  }

  /** Keeps the Services, the budget and the revisions that status calls for, and deletes the job's others. */
  async converge(): Promise<void> {
    const job = this.#job;
    const { current, next, fallback } = job.status?.lifecycle ?? {};
    const live = hasProcesses(current) ? current : undefined;
    const services = [live, next].flatMap((run) => (run ? [runService(job, run)] : []));
    if (live) services.push(dashboardService(job, live));
    const budgets = live ? [disruptionBudget(job, live)] : [];
    const revisions = [current, next, fallback].flatMap((run) => (run ? [revisionMapName(job, run.revision)] : []));
    const names = (objects: NewObject[]): string[] => objects.map(({ metadata }) => metadata.name);
    await Promise.all([
      this.#prune('configmaps', revisions),
      this.#prune('services', names(services)),
      this.#prune('poddisruptionbudgets', names(budgets)),
      ...services.map((service) => this.#ensure('services', service)),
      ...budgets.map((budget) => this.#ensure('poddisruptionbudgets', budget)),
    ]);
  }

  async #revisionOf({ revision: hash }: Run): Promise<Revision> {
    if ('hash' in this.#wanted && this.#wanted.hash === hash) return this.#wanted.revision;
    const name = revisionMapName(this.#job, hash);
    const map = await this.#scope.api.find<ConfigMap>('GET', pathOf('configmaps', this.#job.metadata.namespace, name));
    const revision = revisionIn(map, hash);
    if (revision) return revision;
    throw new JobError(`The ConfigMap ${name}, which held the version that should run, is gone or altered.`, {
      code: 'RevisionMissing',
      fix: 'Apply a spec that can run.',
    });
  }

  async #ensure(kind: SupportKind | 'pods', object: NewObject): Promise<void> {
    const { api } = this.#scope;
    const cache = (kind === 'pods' ? this.#scope.pods : this.#scope.supports[kind]) as WatchCache<KubeObject>;
    const { namespace, name, labels } = object.metadata;
    const path = pathOf(kind, namespace, name);
    let held = cache.get(keyOf(object.metadata));
    held ??= await api.request<KubeObject>('POST', pathOf(kind, namespace), { body: object }).catch((error) => {
      if (hasStatus(error, 409)) return api.request<KubeObject>('GET', path);
      throw error;
    });
    if (!isOwnedBy(held, this.#job)) {
      throw owningJobOf(held) ? new Error(`${name} is about to be garbage-collected.`) : nameTaken(kind, name);
    }
    if (held.metadata.labels?.[LABELS.run] !== labels?.[LABELS.run]) {
      const body = { ...object, metadata: { ...object.metadata, uid: held.metadata.uid } };
      const apply = { body, contentType: 'application/apply-patch+yaml' };
      held = await api.request<KubeObject>('PATCH', `${path}?fieldManager=millrace-operator&force=true`, apply);
    }
    cache.remember(held);
  }

  async #prune(kind: SupportKind, keep: string[]): Promise<void> {
    const cache = this.#scope.supports[kind];
    for (const object of cache.related(keyOf(this.#job.metadata))) {
      const isOurs = isOwnedBy(object, this.#job) && object.metadata.labels?.[LABELS.job] !== undefined;
      if (!isOurs || keep.includes(object.metadata.name)) continue;
      await this.#delete(kind, object);
      cache.forget(object);
    }
  }

  /** The uid spares an object that has taken the name since. */
  async #delete<T>(
    kind: SupportKind | 'pods',
    { metadata: { namespace, name, uid } }: KubeObject,
  ): Promise<T | undefined> {
    try {
      return await this.#scope.api.find<T>('DELETE', pathOf(kind, namespace, name), {
        body: { preconditions: { uid } },
      });
    } catch (error) {
      if (hasStatus(error, 409)) return undefined;
      throw error;
    }
  }
}
