// The operator process: it waits for the Lease, then reconciles until it is told to stop or loses the Lease.
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { KubeConfig } from '@kubernetes/client-node';
import type { Log } from '../../runtime/operators/context.ts';
import { hasStatus, KubeApi } from './api.ts';
import { EventRecorder } from './events.ts';
import { Election } from './leader.ts';
import { Reconciler } from './reconciler.ts';
import { Scope } from './scope.ts';
import { readSettings } from './settings.ts';
import { Telemetry } from './telemetry.ts';
import { WorkQueue } from './work-queue.ts';

const CONCURRENT_JOBS = 16;

/** Resolves with the exit code. */
export async function operate(log: Log, stop: AbortSignal): Promise<number> {
  const { defaults, watchNamespaces, lease, host, metricsPort } = readSettings(process.env);
  const config = new KubeConfig();
  config.loadFromDefault();
  const telemetry = new Telemetry();
  let hasReachedApi = false;
  const api = new KubeApi(config, (method, code) => {
    hasReachedApi ||= code < 300;
    telemetry.requests.inc({ method, code });
  });
  const election = new Election(api, {
    ...lease,
    identity: `${hostname()}_${randomBytes(4).toString('hex')}`,
    onError: (error) => log.warn('Cannot read or write the Lease', { error }),
  });

  const enqueue = (key: string): void => queue.add(key);
  const reconciler = new Reconciler({ defaults, log, enqueue, events: new EventRecorder(api, log) });
  const scopeOf = (namespace: string | undefined): [string | undefined, Scope] => [
    namespace,
    new Scope(api, namespace, {
      onJob: enqueue,
      onFault(kind, cause, error) {
        telemetry.watchFaults.inc({ kind, cause });
        log[cause === 'expired' ? 'debug' : 'warn']('A watch failed, and is made again', {
          kind,
          namespace,
          cause,
          error,
        });
      },
    }),
  ];
  const scopes = new Map(watchNamespaces.length > 0 ? watchNamespaces.map(scopeOf) : [scopeOf(undefined)]);
  const queue = new WorkQueue({
    concurrency: CONCURRENT_JOBS,
    async work(key) {
      if (!election.isLeading) throw new Error('The Lease has not been renewed.');
      const endTimer = telemetry.reconcileSeconds.startTimer();
      const againAt = await reconciler.reconcile(scopes.get(undefined) ?? scopes.get(key.split('/')[0])!, key);
      endTimer();
      telemetry.reconciles.inc({ result: 'success' });
      return againAt;
    },
    onError(key, error) {
      // The job has changed or gone since it was read, and the watch will say how.
      const isStale = hasStatus(error, 404, 409);
      telemetry.reconciles.inc({ result: isStale ? 'conflict' : 'error' });
      log[isStale ? 'debug' : 'warn']('A pass failed, and is tried again', { job: key, error });
    },
  });

  await telemetry.serve(host, metricsPort, {
    isLeading: () => election.isLeading,
    isReady: () => hasReachedApi,
    queueDepth: () => queue.depth,
    jobs: () => [...scopes.values()].flatMap((scope) => scope.jobs.all()),
  });
  log.info('Waiting for the Lease', { lease: lease.name, watchNamespaces });
  await election.win(stop);
  if (!stop.aborted) {
    log.info('Leading');
    for (const scope of scopes.values()) void scope.run(stop);
    await election.hold(stop);
  }
  if (!stop.aborted) {
    log.error('Lost the Lease; exiting so that no two operators act at once');
    return 1;
  }
  await queue.close();
  reconciler.close();
  await election.resign();
  log.info('Stopped');
  return 0;
}
