import { keyId, keyOfId } from '../../codec/key.ts';
import type { MapState } from './types.ts';

/** The Map of a state, by `keyId`, and how to change it. */
export interface MapHolder<V> {
  read(): Map<unknown, V> | undefined;
  put(id: unknown, value: V): void;
  delete(id: unknown): boolean;
  clear(): void;
}

export class MapView<K, V> implements MapState<K, V> {
  private readonly holder: MapHolder<V>;

  constructor(holder: MapHolder<V>) {
    this.holder = holder;
  }

  get size(): number {
    return this.holder.read()?.size ?? 0;
  }

  get(key: K): V | undefined {
    return this.holder.read()?.get(keyId(key));
  }

  has(key: K): boolean {
    return this.holder.read()?.has(keyId(key)) ?? false;
  }

  set(key: K, value: V): this {
    this.holder.put(keyId(key), value);
    return this;
  }

  delete(key: K): boolean {
    return this.holder.delete(keyId(key));
  }

  clear(): void {
    this.holder.clear();
  }

  *keys(): IterableIterator<K> {
    for (const id of this.holder.read()?.keys() ?? []) yield keyOfId(id) as K;
  }

  values(): IterableIterator<V> {
    return (this.holder.read() ?? []).values();
  }

  *entries(): IterableIterator<[K, V]> {
    for (const [id, value] of this.holder.read() ?? []) yield [keyOfId(id) as K, value];
  }

  forEach(visit: (value: V, key: K) => void): void {
    for (const [key, value] of this.entries()) visit(value, key);
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }
}
