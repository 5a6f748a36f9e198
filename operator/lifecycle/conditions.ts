import type { Condition } from '../schema/status.ts';
import type { Problem } from './model.ts';
import { iso } from './pass.ts';

export interface Verdict extends Problem {
  holds: Condition['type'];
}

/** Exactly one of the three is true. Ready always carries the message, since `kubectl get` shows that one. */
export function conditionsOf(
  { holds, reason, message }: Verdict,
  before: Condition[] | undefined,
  { generation, now }: { generation: number; now: number },
): Condition[] {
  return (['Ready', 'Reconciling', 'Stalled'] as const).map((type) => {
    const status = type === holds ? 'True' : 'False';
    const unchanged = before?.find((condition) => condition.type === type && condition.status === status);
    return {
      type,
      status,
      reason,
      message: type === holds || type === 'Ready' ? message : '',
      observedGeneration: generation,
      lastTransitionTime: unchanged?.lastTransitionTime ?? iso(now),
    };
  });
}
