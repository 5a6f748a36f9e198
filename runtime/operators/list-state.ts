import { copyValue } from '../codec/copy.ts';
import type { OperatorLists } from '../state/operator-state.ts';
import type { ListState, OperatorState } from './context.ts';

/** The lists that a user's operator or sink may keep. */
export function operatorStateOf(lists: OperatorLists): OperatorState {
  const byName = new Map<string, ListState<never>>();
  return {
    list<T>(name: string, { redistribute = 'split' }: { redistribute?: 'split' | 'union' } = {}): ListState<T> {
      const known = byName.get(name);
      if (known) return known;
      let items: T[] = [];
      items = lists.claim<T>(`list:${name}`, redistribute, () => items);
      const state: ListState<T> = {
        get: () => items,
        add: (value) => void items.push(copyValue(value, 'state')),
        set: (values) => void (items = [...values]),
        clear: () => void (items = []),
      };
      byName.set(name, state as ListState<never>);
      return state;
    },
  };
}
