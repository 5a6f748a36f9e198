import type { Environment } from '../../api/index.ts';
import type { Column } from '../expressions/expression.ts';
import { columnsMadeIn, type Relation } from '../planning/relation.ts';
import type { Flow } from './flow.ts';
import type { Operators } from './operators.ts';

/** What building one step of a plan needs from the rest. */
export interface BuildContext {
  env: Environment;
  operators: Operators;
  /** For state that no window or interval bounds. */
  ttl: number | undefined;
  /** For a source that does not say itself when a split is idle. */
  idleAfter: number | undefined;
  /** Gives a flow that has at least those of the `needed` columns which the relation makes. */
  build(node: Relation, needed: Iterable<Column>): Flow;
}

/** The needed columns that come from `input`, and so must be carried through the step above it. */
export const carriedFrom = (input: Relation, needed: Iterable<Column>): Column[] =>
  [...new Set(needed)].filter((column) => columnsMadeIn(input).has(column));
