export type Partitioning = 'forward' | 'hash' | 'rebalance' | 'rescale' | 'shuffle' | 'global' | 'broadcast' | 'custom';

/** An operator as plain data, for `millrace plan`, the dashboard and the check against a snapshot. */
export interface OperatorPlan {
  /** Unique in the job. State is matched by it. */
  id: string;
  /** Unique in the job too: the `operator` label of its metrics. */
  name: string;
  kind: string;
  parallelism: number;
  /** Operators with the same number run as one task. */
  chain: number;
  inputs: { from: string; partitioning: Partitioning; sideOutput?: string; feedback?: boolean }[];
}
