// The phase and the conditions, worked out afresh from the lifecycle on every pass.
import type { CurrentRun, Phase, Run } from '../schema/status.ts';
import { conditionsOf, type Verdict } from './conditions.ts';
import { hasProcesses } from './current-run.ts';
import type { Pass } from './pass.ts';

/** Stalled fails a Flux or Helm release at once, and a cluster autoscaler may need this long to bring a node. */
const SCHEDULING_GRACE_MS = 120_000;

interface Summary extends Verdict {
  phase: Phase;
}

function whileWaiting(pass: Pass, run: Run, phase: Phase, message: string): Summary {
  const trouble = pass.troubleOf(run);
  if (!trouble) return { phase, holds: 'Reconciling', reason: phase, message };
  const since = Math.max(...pass.liveProcessesOf(run).map(({ createdAt }) => createdAt));
  const mayPass =
    trouble.reason === 'Unschedulable' && !pass.isPast(since + Math.min(SCHEDULING_GRACE_MS, pass.upgrade.timeoutMs));
  return { phase, holds: mayPass ? 'Reconciling' : 'Stalled', ...trouble };
}

function ofActive(pass: Pass, run: CurrentRun): Summary {
  const report = pass.reportOf(run);
  const live = pass.liveProcessesOf(run);
  const isWhole = !pass.actions.some((action) => action.kind === 'create' && action.process.runId === run.id);
  if (report?.phase === 'running' && isWhole) {
    // A job that has failed is not well again until it has completed a checkpoint.
    const trouble = report.failure && pass.troubleOf(run);
    if (trouble) return { phase: 'Running', holds: 'Reconciling', ...trouble };
    return { phase: 'Running', holds: 'Ready', reason: 'Running', message: 'The job is running.' };
  }
  const starting = run.cause === 'Start' || run.cause === 'Resume' ? 'Starting' : 'Upgrading';
  const phase = run.reached || report?.phase === 'restarting' ? 'Restarting' : starting;
  const waiting = whileWaiting(pass, run, phase, report ? 'Restoring the state.' : 'Waiting for the coordinator.');
  // The coordinator retries what it reports, and a new version may still be rolled back.
  const isStuck = pass.observed.refusals[run.id] !== undefined || live.some(({ problem }) => problem);
  return isStuck && !pass.lifecycle.fallback ? waiting : { ...waiting, holds: 'Reconciling' };
}

function ofRuns(pass: Pass): Summary {
  const { current, next } = pass.lifecycle;
  if (current?.state === 'Stopping') {
    const phase = next ? 'Upgrading' : 'Running';
    return { phase, holds: 'Reconciling', reason: 'Stopping', message: 'Taking a last checkpoint.' };
  }
  if (next && current?.state === 'Active') {
    const waiting = whileWaiting(pass, next, 'Upgrading', 'The job runs on while its new pods get ready.');
    return { ...waiting, holds: 'Reconciling' };
  }
  if (next) {
    const phase = pass.reportOf(next) || current ? 'Starting' : 'Pending';
    if (pass.troubleOf(next) || !pass.isPast(Date.parse(next.createdAt) + pass.upgrade.timeoutMs)) {
      return whileWaiting(pass, next, phase, 'Waiting for the pods to load the job.');
    }
    const message = 'The pods were not ready when upgrade.timeout had passed. See their events and logs.';
    return { phase, holds: 'Stalled', reason: 'NotReady', message };
  }
  if (current?.state === 'Active') return ofActive(pass, current);
  if (current?.state === 'Finished') {
    return { phase: 'Finished', holds: 'Ready', reason: 'Finished', message: 'The job has finished.' };
  }
  if (pass.observed.deletedAt !== undefined) {
    return { phase: 'Suspended', holds: 'Reconciling', reason: 'Deleting', message: 'The job is being deleted.' };
  }
  if (pass.spec.suspend) {
    const from = current?.savepointUrl ? `the savepoint ${current.savepointUrl}` : 'the last checkpoint';
    const message = current ? `The job is suspended at ${from}.` : 'The job is suspended.';
    return { phase: 'Suspended', holds: 'Ready', reason: 'Suspended', message };
  }
  if (current?.failure) return { phase: 'Failed', holds: 'Stalled', ...current.failure };
  return { phase: 'Pending', holds: 'Reconciling', reason: 'Pending', message: 'Waiting to start.' };
}

function summaryOf(pass: Pass): Summary {
  const summary = ofRuns(pass);
  const { rejected, next } = pass.lifecycle;
  const { wanted } = pass.observed;
  if (pass.spec.suspend) return summary;
  if ('problem' in wanted) return { ...summary, holds: 'Stalled', ...wanted.problem };
  if (!rejected) return summary;
  const phase = summary.phase === 'Pending' && !next ? 'Failed' : summary.phase;
  return { phase, holds: 'Stalled', reason: rejected.reason, message: rejected.message };
}

export function summarize(pass: Pass): void {
  const { status, observed } = pass;
  const { phase, holds, reason, message } = summaryOf(pass);
  const { current } = pass.lifecycle;
  const told = status.conditions?.find((condition) => condition.status === 'True');
  if (told?.type !== holds || told.reason !== reason) {
    const isNoted = pass.notices.some((notice) => notice.reason === reason);
    if (holds === 'Ready' && !isNoted) pass.note(reason, message);
    if (holds === 'Stalled' && !isNoted) pass.warn({ reason, message });
  }
  status.phase = phase;
  status.observedGeneration = observed.generation;
  status.parallelism = current && hasProcesses(current) ? current.parallelism : 0;
  status.restarts ??= 0;
  status.conditions = conditionsOf({ holds, reason, message }, status.conditions, observed);
}
