export type UserMetric =
  | { kind: 'counter' | 'gauge'; name: string; value: number }
  | { kind: 'histogram'; name: string; buckets: number[]; counts: number[]; sum: number };

/** One subtask of one operator. Totals start again at each restart. The operators of a chain share its times. */
export interface SubtaskMetrics {
  operator: string;
  subtask: number;
  recordsIn: number;
  recordsOut: number;
  lateRecords: number;
  /** Left in windows or processing-time timers when the input ended. */
  discardedRecords?: number;
  /** Absent until there is one, and once it is final. */
  watermark?: number;
  busySeconds: number;
  backpressuredSeconds: number;
  /** Since this attempt began: the denominator for the two above. */
  uptimeSeconds: number;
  /** As of the last checkpoint. */
  stateBytes: number;
  /** Sources only, and only if they know. */
  backlog?: number;
  progress?: number;
  user: UserMetric[];
}
