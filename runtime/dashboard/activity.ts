// Turns the totals of successive reports into what is happening now.
import type { OperatorReport } from '../process/report.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';

export interface Activity {
  /** Records a second. */
  inRate: number;
  outRate: number;
  /** Shares of time, from 0 to 1. An operator has those of its worst subtask, which is the one that sets the pace. */
  busy: number;
  backpressured: number;
  watermark?: number;
  stateBytes: number;
  lateRecords: number;
}

export interface SubtaskActivity extends Activity {
  totals: SubtaskMetrics;
}

export interface OperatorActivity extends Activity, Omit<OperatorReport, 'subtasks'> {
  subtasks: SubtaskActivity[];
  /** Records a second: what a source emits, or what any other operator receives. */
  rate: number;
}

const SATURATED = 0.8;
const HELD_BACK = 0.2;

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

function subtaskActivity(totals: SubtaskMetrics, previous?: SubtaskActivity): SubtaskActivity {
  // The worker has not reported since: the old rates are better than zero.
  if (previous?.totals.uptimeSeconds === totals.uptimeSeconds) return previous;
  const before = previous && previous.totals.uptimeSeconds < totals.uptimeSeconds ? previous.totals : undefined;
  const seconds = totals.uptimeSeconds - (before?.uptimeSeconds ?? 0);
  const perSecond = (field: 'recordsIn' | 'recordsOut' | 'busySeconds' | 'backpressuredSeconds') =>
    seconds > 0 ? Math.max(0, totals[field] - (before?.[field] ?? 0)) / seconds : 0;
  return {
    totals,
    inRate: perSecond('recordsIn'),
    outRate: perSecond('recordsOut'),
    busy: Math.min(1, perSecond('busySeconds')),
    backpressured: Math.min(1, perSecond('backpressuredSeconds')),
    watermark: totals.watermark ?? undefined,
    stateBytes: totals.stateBytes,
    lateRecords: totals.lateRecords,
  };
}

export function lowestWatermark(all: readonly Activity[]): number | undefined {
  const watermarks = all.flatMap(({ watermark }) => watermark ?? []);
  return watermarks.length > 0 ? Math.min(...watermarks) : undefined;
}

/** `previous` is what this returned for the report before. */
export function activityOf(operators: OperatorReport[], previous: OperatorActivity[] = []): OperatorActivity[] {
  return operators.map((operator) => {
    const before = previous.find(({ id }) => id === operator.id)?.subtasks;
    const earlier = new Map(before?.map((each) => [each.totals.subtask, each]));
    const subtasks = operator.subtasks
      .map((totals) => subtaskActivity(totals, earlier.get(totals.subtask)))
      .sort((a, b) => a.totals.subtask - b.totals.subtask);
    const all = (field: Exclude<keyof Activity, 'watermark'>) => subtasks.map((subtask) => subtask[field]);
    return {
      ...operator,
      subtasks,
      rate: sum(all(operator.inputs.length === 0 ? 'outRate' : 'inRate')),
      inRate: sum(all('inRate')),
      outRate: sum(all('outRate')),
      busy: Math.max(0, ...all('busy')),
      backpressured: Math.max(0, ...all('backpressured')),
      watermark: lowestWatermark(subtasks),
      stateBytes: sum(all('stateBytes')),
      lateRecords: sum(all('lateRecords')),
    };
  });
}

/** Records a second that enter the job, and that reach its ends. */
export function throughputOf(operators: OperatorActivity[]): { read: number; written: number } {
  const feeding = new Set(operators.flatMap(({ inputs }) => inputs.map(({ from }) => from)));
  return {
    read: sum(operators.filter(({ inputs }) => inputs.length === 0).map(({ outRate }) => outRate)),
    written: sum(operators.filter(({ id }) => !feeding.has(id)).map(({ inRate }) => inRate)),
  };
}

/**
 * The chain that sets the job's pace, if one does. Back-pressure spreads upstream, so that is the last chain to hold
 * others back without being held back itself (or whose own sink holds it back); failing that, one that is always busy.
 */
export function bottleneckOf(operators: OperatorActivity[]): number | undefined {
  const byId = new Map(operators.map((operator) => [operator.id, operator]));
  const feedersOf = ({ inputs, chain }: OperatorActivity) =>
    inputs.flatMap(({ from }) => byId.get(from) ?? []).filter((feeder) => feeder.chain !== chain);
  const feedingChains = new Set(operators.flatMap(feedersOf).map(({ chain }) => chain));
  const load = ({ busy, backpressured, chain }: OperatorActivity) =>
    feedingChains.has(chain) ? busy : Math.min(1, busy + backpressured);

  const holdingBack = operators.filter(
    (operator) =>
      load(operator) > Math.max(HELD_BACK, feedingChains.has(operator.chain) ? operator.backpressured : 0) &&
      feedersOf(operator).some(({ backpressured }) => backpressured >= HELD_BACK),
  );
  const suspects = holdingBack.length > 0 ? holdingBack : operators.filter((operator) => load(operator) >= SATURATED);
  return suspects.sort((a, b) => load(b) - load(a))[0]?.chain;
}

/** The subtask that takes far more than an even share of the records, if there is one. */
export function skewOf({ subtasks, inputs }: OperatorActivity): { subtask: number; share: number } | undefined {
  const counts = subtasks.map(({ totals }) => (inputs.length === 0 ? totals.recordsOut : totals.recordsIn));
  const most = Math.max(...counts);
  const share = most / sum(counts);
  const isSkewed = counts.length > 1 && sum(counts) >= 100 && share >= 1.5 / counts.length;
  return isSkewed ? { subtask: subtasks[counts.indexOf(most)].totals.subtask, share } : undefined;
}
