import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildGraph } from '../api/build.ts';
import type { Job } from '../api/environment.ts';
import { type Duration, toMillis } from '../base/duration.ts';
import { FailureError, failureOf } from '../base/errors.ts';
import { packageRoot } from '../base/paths.ts';
import { JobRun, notRunning } from '../execution/job-run.ts';
import { queryState } from '../execution/queries.ts';
import type { StatusFields } from '../execution/report.ts';
import { RunStatus } from '../execution/status.ts';
import { type RunSettings, workerLost } from '../execution/types.ts';
import type { Log } from '../operators/context.ts';
import type { StoreOptions } from '../storage/object-store.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import { VALIDATED } from './sinks.ts';
import { ThreadCluster, type ThreadClusterOptions } from './thread-cluster.ts';

export interface RunOptions {
  name?: string;
  parallelism?: number;
  maxParallelism?: number;
  params?: Record<string, string | number | boolean>;
  /** False gives every operator a task of its own. */
  chaining?: boolean;
  stateBackend?: 'memory' | 'disk';
  /** A folder, a URL or a store's settings. By default a temporary folder, removed at exit. A run resumes what it holds. */
  storage?: string | StoreOptions;
  /** 100 ms by default. */
  checkpointInterval?: Duration;
  checkpointTimeout?: Duration;
  checkpointMode?: 'exactly-once' | 'at-least-once';
  restoreFrom?: string;
  allowNonRestoredState?: boolean;
  /** How often in a row any failure restarts the job. By default a throwing function fails it at once. */
  restarts?: number;
  /** Cancels the job. `done` then rejects with its reason. */
  signal?: AbortSignal;
  /** Silent by default. */
  log?: Log;
}

export interface JobResult {
  restarts: number;
  /** Of the last attempt. */
  metrics: SubtaskMetrics[];
}

/** Each method first waits until the job runs. */
export interface RunningJob {
  /** Rejects with an error that names the operator, the cause and the line. Its `failure` has them apart. */
  readonly done: Promise<JobResult>;
  /** Gives the URL of a new checkpoint, once the sinks have committed it. */
  checkpoint(): Promise<string>;
  savepoint(): Promise<string>;
  /** Stops with a savepoint, and gives its URL. With `drain`, all event-time windows and timers fire first. */
  stop(options?: { drain?: boolean }): Promise<string>;
  /** As if a worker had died. Resolves once the job runs again, from its last checkpoint. */
  crash(): Promise<void>;
  /** Ends it without a checkpoint. */
  cancel(): Promise<void>;
  /** A queryable state, as the HTTP API gives it. */
  queryState(name: string, key: unknown): Promise<unknown>;
  metrics(): SubtaskMetrics[];
}

const SILENT: Log = { debug() {}, info() {}, warn() {}, error() {} };
const DEFAULT_RESTARTS = 10;

let scratch: string | undefined;

/** Savepoints outlive the run that took them, so that another can restore them. */
function scratchFolder(): string {
  if (scratch === undefined) {
    scratch = mkdtempSync(join(tmpdir(), 'millrace-test-'));
    process.once('exit', () => rmSync(scratch!, { recursive: true, force: true }));
  }
  return join(scratch, randomUUID());
}

