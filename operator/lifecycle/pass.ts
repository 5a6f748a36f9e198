import { toMillis } from '../../runtime/base/duration.ts';
import { describeFailure, type Failure } from '../../runtime/base/errors.ts';
import type { RunReport } from '../../runtime/process/report.ts';
import { DEFAULTS } from '../schema/names.ts';
import type { Spec } from '../schema/spec.ts';
import type { CurrentRun, Lifecycle, Run, Status } from '../schema/status.ts';
import type { Action, Notice, Observed, Problem, Process } from './model.ts';

const MAX_MESSAGE_LENGTH = 2000;

export const iso = (time: number): string => new Date(time).toISOString();

export function problemOf(failure: Failure): Problem {
  return { reason: failure.code, message: describeFailure(failure).slice(0, MAX_MESSAGE_LENGTH) };
}

/** One call of `decide`: its inputs, and the copy of the status and the lists that its steps fill in. */
export class Pass {
  readonly spec: Spec;
  readonly observed: Observed;
  readonly status: Status;
  readonly lifecycle: Lifecycle;
  readonly upgrade: Omit<Required<NonNullable<Spec['upgrade']>>, 'timeout'> & { timeoutMs: number };
  readonly actions: Action[] = [];
  readonly notices: Notice[] = [];
  recheckAt: number | undefined;

  constructor(spec: Spec, status: Status, observed: Observed) {
    this.spec = spec;
    this.observed = observed;
    this.status = structuredClone(status);
    this.lifecycle = this.status.lifecycle ??= { runs: 0 };
    const { timeout, ...upgrade } = { ...DEFAULTS.upgrade, ...spec.upgrade };
    this.upgrade = { ...upgrade, timeoutMs: toMillis(timeout) };
  }

  /** If the time is still to come, asks to be called again then. */
  isPast(time: string | number): boolean {
    const at = typeof time === 'string' ? Date.parse(time) : time;
    if (at <= this.observed.now) return true;
    this.recheckAt = Math.min(this.recheckAt ?? at, at);
    return false;
  }

  note(reason: string, message: string): void {
    this.notices.push({ type: 'Normal', reason, message });
  }

  warn(problem: Problem): void {
    this.notices.push({ type: 'Warning', ...problem });
  }

  reportOf(run: Run | undefined): RunReport | undefined {
    return run && this.observed.reports[run.id]?.report;
  }

  liveProcessesOf(run: Run): Process[] {
    return this.observed.processes.filter(({ runId, ending }) => runId === run.id && !ending);
  }

  /** What keeps a run from getting on, if anything is known to. */
  troubleOf(run: Run): Problem | undefined {
    const failure = this.reportOf(run)?.failure;
    return (
      this.observed.refusals[run.id] ??
      this.liveProcessesOf(run).find(({ problem }) => problem)?.problem ??
      (failure && problemOf(failure))
    );
  }

  /** Refuses a run in standby that found no snapshot, although one was known of before it looked. */
  missingState(run: Run & Pick<CurrentRun, 'reached'>, report: RunReport): Problem | undefined {
    const { lastCheckpoint } = this.status;
    if (report.restoredFrom || !lastCheckpoint || !(run.expectsState || run.reached === 'Checkpoint')) return undefined;
    return {
      reason: 'StateMissing',
      message:
        `Storage holds no snapshot of this job, though it had one at ${lastCheckpoint.url}. Check storage, or set ` +
        'restoreFrom. To start without state, set upgrade.mode to stateless and change restartNonce.',
    };
  }
}
