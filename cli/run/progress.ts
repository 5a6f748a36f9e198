import { activityOf, lowestWatermark, type OperatorActivity, throughputOf } from '../../runtime/dashboard/activity.ts';
import { formatCount, formatDuration, formatEventTime, formatShare } from '../../runtime/dashboard/format.ts';
import type { RunReport } from '../../runtime/process/report.ts';

const BAR_WIDTH = 16;

/** Undefined unless every source knows where it ends. */
function shareRead(operators: OperatorActivity[]): number | undefined {
  const bySource = operators
    .filter(({ inputs }) => inputs.length === 0)
    .map(({ subtasks }) => subtasks.flatMap(({ totals }) => totals.progress ?? []));
  if (bySource.length === 0 || bySource.some((shares) => shares.length === 0)) return undefined;
  const shares = bySource.flat();
  return Math.min(1, shares.reduce((total, share) => total + share) / shares.length);
}

function progressLine({ phase, lastCheckpoint }: RunReport, operators: OperatorActivity[], now: number): string {
  if (phase !== 'running') return ['finished', 'stopped', 'failed'].includes(phase) ? '' : `${phase}…`;
  const share = shareRead(operators);
  const watermark = lowestWatermark(operators);
  const age = lastCheckpoint && formatDuration(Math.max(0, now - Date.parse(lastCheckpoint.time)));
  const parts = [
    share !== undefined && `${'█'.repeat(share * BAR_WIDTH).padEnd(BAR_WIDTH, '░')} ${formatShare(share)}`,
    `${formatCount(throughputOf(operators).read)} records/s`,
    lastCheckpoint ? `checkpoint ${lastCheckpoint.id}, ${age} ago` : 'no checkpoint yet',
    watermark !== undefined && `watermark ${formatEventTime(watermark)}`,
  ];
  return parts.filter(Boolean).join(' · ');
}

/** Gives the line for each report in turn. */
export function followProgress(): (report: RunReport) => string {
  let operators: OperatorActivity[] = [];
  return (report) => {
    operators = activityOf(report.operators, operators);
    return progressLine(report, operators, Date.now());
  };
}
