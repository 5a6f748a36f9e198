// Every start, upgrade, rescale, resume and rollback is one handover: a next run gets ready beside the current one,
// the current one stops, and the next one takes its place. Until the stop, giving up costs no downtime.
import { DEFAULTS } from '../schema/names.ts';
import type { CurrentRun, Run, Version } from '../schema/status.ts';
import { pauseAutoscaling, wantedParallelism } from './autoscale.ts';
import { beginStop, hasProcesses } from './current-run.ts';
import type { Problem } from './model.ts';
import { iso, type Pass, problemOf } from './pass.ts';
import { hashOf } from './revision.ts';

/** How often a new version may throw, or one of its processes crash, before it is rolled back. */
const STRIKES = 3;

type Plan = Omit<Run, 'id' | 'createdAt'>;

const versionOf = ({ revision, parallelism, workers, storageUrl }: Version): Version => ({
  revision,
  parallelism,
  workers,
  storageUrl,
});

const replacesState = (run: Plan): boolean => run.freshOnce !== undefined || run.restoreFrom !== undefined;

const nextRunId = ({ observed, lifecycle }: Pass): string =>
  `${hashOf(observed.uid).slice(0, 6)}-${lifecycle.runs + 1}`;

function prepare(pass: Pass, plan: Plan): void {
  const { lifecycle } = pass;
  const { current } = lifecycle;
  // A run that was never seen running may not have applied these. If it did, storage remembers.
  const inherits = current && !current.reached && plan.cause !== 'Rollback' && !replacesState(plan);
  lifecycle.next = {
    id: nextRunId(pass),
    createdAt: iso(pass.observed.now),
    ...plan,
    ...(inherits && { freshOnce: current.freshOnce, restoreFrom: current.restoreFrom }),
  };
  const mayBeEmpty = lifecycle.next.freshOnce !== undefined || current?.state === 'Finished';
  if (pass.status.lastCheckpoint && !mayBeEmpty) lifecycle.next.expectsState = true;
  lifecycle.runs += 1;
  pass.note(plan.cause, `Preparing run ${lifecycle.next.id} at parallelism ${plan.parallelism}.`);
}

function reject(pass: Pass, request: string, problem: Problem): void {
  pass.lifecycle.rejected = { request, ...problem };
  pass.warn(problem);
}

/** Why the current run differs from what is wanted, if it does. */
function causeFor(pass: Pass, wanted: Version, request: string, restoreUrl?: string): Run['cause'] | undefined {
  const { current } = pass.lifecycle;
  if (!current) return 'Start';
  if (current.revision !== wanted.revision || restoreUrl) return 'Upgrade';
  if (current.state === 'Finished') return undefined;
  if (current.state === 'Failed') return current.request === request ? undefined : 'Resume';
  if (current.state === 'Stopped') return 'Resume';
  if (current.parallelism === wanted.parallelism) return undefined;
  return pass.spec.autoscale ? 'Autoscale' : 'Rescale';
}

function planChange(pass: Pass, wanted: Version, request: string): void {
  const { spec, lifecycle, upgrade } = pass;
  const url = spec.restoreFrom === lifecycle.restoredFrom ? undefined : spec.restoreFrom;
  const cause = causeFor(pass, wanted, request, url);
  if (!cause) return;
  const plan: Plan = { ...wanted, cause, request, allowNonRestoredState: upgrade.allowNonRestoredState || undefined };
  const { current } = lifecycle;
  if (url) {
    plan.restoreFrom = { url, once: url === lifecycle.undoneRestore ? `${url}#${nextRunId(pass)}` : url };
  } else if (cause === 'Upgrade' && upgrade.mode === 'stateless') {
    plan.freshOnce = nextRunId(pass);
  } else if (current?.reached && current.storageUrl !== wanted.storageUrl) {
    return reject(pass, request, {
      reason: 'StorageChanged',
      message:
        `The job's state is under ${current.storageUrl}, and would not follow it to ${wanted.storageUrl}. ` +
        'Set restoreFrom to a savepoint of it in the same change, or put storage.url back.',
    });
  }
  prepare(pass, plan);
}

function plan(pass: Pass): void {
  const { spec, lifecycle, observed, upgrade } = pass;
  const { current } = lifecycle;
  if ('revision' in observed.wanted) {
    const parallelism = wantedParallelism(pass);
    const workers = observed.wanted.workers ?? Math.ceil(parallelism / (spec.workers?.slots ?? DEFAULTS.workers.slots));
    const wanted = { ...observed.wanted, parallelism, workers };
    const size = spec.autoscale ? [spec.autoscale.min, spec.autoscale.max] : wanted.parallelism;
    const request = hashOf([wanted.revision, size, spec.restoreFrom, upgrade.mode, upgrade.allowNonRestoredState]);
    if (lifecycle.rejected?.request !== request) delete lifecycle.rejected;
    // A run that only keeps the last good version going is not displaced by the change that was rejected.
    if (!lifecycle.rejected && lifecycle.next?.request !== request) delete lifecycle.next;
    if (!lifecycle.rejected && !lifecycle.next) planChange(pass, wanted, request);
    if (!lifecycle.rejected) return;
  }
  if (!lifecycle.next && current?.state === 'Stopped' && upgrade.rollback) {
    const { request, allowNonRestoredState } = current;
    prepare(pass, { ...versionOf(current), cause: 'Resume', request, allowNonRestoredState });
  }
}

