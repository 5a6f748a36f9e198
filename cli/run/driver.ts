// Carries out the operator's own lifecycle with child processes, so a local run rehearses a real upgrade and recovery.
import { randomBytes, randomUUID } from 'node:crypto';
import { decide } from '../../operator/lifecycle/decide.ts';
import { LoadMeter } from '../../operator/lifecycle/load-meter.ts';
import type { Notice, Observed, Problem, ProcessId } from '../../operator/lifecycle/model.ts';
import { hashOf, type Revision, revisionHash, revisionOf, runConfigOf } from '../../operator/lifecycle/revision.ts';
import { DEFAULTS } from '../../operator/schema/names.ts';
import type { Run, Status } from '../../operator/schema/status.ts';
import { toMillis } from '../../runtime/base/duration.ts';
import { JobError } from '../../runtime/base/errors.ts';
import type { RunReport } from '../../runtime/process/report.ts';
import { ENV, type RunConfig } from '../../runtime/process/run-config.ts';
import { type Child, type ChildEvents, Children } from './children.ts';
import { FrontDoor, LOOPBACK } from './front-door.ts';
import type { LocalJob } from './local-job.ts';

const LOCAL_BACKOFF_MS = 200;
/** Crashes in a row, with no checkpoint between, after which another start would only crash too. */
const MAX_CRASHES = 3;
/** Linux allows 128 KB for one environment variable. */
const MAX_CONFIG_BYTES = 128_000;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface DriverOptions {
  /** Worker processes. Default: one, which holds every slot. */
  workers?: number;
  /** Start without state. With `restoreFrom`, restore it even if that was done before. */
  fresh?: boolean;
  port?: number;
  /** Wait for `apply` when the job has finished or failed, where the run would otherwise end. */
  stayUp?: boolean;
  /** From the run that has the job: on every change, and each second. */
  onReport?(report: RunReport): void;
  /** What would be an Event in a cluster. */
  onNotice?(notice: Notice): void;
  onStatus?(status: Status): void;
  onDebug?(message: string): void;
  takeOutput?: ChildEvents['takeOutput'];
}

export type Outcome =
  { kind: 'finished' } | { kind: 'stopped'; savepointUrl?: string } | { kind: 'failed'; problem: Problem };

export class LocalDriver {
  readonly token = process.env[ENV.token] || randomBytes(24).toString('base64url');
  /** Resolves once no child process is left. */
  readonly done: Promise<Outcome>;

  readonly #options: DriverOptions;
  readonly #uid = randomUUID();
  readonly #door = new FrontDoor();
  readonly #meter = new LoadMeter();
  readonly #revisions = new Map<string, { revision: Revision; job: LocalJob }>();
  readonly #children: Children;
  #job!: LocalJob;
  #revision = '';
  #generation = 0;
  #status: Status = {};
  #lastReport: RunReport | undefined;
  #crashes = 0;
  #hasRun = false;
  #isStopping = false;
  #outcome: Outcome | undefined;
  #timer: NodeJS.Timeout | undefined;
  #resolve!: (outcome: Outcome) => void;

