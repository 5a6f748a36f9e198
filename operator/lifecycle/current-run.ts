// Follows the run that has the job: what it reports, how it stops, and how it ends.
import type { RunReport } from '../../runtime/process/report.ts';
import type { CurrentRun } from '../schema/status.ts';
import type { Problem } from './model.ts';
import { iso, type Pass, problemOf } from './pass.ts';

export const hasProcesses = (run: CurrentRun | undefined): boolean =>
  run?.state === 'Active' || run?.state === 'Stopping';

const FENCED: Problem = {
  reason: 'Fenced',
  message:
    'Another coordinator has taken over this job in storage, so this one has stopped. Make sure that only one job ' +
    'with this name and namespace uses this storage, then start it again.',
};

function recordProgress(pass: Pass, run: CurrentRun, from: string, report: RunReport): void {
  const { status } = pass;
  if (report.lastCheckpoint && report.phase !== 'loading') status.lastCheckpoint = report.lastCheckpoint;
  if (report.lastSavepoint) status.lastSavepoint = report.lastSavepoint;
  if (report.checkpoints > 0) run.reached = 'Checkpoint';
  else if (report.phase === 'running') run.reached ??= 'Running';

  const isReplacement = run.coordinator !== undefined && run.coordinator !== from;
  const restarts = isReplacement ? 1 + report.restarts : report.restarts - (run.restarts ?? 0);
  if (restarts > 0) {
    status.restarts = (status.restarts ?? 0) + restarts;
    const failure = report.failures.at(-1);
    pass.warn({ reason: 'Restarted', message: failure ? problemOf(failure).message : 'The coordinator was replaced.' });
  }
  run.coordinator = from;
  run.restarts = report.restarts;
}

function fail(pass: Pass, run: CurrentRun, failure: Problem): void {
  run.state = 'Failed';
  run.failure = failure;
  pass.warn(failure);
}

function followActive(pass: Pass, run: CurrentRun, report: RunReport): void {
  const missing = report.phase === 'standby' && pass.missingState(run, report);
  if (missing) fail(pass, run, missing);
  else if (report.phase === 'fenced') fail(pass, run, FENCED);
  else if (report.phase === 'failed') {
    fail(pass, run, report.failure ? problemOf(report.failure) : { reason: 'JobFailed', message: 'The job failed.' });
  } else if (report.phase === 'stopped') run.state = 'Stopped';
  else if (report.phase === 'finished') {
    run.state = 'Finished';
    pass.note('Finished', 'The job has read all of its input and committed its output.');
  }
}

/** However a stop ends, storage has a snapshot that agrees with the committed output, so it is always safe to go on. */
function followStopping(pass: Pass, run: CurrentRun, report: RunReport | undefined): void {
  const isOver = report !== undefined && ['stopped', 'finished', 'failed', 'fenced'].includes(report.phase);
  const isLost = !pass.liveProcessesOf(run).some(({ role }) => role === 'coordinator');
  if (!isOver && !isLost && !pass.isPast(run.stopBy!)) return;

  run.state = report?.phase === 'finished' ? 'Finished' : 'Stopped';
  delete run.stopBy;
  const savepoint = report?.savepoints.find(({ name }) => name === run.savepoint);
  if (savepoint?.snapshot) {
    run.savepointUrl = savepoint.snapshot.url;
    pass.note('Stopped', `Stopped with the savepoint ${run.savepointUrl}.`);
  } else if (report?.phase === 'finished' || (report?.phase === 'stopped' && !run.savepoint)) {
    pass.note('Stopped', 'Stopped at its last checkpoint.');
  } else {
    const lost = isLost ? 'The coordinator was lost.' : 'The job did not stop in time.';
    const why = (savepoint?.failure ?? report?.failure)?.message ?? (isOver ? 'The job was not running.' : lost);
    pass.warn({ reason: 'NoSavepoint', message: `Stopped without a savepoint; the last checkpoint stands. ${why}` });
  }
}

export function followCurrent(pass: Pass): void {
  const run = pass.lifecycle.current;
  if (!run || !hasProcesses(run)) return;
  const seen = pass.observed.reports[run.id];
  if (seen) recordProgress(pass, run, seen.from, seen.report);
  if (run.state === 'Stopping') followStopping(pass, run, seen?.report);
  else if (seen) followActive(pass, run, seen.report);
}

/** `savepoint` is the start of its name; the run's id makes it one that a repeated request finds again. */
export function beginStop(pass: Pass, { savepoint, by }: { savepoint?: string; by?: number }): void {
  const run = pass.lifecycle.current;
  if (run?.state !== 'Active') return;
  run.state = 'Stopping';
  run.stopBy = iso(by ?? pass.observed.now + pass.upgrade.timeoutMs);
  if (savepoint) run.savepoint = `${savepoint}-${run.id}`;
  followStopping(pass, run, pass.reportOf(run));
}

export function commandCurrent(pass: Pass): void {
  const run = pass.lifecycle.current;
  const phase = pass.reportOf(run)?.phase;
  if (!run || !phase) return;
  if (run.state === 'Active' && phase === 'standby') {
    pass.actions.push({ kind: 'command', runId: run.id, command: { kind: 'start' } });
  } else if (run.state === 'Stopping' && phase !== 'stopping') {
    pass.actions.push({ kind: 'command', runId: run.id, command: { kind: 'stop', savepoint: run.savepoint } });
  }
}