function whyUnfit(pass: Pass, run: CurrentRun, until: string): Problem | undefined {
  if (run.state === 'Failed') return run.failure;
  const report = pass.reportOf(run);
  const thrown = report?.failures.filter(({ operator }) => operator !== undefined) ?? [];
  if (thrown.length >= STRIKES) return problemOf(thrown[thrown.length - 1]);
  const crashing = pass.liveProcessesOf(run).find(({ crashes, problem }) => crashes >= STRIKES && problem);
  if (crashing) return crashing.problem;
  if (!pass.isPast(until) || run.reached === 'Checkpoint') return undefined;
  const late = { reason: 'NotRunning', message: 'It was not running when upgrade.timeout had passed.' };
  return pass.troubleOf(run) ?? (run.reached ? undefined : late);
}

function watchNewVersion(pass: Pass): void {
  const { lifecycle } = pass;
  const { current, fallback } = lifecycle;
  if (!current || !fallback || lifecycle.next || current.state === 'Stopping' || current.state === 'Stopped') return;
  // Whoever fenced the run has the job now, and a rollback would only fight them for it.
  const isMoot = !pass.upgrade.rollback || current.state === 'Finished' || current.failure?.reason === 'Fenced';
  const problem = isMoot ? undefined : whyUnfit(pass, current, fallback.until);
  if (isMoot || problem || pass.isPast(fallback.until)) delete lifecycle.fallback;
  if (!problem) return;

  const { request } = current;
  reject(pass, request, { reason: 'RolledBack', message: `The new version was rolled back. ${problem.message}` });
  const { snapshotUrl: url } = fallback;
  const restoreFrom = url === undefined ? undefined : { url, once: nextRunId(pass) };
  prepare(pass, { ...versionOf(fallback), cause: 'Rollback', request, restoreFrom });
}

function giveUp(pass: Pass, next: Run, problem: Problem): void {
  const { lifecycle } = pass;
  const { current, rejected } = lifecycle;
  delete lifecycle.next;
  if (next.cause === 'Autoscale') return pauseAutoscaling(pass, problem);
  if (next.cause === 'Rollback') {
    const message = `The new version fails, and the old one cannot take its place. ${problem.message}`;
    return reject(pass, rejected?.request ?? next.request, { reason: 'RollbackFailed', message });
  }
  if (next.cause === 'Resume' && current) {
    Object.assign(current, { state: 'Failed', failure: problem, request: next.request });
    return pass.warn(problem);
  }
  reject(pass, next.request, problem);
}

function takeOver(pass: Pass, next: Run): void {
  const { lifecycle, status, observed, upgrade } = pass;
  const old = lifecycle.current;
  const until = iso(observed.now + upgrade.timeoutMs);
  if (lifecycle.fallback && next.cause === 'Upgrade' && old?.reached !== 'Checkpoint') {
    // The version in between never proved itself, so the one before it is still the last good one.
    lifecycle.fallback.until = until;
  } else if (next.cause === 'Upgrade' && upgrade.rollback && old?.state === 'Stopped' && old.reached) {
    lifecycle.fallback = { ...versionOf(old), until };
  } else if (next.cause === 'Upgrade') {
    delete lifecycle.fallback;
  }
  if (replacesState(next)) {
    if (lifecycle.fallback) lifecycle.fallback.snapshotUrl ??= old?.savepointUrl ?? status.lastCheckpoint?.url;
    delete status.lastCheckpoint;
  }
  if (next.cause === 'Rollback' && old?.restoreFrom) {
    lifecycle.undoneRestore = old.restoreFrom.url;
    delete lifecycle.restoredFrom;
  } else if (next.restoreFrom && next.restoreFrom.url === pass.spec.restoreFrom) {
    lifecycle.restoredFrom = next.restoreFrom.url;
  }
  lifecycle.current = { ...next, state: 'Active' };
  delete lifecycle.next;
}

function savepointBefore(pass: Pass, next: Run): string | undefined {
  if (next.cause === 'Rollback' || next.cause === 'Autoscale') return undefined;
  // State that is about to be replaced is saved in any mode: a rollback needs it.
  return pass.upgrade.mode === 'savepoint' || replacesState(next) ? 'upgrade' : undefined;
}

function advance(pass: Pass, next: Run): void {
  const { lifecycle } = pass;
  const report = pass.reportOf(next);
  if (report?.phase === 'failed' && report.failure) return giveUp(pass, next, problemOf(report.failure));
  if (report?.phase !== 'standby') {
    // With nothing running there is nothing to go back to, so the pods stay: a missing Secret or node may yet come.
    if (lifecycle.current?.state !== 'Active' || !pass.isPast(Date.parse(next.createdAt) + pass.upgrade.timeoutMs))
      return;
    const late = { reason: 'NotReady', message: 'The new pods were not ready when upgrade.timeout had passed.' };
    return giveUp(pass, next, pass.troubleOf(next) ?? late);
  }
  const missing = pass.missingState(next, report);
  if (missing) return giveUp(pass, next, missing);
  beginStop(pass, { savepoint: savepointBefore(pass, next) });
  if (!hasProcesses(lifecycle.current)) takeOver(pass, next);
}

export function handOver(pass: Pass): void {
  const { lifecycle } = pass;
  // A stop that has begun is seen through before any other change.
  if (lifecycle.current?.state === 'Stopping') return;
  watchNewVersion(pass);
  plan(pass);
  const { next } = lifecycle;
  if (!next) return;
  advance(pass, next);
  if (lifecycle.next) return;
  if (lifecycle.fallback) pass.isPast(lifecycle.fallback.until);
  if (lifecycle.current?.id !== next.id) plan(pass);
}
