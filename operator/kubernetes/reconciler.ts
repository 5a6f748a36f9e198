// One pass over one job: observe, decide, store the status, and only then act.
import { isDeepStrictEqual } from 'node:util';
import { JobError } from '../../runtime/base/errors.ts';
import type { Log } from '../../runtime/operators/context.ts';
import type { RunReport } from '../../runtime/process/report.ts';
import { decide } from '../lifecycle/decide.ts';
import { needsFinalizer } from '../lifecycle/deletion.ts';
import type { Action, Observed, Problem } from '../lifecycle/model.ts';
import { decideSavepoint, isSettled } from '../lifecycle/savepoint-request.ts';
import { hasStatus } from './api.ts';
import type { EventRecorder } from './events.ts';
import { JobObjects } from './job-objects.ts';
import { JobSession } from './job-session.ts';
import { processOf } from './pod-state.ts';
import { FINALIZER, isOwnedBy, keyOf, LABELS, type StreamJob } from './resources.ts';
import { readFiles } from './revision-map.ts';
import type { Scope } from './scope.ts';
import { type Defaults, type Wanted, wantedBy, withPins } from './wanted.ts';

/** How soon to ask again for what the API server refused. */
const REFUSED_RETRY_MS = 5000;

export interface ReconcilerOptions {
  defaults: Defaults;
  events: EventRecorder;
  log: Log;
  enqueue(key: string): void;
}

/** Undefined for a fault that says nothing about the job, and is retried. */
function refusalIn(error: unknown): Problem | undefined {
  if (error instanceof JobError) return { reason: error.code, message: `${error.message} ${error.fix}` };
  if (!hasStatus(error, 400, 403, 413, 422)) return undefined;
  return { reason: 'CreateRefused', message: `Kubernetes refused to create it: ${error.message.slice(0, 1000)}` };
}

const earliest = (...times: (number | undefined)[]): number | undefined =>
  times.reduce((a, b) => (a === undefined || (b !== undefined && b < a) ? b : a), undefined);

export class Reconciler {
  readonly #options: ReconcilerOptions;
  readonly #sessions = new Map<string, JobSession>();

  constructor(options: ReconcilerOptions) {
    this.#options = options;
  }

  /** Gives the time at which to look again. */
  async reconcile(scope: Scope, key: string): Promise<number | undefined> {
    const job = scope.jobs.get(key);
    if (this.#sessions.get(key)?.uid !== job?.metadata.uid) {
      this.#sessions.get(key)?.close();
      this.#sessions.delete(key);
    }
    if (!job) return this.#serveSavepoints(scope, key, undefined);
    const session = this.#sessions.get(key) ?? this.#open(key, job);
    return this.#pass(scope, await this.#withFinalizer(scope, job), session);
  }

  close(): void {
    for (const session of this.#sessions.values()) session.close();
  }

  #open(key: string, job: StreamJob): JobSession {
    const { enqueue, log } = this.#options;
    const session = new JobSession(job.metadata.uid, {
      onReport: () => enqueue(key),
      onError: (error) => log.warn('A command to the coordinator failed', { job: key, error }),
    });
    this.#sessions.set(key, session);
    return session;
  }