  constructor(options: DriverOptions = {}) {
    this.#options = options;
    this.#children = new Children({
      changed: (child) => this.#onChange(child),
      lost: (child, how) => this.#onLoss(child, how),
      takeOutput: options.takeOutput,
    });
    this.done = new Promise((resolve) => (this.#resolve = resolve));
  }

  /** Gives the URL of the dashboard and the API, which stays the same through restarts and upgrades. */
  async start(job: LocalJob, codeVersion = ''): Promise<string> {
    const url = await this.#door.open(this.#options.port);
    try {
      this.apply(job, codeVersion);
    } catch (error) {
      this.#door.close();
      throw error;
    }
    return url;
  }

  /**
   * Upgrades to a changed job. Files are not read here, so give another `codeVersion` when they have changed. If the
   * new code cannot take over, the old runs on and a warning is noticed.
   */
  apply(job: LocalJob, codeVersion = ''): void {
    const revision = revisionOf(job.spec, { storage: job.spec.storage, files: hashOf([job.code, codeVersion]) });
    if (Buffer.byteLength(JSON.stringify([job.code, revision.params])) > MAX_CONFIG_BYTES) {
      throw new JobError('The inline code and the params of this job are larger than 128 KB together.', {
        code: 'JobTooLarge',
        fix: 'Move the code to a file that job.entry names, and large values to files that it reads.',
      });
    }
    this.#job = job;
    this.#revision = revisionHash(revision);
    this.#revisions.set(this.#revision, { revision, job });
    this.#generation += 1;
    this.#reconcile();
  }

  /** Stops with a savepoint. */
  stop(): void {
    this.#isStopping = true;
    if (this.#generation > 0) this.#reconcile();
  }

  #onChange(child: Child): void {
    const { report } = child;
    if (report && report !== this.#lastReport && child.runId === this.#status.lifecycle?.current?.id) {
      if (report.checkpoints > (this.#lastReport?.checkpoints ?? 0)) this.#crashes = 0;
      this.#hasRun ||= report.phase === 'running' || report.phase === 'finished';
      this.#lastReport = report;
      this.#options.onReport?.(report);
    }
    this.#reconcile();
  }

  #onLoss(child: Child, how: string): void {
    // Ctrl-C reaches the whole group, and ends a child that is too young to ignore it.
    if (this.#isStopping || how === 'SIGINT' || how === 'SIGTERM') return;
    const message = `The ${child.role} (pid ${child.handle.pid}) ended with ${how}.`;
    if (how === 'SIGKILL' || ++this.#crashes < MAX_CRASHES) {
      return this.#options.onNotice?.({ type: 'Warning', reason: 'ProcessLost', message });
    }
    const fix = 'If it ran out of memory, try --state-backend disk.';
    const problem = { reason: 'CrashLoop', message: `${message} That is ${MAX_CRASHES} crashes in a row.\n${fix}` };
    this.#outcome ??= { kind: 'failed', problem };
  }

  #observe(): Observed {
    const now = Date.now();
    const { spec } = this.#job;
    const processes = this.#children.all;
    const reports: Observed['reports'] = {};
    for (const { runId, name, report, ending } of processes)
      if (report && !ending) reports[runId] = { from: name, report };
    const windowMs = toMillis(spec.autoscale?.window ?? DEFAULTS.autoscale.window);
    return {
      now,
      uid: this.#uid,
      generation: this.#generation,
      wanted: { revision: this.#revision, storageUrl: spec.storage.url, workers: this.#options.workers ?? 1 },
      processes,
      reports,
      refusals: {},
      load: spec.autoscale && this.#meter.measure(reports[this.#status.lifecycle?.current?.id ?? ''], now, windowMs),
    };
  }

  #reconcile(): void {
    clearTimeout(this.#timer);
    if (!this.#outcome) this.#step();
    if (!this.#outcome) return;
    for (const { name } of this.#children.all) this.#children.end(name);
    if (this.#children.all.length > 0) return;
    this.#door.close();
    this.#resolve(this.#outcome);
  }

  #step(): void {
    const { spec } = this.#job;
    const { status, actions, notices, recheckAt } = decide(
      {
        ...spec,
        suspend: this.#isStopping,
        savepoints: undefined,
        // The files of the previous version are no longer on disk.
        upgrade: { ...spec.upgrade, rollback: false },
      },
      this.#status,
      this.#observe(),
    );
    this.#status = status;
    this.#outcome = this.#outcomeOf(status);
    for (const notice of notices) this.#options.onNotice?.(notice);
    this.#options.onStatus?.(status);
    if (this.#outcome) return;

    for (const action of actions) {
      if (action.kind === 'create') this.#create(action.process);
      else if (action.kind === 'delete') this.#children.end(action.name);
      else if (action.kind === 'command') this.#children.command(action.runId, action.command);
    }
    this.#door.leadTo(this.#children.coordinatorOf(status.lifecycle?.current?.id)?.httpUrl);
    if (recheckAt === undefined) return;
    this.#timer = setTimeout(() => this.#reconcile(), Math.min(recheckAt - Date.now(), MAX_TIMER_MS));
  }

  #outcomeOf({ phase, conditions, lifecycle }: Status): Outcome | undefined {
    const current = lifecycle?.current;
    if (current?.state === 'Active' || current?.state === 'Stopping') return undefined;
    if (this.#options.stayUp && !this.#isStopping) return undefined;
    if (phase === 'Finished') return { kind: 'finished' };
    if (phase === 'Suspended') return { kind: 'stopped', savepointUrl: current?.savepointUrl };
    const stalled = conditions?.find(({ type, status }) => type === 'Stalled' && status === 'True');
    return stalled && { kind: 'failed', problem: { reason: stalled.reason, message: stalled.message } };
  }

  #configOf(run: Run, revision: Revision, { name, namespace, code, spec }: LocalJob): RunConfig {
    const config = runConfigOf(run, revision, {
      name,
      namespace,
      code,
      listen: { host: LOOPBACK, httpPort: 0, rpcPort: 0 },
    });
    config.startOverIfFinished = true;
    config.restart = {
      maxAttempts: spec.restart?.maxAttempts,
      backoffMs: spec.restart?.backoff === undefined ? LOCAL_BACKOFF_MS : config.restart.backoffMs,
      failOnJobError: spec.restart?.maxAttempts === undefined,
    };
    if (this.#options.fresh && !this.#hasRun) {
      if (config.restoreFrom) config.restoreFrom = { url: config.restoreFrom.url, once: this.#uid };
      else config.freshOnce = this.#uid;
    }
    return config;
  }

  #create(id: ProcessId): void {
    const { current, next } = this.#status.lifecycle!;
    const run = next?.id === id.runId ? next : current!;
    const { revision, job } = this.#revisions.get(run.revision)!;
    const literals = revision.env?.flatMap(({ name, value }) => (value === undefined ? [] : [[name, value]])) ?? [];
    const child = this.#children.start(id, {
      [ENV.logFormat]: 'text',
      ...Object.fromEntries(literals),
      ...process.env,
      [ENV.token]: this.token,
      ...(id.role === 'coordinator'
        ? { [ENV.config]: JSON.stringify(this.#configOf(run, revision, job)) }
        : { [ENV.runId]: run.id, [ENV.workerIndex]: String(id.index) }),
    });
    this.#options.onDebug?.(
      `Started ${id.role}${id.role === 'worker' ? ` ${id.index}` : ''} with pid ${child.handle.pid}`,
    );
  }
}
