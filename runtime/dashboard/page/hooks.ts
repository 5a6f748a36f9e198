import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.ts';
import type { CheckpointReport, RunReport } from '../../process/report.ts';
import { activityOf, type OperatorActivity, throughputOf } from '../activity.ts';
import { hasToken, read } from './client.ts';

export interface Checkpoints {
  recent: CheckpointReport[];
  completed: number;
  failed: number;
}

export interface Throughput {
  time: number;
  read: number;
  written: number;
}

export interface JobView {
  report: RunReport;
  operators: OperatorActivity[];
  checkpoints: Checkpoints;
  history: Throughput[];
}

const POLL_MS = 1000;
const HISTORY_MS = 300_000;

/** The job as of a moment ago. While the coordinator does not answer, the last view stays and `isLost` is set. */
export function useJob(): { view?: JobView; isLost: boolean; refresh(): void } {
  const [view, setView] = useState<JobView>();
  const [isLost, setLost] = useState(false);
  const [round, setRound] = useState(0);
  const refresh = () => setRound((count) => count + 1);

  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    const hadToken = hasToken();
    Promise.all([read<RunReport>('job'), read<Checkpoints>('checkpoints')])
      .then(([report, checkpoints]) => {
        if (!isCurrent) return;
        setLost(false);
        setView((before) => nextView(before, report, checkpoints));
      })
      .catch(() => isCurrent && setLost(hadToken === hasToken()))
      .finally(() => isCurrent && (timer = setTimeout(refresh, POLL_MS)));
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [round]);

  return { view, isLost, refresh };
}

function nextView(before: JobView | undefined, report: RunReport, checkpoints: Checkpoints): JobView {
  const time = Date.now();
  const operators = activityOf(report.operators, before?.report.runId === report.runId ? before.operators : []);
  const point = { time, ...(report.phase === 'running' ? throughputOf(operators) : { read: 0, written: 0 }) };
  const kept = before?.history.filter((each) => each.time > time - HISTORY_MS) ?? [];
  return { report, operators, checkpoints, history: [...kept, point] };
}

/** The outcome of the latest thing that the user asked for. */
export function useAction<T>(): { value?: T; error?: string; isBusy?: boolean; run(action: () => Promise<T>): void } {
  const [outcome, setOutcome] = useState<{ value?: T; error?: string; isBusy?: boolean }>({});
  const run = (action: () => Promise<T>) => {
    if (outcome.isBusy) return;
    setOutcome({ value: outcome.value, isBusy: true });
    action().then(
      (value) => setOutcome({ value }),
      (error) => setOutcome({ error: messageOf(error) }),
    );
  };
  return { ...outcome, run };
}

export function useWidth() {
  const ref = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(600);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => setWidth(contentRect.width));
    observer.observe(ref.current!);
    return () => observer.disconnect();
  }, []);
  return { ref, width };
}
