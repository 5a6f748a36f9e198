// The five kinds of keyed state, as views of a slot.
import { copyValue } from '../../codec/copy.ts';
import type { ListState } from '../context.ts';
import type { Aggregator } from '../windows/aggregators.ts';
import { MapView } from './map-state.ts';
import type { StateSlot } from './state-slot.ts';
import type { FoldingState, MapState, ValueState } from './types.ts';

export function valueState<T>(slot: StateSlot): ValueState<T> {
  const { scope } = slot;
  // Not at once: the caller may go on changing the object until its handler returns.
  const adopt = (): void => {
    const entry = scope.current();
    const value = slot.read(entry);
    if (value !== undefined) slot.swap(scope.own(value), entry);
  };
  return {
    get: () => slot.read(),
    set(value) {
      if (typeof value !== 'number' && typeof value !== 'string' && value !== slot.read()) scope.adoptions.push(adopt);
      slot.write(value);
    },
    clear: () => slot.write(undefined),
  };
}

export function listState<T>(slot: StateSlot): ListState<T> {
  const { scope } = slot;
  const tidy = (): void => {
    const entry = scope.current();
    if (slot.read(entry)?.length > 0) return slot.stampList(entry);
    slot.write(undefined, entry);
    entry.shrink();
  };
  const get = (): T[] => {
    let items: T[] | undefined = slot.read();
    // The caller may push to it, so even an empty one is stored until the call ends.
    if (items === undefined) slot.write((items = []));
    if (scope.adoptions.at(-1) !== tidy) scope.adoptions.push(tidy);
    return items;
  };
  return {
    get,
    add(value) {
      const items: T[] | undefined = slot.read();
      if (items === undefined) return slot.write([scope.own(value)]);
      items.push(scope.own(value));
      slot.stampList(scope.current());
    },
    set(values) {
      const items = Array.from(values, (value) => scope.own(value));
      slot.write(items.length > 0 ? items : undefined);
    },
    clear: () => slot.write(undefined),
  };
}

export function mapState<K, V>(slot: StateSlot): MapState<K, V> {
  const { scope } = slot;
  return new MapView<K, V>({
    read: () => slot.read(),
    put(id, value) {
      let items: Map<unknown, V> | undefined = slot.read();
      if (items === undefined) slot.write((items = new Map()));
      const map = items;
      if ((typeof value === 'object' || typeof value === 'function') && map.get(id) !== value) {
        scope.adoptions.push(() => map.get(id) === value && map.set(id, scope.own(value)));
      }
      map.set(id, value);
      slot.stampItem(id, true);
    },
    delete(id) {
      const items: Map<unknown, V> | undefined = slot.read();
      if (!items?.delete(id)) return false;
      if (items.size === 0) slot.write(undefined);
      else slot.stampItem(id, false);
      return true;
    },
    clear: () => slot.write(undefined),
  });
}

export function reducingState<T>(slot: StateSlot, reduce: (result: T, value: T) => T): FoldingState<T, T> {
  return {
    add(value) {
      const result = slot.read();
      // `reduce` may change what it is given, while the caller still uses its own.
      const own = copyValue(value, 'state');
      slot.write(result === undefined ? own : reduce(result, own));
    },
    get: () => slot.read(),
    clear: () => slot.write(undefined),
  };
}

export function aggregatingState<In, Acc, Out>(
  slot: StateSlot,
  aggregator: Aggregator<In, Acc, Out>,
): FoldingState<In, Out> {
  return {
    add(value) {
      const acc = slot.read();
      slot.write(aggregator.add(acc === undefined ? aggregator.create() : acc, copyValue(value, 'state')));
    },
    get() {
      const acc = slot.read();
      return acc === undefined ? undefined : aggregator.result(acc);
    },
    clear: () => slot.write(undefined),
  };
}
