// Makes the processes that exist match the runs that status names.
import type { Run } from '../schema/status.ts';
import { hasProcesses } from './current-run.ts';
import type { Problem, Process, ProcessId, Sweep } from './model.ts';
import type { Pass } from './pass.ts';

/** A drain would evict a run's pods one after another, each with a pause. So all on that node move with the first. */
function isOnDrainedNode(process: Process, siblings: Process[]): boolean {
  return siblings.some(
    ({ node, evictedAt }) => evictedAt !== undefined && node === process.node && process.createdAt < evictedAt,
  );
}

/** Gives the processes to keep, and asks for those that are missing. */
function staff(pass: Pass, run: Run, mayCreate: boolean): Process[] {
  const own = pass.observed.processes.filter(({ runId }) => runId === run.id);
  const evicted = mayCreate ? own.filter(({ evictedAt }) => evictedAt !== undefined) : [];
  const places: Pick<ProcessId, 'role' | 'index'>[] = [
    { role: 'coordinator', index: 0 },
    ...Array.from({ length: run.workers }, (_, index) => ({ role: 'worker' as const, index })),
  ];
  return places.flatMap((place) => {
    const holders = own.filter(({ role, index }) => role === place.role && index === place.index);
    const fit = holders.filter((process) => !process.ending && !isOnDrainedNode(process, evicted));
    // Of two, the newcomer has already taken the other's place.
    if (fit.length > 0) return [fit.reduce((a, b) => (b.createdAt > a.createdAt ? b : a))];
    const attempt = Math.max(-1, ...holders.map((holder) => holder.attempt)) + 1;
    if (mayCreate) pass.actions.push({ kind: 'create', process: { runId: run.id, ...place, attempt } });
    return [];
  });
}

export function convergeProcesses(pass: Pass, sweepId: string | undefined): void {
  const { current, next } = pass.lifecycle;
  const kept = new Set([
    ...(current && hasProcesses(current) ? staff(pass, current, current.state === 'Active') : []),
    ...(next ? staff(pass, next, true) : []),
  ]);
  for (const process of pass.observed.processes) {
    const isGoing = process.ending && !process.exit;
    if (kept.has(process) || isGoing || process.runId === sweepId) continue;
    pass.actions.push({ kind: 'delete', name: process.name });
  }
}

/** The driver has no access to storage. A process with the job's own credentials deletes what must go. */
export function runSweep(pass: Pass, id: string, sweep: Sweep): 'running' | 'succeeded' | Problem {
  const sweeper = pass.observed.processes.find(({ runId }) => runId === id);
  if (sweeper?.exit === 'succeeded') return 'succeeded';
  if (sweeper?.exit) return sweeper.problem ?? { reason: 'SweepFailed', message: 'The clean-up failed.' };
  const refusal = pass.observed.refusals[id];
  if (refusal) return refusal;
  if (!sweeper)
    pass.actions.push({ kind: 'create', process: { runId: id, role: 'sweeper', index: 0, attempt: 0 }, sweep });
  return 'running';
}
