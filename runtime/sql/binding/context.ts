import type { BoundQuery } from '../planning/relation.ts';
import type { Hint, Name, Query } from '../syntax/ast.ts';
import type { Settings } from './expressions.ts';
import type { Scope } from './scope.ts';

/** What a part of a query needs from the whole. Each call gives columns of its own, even for the same table. */
export interface QueryContext extends Settings {
  bindQuery(query: Query, outer: Scope | undefined): BoundQuery;
  bindName(name: Name, hints: readonly Hint[]): BoundQuery;
}
