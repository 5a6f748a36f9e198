import { familyOf, type MetricFamily, type Series, subtaskFamilies } from '../../process/metric-series.ts';
import type { CheckpointReport } from '../../process/report.ts';
import type { RunControl } from '../control.ts';

interface JobFigures {
  restarts: number;
  cleanupFailures: number;
  last?: CheckpointReport;
}

const CHECKPOINTS: Series<{ result: string; count: number }> = {
  name: 'millrace_checkpoints_total',
  type: 'counter',
  help: 'Checkpoints by result: completed or failed.',
  read: ({ count }) => count,
};

const JOB_SERIES: Series<JobFigures>[] = [
  {
    name: 'millrace_checkpoint_duration_seconds',
    type: 'gauge',
    help: 'How long the last completed checkpoint took.',
    read: ({ last }) => last && last.durationMs / 1000,
  },
  {
    name: 'millrace_checkpoint_size_bytes',
    type: 'gauge',
    help: 'All that the last completed checkpoint holds.',
    read: ({ last }) => last?.sizeBytes,
  },
  {
    name: 'millrace_restarts_total',
    type: 'counter',
    help: 'Restarts after a failure.',
    read: ({ restarts }) => restarts,
  },
  {
    name: 'millrace_cleanup_failures_total',
    type: 'counter',
    help: 'Attempts to delete old checkpoints that the store refused.',
    read: ({ cleanupFailures }) => cleanupFailures,
  },
];

export function jobFamilies(control: RunControl, withSubtasks: boolean): MetricFamily[] {
  const { name: streamjob, restarts, operators } = control.report();
  const { recent, completed, failed, cleanupFailures = 0 } = control.checkpoints();
  const figures = { restarts, cleanupFailures, last: recent.findLast(({ result }) => result === 'completed') };
  const results = Object.entries({ completed, failed }).map(([result, count]) => ({ result, count }));
  const subtasks = operators.flatMap(({ name, subtasks }) => subtasks.map((each) => ({ ...each, operator: name })));
  return [
    familyOf(CHECKPOINTS, results, ({ result }) => ({ streamjob, result })),
    ...JOB_SERIES.map((series) => familyOf(series, [figures], () => ({ streamjob }))),
    ...subtaskFamilies(streamjob, withSubtasks ? subtasks : []),
  ];
}
