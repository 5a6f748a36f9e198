// The metric names are public. Tasks count in plain fields; series are made from those only when someone scrapes.
import type { SubtaskMetrics, UserMetric } from '../tasks/subtask-metrics.ts';

type Labels = Record<string, string | number>;

export interface MetricFamily {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  values: { labels: Labels; value: number; metricName?: string }[];
}

/** How to read one series from a `Subject`. Undefined leaves it out. */
export interface Series<Subject> extends Omit<MetricFamily, 'values'> {
  read(subject: Subject): number | undefined;
}

const SUBTASK_SERIES: Series<SubtaskMetrics>[] = [
  {
    name: 'millrace_records_in_total',
    type: 'counter',
    help: 'Records that the subtask has received.',
    read: (subtask) => subtask.recordsIn,
  },
  {
    name: 'millrace_records_out_total',
    type: 'counter',
    help: 'Records that the subtask has emitted.',
    read: (subtask) => subtask.recordsOut,
  },
  {
    name: 'millrace_late_records_total',
    type: 'counter',
    help: 'Records that came after their window had closed.',
    read: (subtask) => subtask.lateRecords,
  },
  {
    name: 'millrace_discarded_records_total',
    type: 'counter',
    help: 'Records left in count or processing-time windows, and processing-time timers, when the input ended.',
    read: (subtask) => subtask.discardedRecords,
  },
  {
    name: 'millrace_watermark_timestamp_seconds',
    type: 'gauge',
    help: 'The watermark, in seconds since 1970.',
    read: ({ watermark }) => (Number.isFinite(watermark) ? watermark! / 1000 : undefined),
  },
  {
    name: 'millrace_busy_seconds_total',
    type: 'counter',
    help: 'Time spent working. The operators of a chain share it.',
    read: (subtask) => subtask.busySeconds,
  },
  {
    name: 'millrace_backpressured_seconds_total',
    type: 'counter',
    help: 'Time spent waiting for room downstream. The operators of a chain share it.',
    read: (subtask) => subtask.backpressuredSeconds,
  },
  {
    name: 'millrace_state_bytes',
    type: 'gauge',
    help: 'The size of the state at the last checkpoint.',
    read: (subtask) => subtask.stateBytes,
  },
  {
    name: 'millrace_source_backlog_records',
    type: 'gauge',
    help: 'Records that a source knows to be unread.',
    read: (subtask) => subtask.backlog,
  },
];

export function familyOf<Subject>(
  { read, ...family }: Series<Subject>,
  subjects: readonly Subject[],
  labelsOf: (subject: Subject) => Labels,
): MetricFamily {
  const values = subjects.flatMap((subject) => {
    const value = read(subject);
    return value === undefined ? [] : { labels: labelsOf(subject), value };
  });
  return { ...family, values };
}

export function subtaskFamilies(streamjob: string, subtasks: readonly SubtaskMetrics[]): MetricFamily[] {
  const labelsOf = ({ operator, subtask }: SubtaskMetrics) => ({ streamjob, operator, subtask });
  const user = new Map<string, MetricFamily>();
  for (const subtask of subtasks) {
    for (const metric of subtask.user) {
      const name = `millrace_user_${metric.name}`;
      if (!user.has(name)) user.set(name, { name, type: metric.kind, help: 'Defined by the job.', values: [] });
      const family = user.get(name)!;
      // A name with two types would make Prometheus refuse the whole scrape.
      if (family.type === metric.kind) family.values.push(...userValues(name, metric, labelsOf(subtask)));
    }
  }
  return [...SUBTASK_SERIES.map((series) => familyOf(series, subtasks, labelsOf)), ...user.values()];
}

function userValues(name: string, metric: UserMetric, labels: Labels): MetricFamily['values'] {
  if (metric.kind !== 'histogram') return [{ labels, value: metric.value }];
  let total = 0;
  const buckets = [...metric.buckets, '+Inf'].map((le, index) => ({
    metricName: `${name}_bucket`,
    labels: { ...labels, le },
    value: (total += metric.counts[index] ?? 0),
  }));
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: metric.sum },
    { metricName: `${name}_count`, labels, value: total },
  ];
}

/** Prometheus's text format. */
export async function renderMetrics(families: MetricFamily[]): Promise<{ contentType: string; text: string }> {
  const { Registry } = await import('prom-client');
  const registry = new Registry();
  for (const family of families) {
    // A registry asks a metric only for its name and `get()`.
    if (family.values.length > 0) registry.registerMetric({ name: family.name, get: async () => family } as never);
  }
  return { contentType: registry.contentType, text: await registry.metrics() };
}
