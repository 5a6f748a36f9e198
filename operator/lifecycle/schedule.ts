// Savepoints on a schedule. Retention is by what storage holds, so it also covers those of an earlier resource.
import { toMillis } from '../../runtime/base/duration.ts';
import { DEFAULTS } from '../schema/names.ts';
import { iso, type Pass } from './pass.ts';
import { runSweep } from './processes.ts';

/** Followed by the time, so that names sort by age. */
export const SCHEDULED_PREFIX = 'scheduled-';

/** Gives the id of the sweep that is under way. */
export function scheduleSavepoints(pass: Pass): string | undefined {
  const { spec, lifecycle, observed } = pass;
  const { current } = lifecycle;
  if (!spec.savepoints) delete lifecycle.schedule;
  if (!spec.savepoints || current?.state !== 'Active') return undefined;
  const schedule = (lifecycle.schedule ??= { last: iso(observed.now) });
  const report = pass.reportOf(current);
  const isRunning = report?.phase === 'running';

  if (isRunning && !schedule.pending && pass.isPast(Date.parse(schedule.last) + toMillis(spec.savepoints.every))) {
    schedule.last = iso(observed.now);
    schedule.pending = SCHEDULED_PREFIX + schedule.last.replace(/[-:.]/g, '');
  }
  if (isRunning && schedule.pending) {
    const name = schedule.pending;
    const savepoint = report.savepoints.find((taken) => taken.name === name);
    if (!savepoint) pass.actions.push({ kind: 'command', runId: current.id, command: { kind: 'savepoint', name } });
    else if (savepoint.phase !== 'pending') {
      delete schedule.pending;
      pass.isPast(Date.parse(schedule.last) + toMillis(spec.savepoints.every));
      if (savepoint.snapshot) schedule.sweep ??= `${current.id}-${observed.now.toString(36)}`;
      else pass.warn({ reason: 'SavepointFailed', message: `${name}: ${savepoint.failure?.message}` });
    }
  }
  if (!schedule.sweep) return undefined;

  const spare = [spec.restoreFrom, lifecycle.fallback?.snapshotUrl].filter((url) => url !== undefined);
  const retain = spec.savepoints.retain ?? DEFAULTS.savepoints.retain;
  const outcome = runSweep(pass, schedule.sweep, { kind: 'scheduled', retain, spare });
  if (typeof outcome === 'object') pass.warn({ reason: 'RetentionFailed', message: outcome.message });
  if (outcome !== 'running') delete schedule.sweep;
  return schedule.sweep;
}
