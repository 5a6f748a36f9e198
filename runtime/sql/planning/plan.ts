import { rankExtremeRows } from './extreme-rows.ts';
import { pushFilters } from './push-filters.ts';
import type { BoundQuery } from './relation.ts';
import { type Traits, traitsOf } from './traits.ts';

export type Plan = BoundQuery & { traits: Traits };

/** Throws for what cannot run on a stream. It adds nothing to the job. */
export function planQuery({ relation: bound, fields }: BoundQuery): Plan {
  const relation = rankExtremeRows(pushFilters(bound));
  return { relation, fields, traits: traitsOf(relation) };
}
