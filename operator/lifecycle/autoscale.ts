// Chooses a parallelism from the measured load. The choice lives in status, so it never fights Git for the spec.
import { toMillis } from '../../runtime/base/duration.ts';
import { DEFAULTS } from '../schema/names.ts';
import type { Load, Problem } from './model.ts';
import { iso, type Pass } from './pass.ts';

/** No change while the expected utilization is within this of the target. */
const BAND = 0.1;
const MAX_STEP_UP = 4;
const MAX_STEP_DOWN = 2;

const clamp = (value: number, min: number, max: number): number => Math.min(max, Math.max(min, value));

/** How many slots the load would keep wholly busy, counting the input that piles up and what has piled up already. */
function slotsNeeded(load: Load, parallelism: number, catchUpMs: number): number {
  const used = parallelism * Math.min(1, load.busy + load.backpressured);
  if (load.recordsPerSecond <= 0) return used;
  const arriving = Math.max(0, load.recordsPerSecond + load.backlogGrowthPerSecond);
  return (used * (arriving + load.backlog / (catchUpMs / 1000))) / load.recordsPerSecond;
}

export function wantedParallelism({ spec, status, lifecycle }: Pass): number {
  const asked = spec.parallelism ?? DEFAULTS.parallelism;
  if (!spec.autoscale) return asked;
  const chosen = status.autoscale?.parallelism ?? lifecycle.current?.parallelism ?? asked;
  return clamp(chosen, spec.autoscale.min ?? DEFAULTS.autoscale.min, spec.autoscale.max);
}

export function autoscale(pass: Pass): void {
  const { spec, status, lifecycle, observed } = pass;
  if (!spec.autoscale) return void delete status.autoscale;
  const { min, max, targetUtilization: target, catchUp, scaleDownAfter } = { ...DEFAULTS.autoscale, ...spec.autoscale };
  const { load, now } = observed;
  const { current } = lifecycle;
  if (!load || current?.state !== 'Active' || lifecycle.next || lifecycle.rejected) return;
  if (status.autoscale?.pausedUntil && !pass.isPast(status.autoscale.pausedUntil)) return;

  const { parallelism } = current;
  const needed = slotsNeeded(load, parallelism, toMillis(catchUp));
  const band = Math.min(BAND, target / 2, (1 - target) / 2);
  const isStable = Math.abs(needed / parallelism - target) <= band;
  const step = clamp(Math.ceil(needed / target), Math.ceil(parallelism / MAX_STEP_DOWN), parallelism * MAX_STEP_UP);
  const wanted = isStable ? parallelism : clamp(step, min, max);

  const last = (status.autoscale ??= { parallelism, time: iso(now), message: 'The load fits the parallelism.' });
  if (wanted >= parallelism) delete last.lowSince;
  else if (!pass.isPast(Date.parse((last.lowSince ??= iso(now))) + toMillis(scaleDownAfter))) return;
  if (wanted === parallelism) return;

  const percent = (share: number): string => `${Math.round(share * 100)}%`;
  const message =
    `From ${parallelism} to ${wanted}: ${percent(load.busy)} busy, ${percent(load.backpressured)} back-pressured, ` +
    `${Math.round(load.recordsPerSecond)} records a second, a backlog of ${Math.round(load.backlog)}.`;
  status.autoscale = { parallelism: wanted, time: iso(now), message };
  pass.note('Autoscaled', message);
}

/** A rescale that cannot be made leaves the job healthy as it is, so it stalls nothing and is tried again later. */
export function pauseAutoscaling(pass: Pass, problem: Problem): void {
  const { now } = pass.observed;
  pass.status.autoscale = {
    parallelism: pass.lifecycle.current!.parallelism,
    time: iso(now),
    message: `Could not rescale. ${problem.message}`,
    pausedUntil: iso(now + pass.upgrade.timeoutMs),
  };
  pass.warn({ reason: 'AutoscaleFailed', message: problem.message });
}
