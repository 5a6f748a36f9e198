import { sameKey } from '../codec/key.ts';
import type { Entry } from './entry.ts';
import { Changes } from './entry-list.ts';

const FIRST_BITS = 3;

/**
 * The entries of one key group. It is its own hash table because the key's hash is already known, keys compare by
 * value, and a Map of a million keys costs several times as much (bench/nexmark, `state`).
 */
export class KeyGroup {
  readonly index: number;
  size = 0;
  /** Since the last snapshot began. Only the memory backend fills it. */
  changes: Changes = new Changes();
  private buckets: (Entry | undefined)[] = new Array(1 << FIRST_BITS).fill(undefined);
  private shift = 32 - FIRST_BITS;

  constructor(index: number) {
    this.index = index;
  }

  private bucketOf(hash: number): number {
    return Math.imul(hash, 0x9e3779b1) >>> this.shift;
  }

  firstIn(hash: number): Entry | undefined {
    return this.buckets[this.bucketOf(hash)];
  }

  find(key: unknown, hash: number): Entry | undefined {
    let entry = this.firstIn(hash);
    while (entry !== undefined && !(entry.hash === hash && (entry.key === key || sameKey(entry.key, key)))) {
      entry = entry.next;
    }
    return entry;
  }

  add(entry: Entry): void {
    if (++this.size * 4 > this.buckets.length * 3) this.resize(1);
    this.link(entry);
  }

  remove(entry: Entry): void {
    const bucket = this.bucketOf(entry.hash);
    let before = this.buckets[bucket]!;
    if (before === entry) this.buckets[bucket] = entry.next;
    else {
      while (before.next !== entry) before = before.next!;
      before.next = entry.next;
    }
    entry.next = entry;
    if (--this.size * 32 < this.buckets.length && this.buckets.length > 256) this.resize(-2);
  }

  entries(): Entry[] {
    const all: Entry[] = [];
    this.listInto(all);
    return all;
  }

  listInto(list: { push(entry: Entry): unknown }): void {
    for (const first of this.buckets) for (let entry = first; entry; entry = entry.next) list.push(entry);
  }

  private link(entry: Entry): void {
    const bucket = this.bucketOf(entry.hash);
    entry.next = this.buckets[bucket];
    this.buckets[bucket] = entry;
  }

  private resize(bits: number): void {
    const old = this.buckets;
    this.shift -= bits;
    this.buckets = new Array(2 ** (32 - this.shift)).fill(undefined);
    for (let entry of old) {
      while (entry !== undefined) {
        const next = entry.next;
        this.link(entry);
        entry = next;
      }
    }
  }
}
