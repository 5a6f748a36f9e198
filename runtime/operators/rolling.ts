import type { Entry } from '../state/entry.ts';
import { type EntryHandler, KeyedOperator } from './keyed.ts';
import type { Any, Site } from './operator.ts';
import { refusePromise } from './user-function.ts';

/** Folds each record into its key's result, and emits that. */
export class RollingOperator extends KeyedOperator {
  private readonly reduce: (result: Any, value: Any) => unknown;
  private readonly queryName: string | undefined;

  constructor(site: Site, reduce: (result: Any, value: Any) => unknown, queryName?: string) {
    super(site);
    this.reduce = reduce;
    this.queryName = queryName;
  }

  protected handler(): EntryHandler {
    const { reduce, store } = this;
    const { push } = this.site.out;
    return (value, entry) => {
      const result = entry.value === undefined ? value : reduce(entry.value, value);
      if (result instanceof Promise) refusePromise(result);
      entry.value = result;
      if (result === undefined) store.remove(entry);
      push(result);
    };
  }

  protected wake(): void {}

  override queryable(name: string): ((entry: Entry) => unknown) | undefined {
    return name === this.queryName ? (entry) => entry.value : undefined;
  }
}