function settingsOf(options: RunOptions): RunSettings {
  const { storage = scratchFolder(), restarts, restoreFrom } = options;
  const urlOf = (place: string): string => (/^\w+:\/\//.test(place) ? place : pathToFileURL(resolve(place)).href);
  return {
    name: options.name ?? 'test',
    namespace: 'default',
    runId: randomUUID(),
    autoStart: true,
    parallelism: options.parallelism ?? 1,
    maxParallelism: options.maxParallelism,
    storage: typeof storage === 'string' ? { url: urlOf(storage) } : storage,
    checkpoints: {
      intervalMs: toMillis(options.checkpointInterval ?? 100, 'checkpointInterval'),
      timeoutMs: toMillis(options.checkpointTimeout ?? '10m', 'checkpointTimeout'),
      retain: 3,
      mode: options.checkpointMode ?? 'exactly-once',
    },
    stateBackend: options.stateBackend ?? 'memory',
    allowNonRestoredState: options.allowNonRestoredState ?? false,
    restoreFrom: restoreFrom === undefined ? undefined : { url: urlOf(restoreFrom), once: randomUUID() },
    startOverIfFinished: true,
    restart: { maxAttempts: restarts ?? DEFAULT_RESTARTS, backoffMs: 5, failOnJobError: restarts === undefined },
  };
}

/** All but the frames of Node, of packages and of this runtime. */
function frames(stack: string): string[] {
  const places = [...stack.matchAll(/^\s+at (?:.*? \()?(?:async )?((?:file:\/\/|\/|\w:\\)[^()]*:\d+:\d+)\)?$/gm)];
  const isOurs = (path: string): boolean =>
    ['runtime', 'dist'].some((folder) => path.startsWith(join(packageRoot, folder))) && !path.includes('.test.');
  return places
    .map(([, place]) => (place.startsWith('file:') ? fileURLToPath(place) : place))
    .filter((path) => !path.includes('node_modules') && !isOurs(path));
}

/** @internal */
export function launch(
  job: Job,
  options: RunOptions,
  createClock?: ThreadClusterOptions['createClock'],
): RunningJob & { isIdle(): boolean } {
  const { signal, log = SILENT } = options;
  const settings = settingsOf(options);
  const status = new RunStatus();
  let cluster: ThreadCluster | undefined;
  const created = buildGraph(job, { ...settings, params: options.params ?? {}, chaining: options.chaining }).then(
    (graph) =>
      new JobRun(
        graph,
        (cluster = new ThreadCluster(graph, { createLog: () => log, frames, createClock })),
        settings,
        status,
        log,
      ),
    (error) => Promise.reject(new FailureError(failureOf(error, frames), error)),
  );
  const metrics = (): SubtaskMetrics[] => cluster?.metrics() ?? [];
  const done = created.then(async (run): Promise<JobResult> => {
    const cancel = (): void => run.cancel();
    signal?.throwIfAborted();
    signal?.addEventListener('abort', cancel);
    await run.run();
    signal?.removeEventListener('abort', cancel);
    signal?.throwIfAborted();
    const { phase, failure, restarts } = status.fields;
    if ((phase === 'failed' || phase === 'fenced') && failure!.code !== VALIDATED) throw new FailureError(failure!);
    return { restarts, metrics: metrics() };
  });
  done.catch(() => {});

  const until = <T>(find: (fields: StatusFields) => T | undefined | false): Promise<T> =>
    new Promise((found, reject) => {
      const look = (): void => {
        const value = find(status.fields);
        if (!value) return;
        stopLooking();
        found(value);
      };
      const stopLooking = status.onChange(look);
      done.then(() => reject(notRunning()), reject);
      look();
    });
  const running = (): Promise<JobRun> => until(({ phase }) => phase === 'running').then(() => created);
  const savepointUrl = async (name: string): Promise<string> => {
    const report = await until(({ savepoints }) =>
      savepoints.find((each) => each.name === name && each.phase !== 'pending'),
    );
    if (report.failure) throw new FailureError(report.failure);
    return report.snapshot!.url;
  };
  return {
    done,
    metrics,
    isIdle: () => status.fields.phase === 'running' && cluster!.isIdle,
    checkpoint: async () => (await (await running()).checkpoint()).url,
    async savepoint() {
      const name = randomUUID();
      (await running()).command({ kind: 'savepoint', name });
      return savepointUrl(name);
    },
    async stop({ drain } = {}) {
      const savepoint = randomUUID();
      (await running()).command({ kind: 'stop', savepoint, drain });
      await done;
      return savepointUrl(savepoint);
    },
    async crash() {
      const run = await running();
      const { restarts } = status.fields;
      run.attempt!.fail(new FailureError(workerLost('The test crashed the job.')));
      await until((fields) => fields.restarts > restarts && fields.phase !== 'restarting');
    },
    async cancel() {
      (await created).cancel();
      await done.catch(() => {});
    },
    async queryState(name, key) {
      const text = await queryState(await running(), name, key);
      return text === undefined ? undefined : JSON.parse(text);
    },
  };
}

/** Runs the job in this thread, with real channels, state and checkpoints. */
export function startJob(job: Job, options: RunOptions = {}): RunningJob {
  return launch(job, options);
}

/** Resolves when the input has ended and the sinks have committed, or when a `validatingSink` is satisfied. */
export function runJob(job: Job, options: RunOptions = {}): Promise<JobResult> {
  return startJob(job, options).done;
}