  async #setFinalizer(scope: Scope, job: StreamJob, isWanted: boolean): Promise<StreamJob> {
    const { finalizers = [] } = job.metadata;
    if (finalizers.includes(FINALIZER) === isWanted) return job;
    const others = finalizers.filter((finalizer) => finalizer !== FINALIZER);
    return scope.replace(job, '/metadata/finalizers', isWanted ? [...others, FINALIZER] : others);
  }

  async #withFinalizer(scope: Scope, job: StreamJob): Promise<StreamJob> {
    return job.metadata.deletionTimestamp ? job : this.#setFinalizer(scope, job, needsFinalizer(job.spec));
  }

  async #wanted(scope: Scope, job: StreamJob, session: JobSession): Promise<Wanted> {
    const { metadata, spec, status } = job;
    const { configMap: name } = spec.job;
    const code = name === undefined ? undefined : scope.supports.configmaps.get(keyOf({ ...metadata, name }));
    const inputs = JSON.stringify([
      metadata.generation,
      code?.metadata.resourceVersion,
      status?.image,
      status?.storage,
    ]);
    if (session.wanted?.inputs !== inputs) {
      session.wanted = { inputs, value: wantedBy(job, await readFiles(scope.api, job), this.#options.defaults) };
    }
    return session.wanted.value;
  }

  async #pass(scope: Scope, seen: StreamJob, session: JobSession): Promise<number | undefined> {
    const { metadata, spec } = seen;
    const key = keyOf(metadata);
    const wanted = await this.#wanted(scope, seen, session);
    const pods = scope.pods.related(key).filter((pod) => isOwnedBy(pod, seen));
    if (pods.length === 0) session.token = undefined;
    else await this.#learnToken(new JobObjects(scope, seen, wanted), session);

    const now = Date.now();
    const processes = pods.map((pod) => processOf(pod, now));
    const reports = session.reportsFrom(pods, processes);
    for (const { name } of processes.filter((process) => session.isRefusedBy(process))) {
      const message = `Pod ${name} does not have the token of the job's Secret, and is replaced.`;
      this.#options.events.record(seen, { type: 'Warning', reason: 'TokenChanged', message });
      await new JobObjects(scope, seen, wanted).deletePod(name);
    }
    const observed: Observed = {
      now,
      uid: metadata.uid,
      generation: metadata.generation!,
      deletedAt: metadata.deletionTimestamp ? Date.parse(metadata.deletionTimestamp) : undefined,
      wanted: 'problem' in wanted ? wanted : { revision: wanted.hash, storageUrl: wanted.revision.storage.url },
      processes,
      reports,
      refusals: session.refusals,
      load: session.loadOf(seen, reports),
    };
    // A new leader must not take silence for news. The first answer, or the lack of one, brings another pass.
    if (session.isListening) return undefined;

    const selector = `${LABELS.job}=${metadata.name},${LABELS.component}=worker`;
    const decision = decide(spec, { ...seen.status, selector }, observed);
    const status = withPins(decision.status, spec, wanted);
    const job = isDeepStrictEqual(status, seen.status) ? seen : await scope.replace(seen, '/status', status);
    for (const notice of decision.notices) this.#options.events.record(job, notice);

    const report = reports[status.lifecycle?.current?.id ?? '']?.report;
    const retryAt = await this.#act(scope, job, session, wanted, decision.actions);
    return earliest(decision.recheckAt, retryAt, await this.#serveSavepoints(scope, key, { job, session, report }));
  }

  /** Without it the coordinator is not heard, and the deadlines of the lifecycle still apply. */
  async #learnToken(objects: JobObjects, session: JobSession): Promise<void> {
    try {
      session.token ??= await objects.ensureToken(undefined);
    } catch (error) {
      if (!refusalIn(error)) throw error;
    }
  }

  async #act(
    scope: Scope,
    job: StreamJob,
    session: JobSession,
    wanted: Wanted,
    actions: Action[],
  ): Promise<number | undefined> {
    const objects = new JobObjects(scope, job, wanted);
    for (const action of actions) if (action.kind === 'command') session.command(action.runId, action.command);
    await Promise.all(actions.map((action) => action.kind === 'delete' && objects.deletePod(action.name)));

    const refusals: Observed['refusals'] = {};
    const creations = actions.filter((action) => action.kind === 'create');
    for (const [runId, [{ process, sweep }, ...more]] of Map.groupBy(creations, (action) => action.process.runId)) {
      try {
        if (sweep) await objects.createSweeper(process, sweep);
        else {
          const { current, next } = job.status!.lifecycle!;
          session.token = await objects.ensureToken(session.token);
          await objects.createPods(next?.id === runId ? next : current!, [
            process,
            ...more.map((action) => action.process),
          ]);
        }
      } catch (error) {
        refusals[runId] = refusalIn(error);
        if (!refusals[runId]) throw error;
      }
    }
    if (!isDeepStrictEqual(refusals, session.refusals)) this.#options.enqueue(keyOf(job.metadata));
    session.refusals = refusals;

    if (actions.some(({ kind }) => kind === 'release')) await this.#setFinalizer(scope, job, false);
    let isRefused = Object.keys(refusals).length > 0;
    try {
      if (!job.metadata.deletionTimestamp) await objects.converge();
    } catch (error) {
      // The job runs without a dashboard Service or a budget.
      const problem = refusalIn(error);
      if (!problem) throw error;
      if (!isRefused) this.#options.events.record(job, { type: 'Warning', ...problem });
      isRefused = true;
    }
    return isRefused ? Date.now() + REFUSED_RETRY_MS : undefined;
  }

  async #serveSavepoints(
    scope: Scope,
    key: string,
    target: { job: StreamJob; session: JobSession; report: RunReport | undefined } | undefined,
  ): Promise<number | undefined> {
    let againAt: number | undefined;
    for (const savepoint of scope.savepoints.related(key)) {
      if (isSettled(savepoint.status)) continue;
      const { name, uid, generation = 0, creationTimestamp } = savepoint.metadata;
      const request = { ...savepoint.spec, name, uid, generation, createdAt: Date.parse(creationTimestamp) };
      const job = target && { status: target.job.status ?? {}, report: target.report };
      const { status, command, recheckAt } = decideSavepoint(
        { ...request, status: savepoint.status ?? {} },
        job,
        Date.now(),
      );
      if (!isDeepStrictEqual(status, savepoint.status)) await scope.replace(savepoint, '/status', status);
      if (command) target!.session.command(target!.report!.runId, command);
      if (target && isSettled(status)) {
        const type = status.url ? 'Normal' : 'Warning';
        const message = `${name}: ${status.conditions![0].message}`;
        this.#options.events.record(target.job, { type, reason: `Savepoint${status.phase}`, message });
      }
      againAt = earliest(againAt, recheckAt);
    }
    return againAt;
  }
}
