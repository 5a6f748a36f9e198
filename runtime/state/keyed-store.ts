import { JobError } from '../base/errors.ts';
import { copyValue } from '../codec/copy.ts';
import { hashKey } from '../codec/key.ts';
import type { Block } from './block.ts';
import { Entry, type TimeDomain } from './entry.ts';
import { KeyGroup } from './key-group.ts';
import { PREFETCH_ENTRIES, prefetchContents } from './prefetch.ts';
import { WakeIndex } from './wake-index.ts';

/** About what half a megabyte of a core's own cache holds. */
const CACHED_ENTRIES = 4096;

export interface GroupRange {
  first: number;
  end: number;
  /** The job's `maxParallelism`. */
  total: number;
}

/** When a snapshot must write a group in full rather than its changes. */
export type Rewrite = (group: number) => 'always' | 'if-changed' | 'never';

/** The state as it was at one moment, read while records go on changing it. */
export interface StoreSnapshot {
  /** Each step is a short piece of work, and may give a block. Groups come in order. */
  readonly steps: Iterator<Block | undefined>;
  /** Whether it has become so costly to keep open that it should go before the records. */
  isUrgent?(): boolean;
  /** If it was not `stored`, its changes go into the next one. Call it once, before the next begins. */
  end(stored: boolean): void;
}

/**
 * The keyed state of one subtask. An entry that has been handed out counts as changed, since its objects can be
 * changed in place. It may be used until the next one is asked for.
 */
export abstract class KeyedStore {
  readonly range: GroupRange;
  protected readonly groups: KeyGroup[] = [];
  protected readonly eventWakes: WakeIndex = new WakeIndex('event');
  protected readonly clockWakes: WakeIndex = new WakeIndex('processing');
  /** Rises at each snapshot. */
  protected generation = 1;
  private readonly ahead: (Entry | undefined)[] = new Array(PREFETCH_ENTRIES).fill(undefined);

  constructor(range: GroupRange) {
    this.range = range;
    for (let index = range.first; index < range.end; index++) this.groups.push(new KeyGroup(index));
  }

  abstract snapshot(rewrite: Rewrite): StoreSnapshot;
  /** These two restore, and change nothing as far as the next snapshot goes. */
  abstract load(entry: Entry): void;
  abstract unload(key: unknown): void;
  /** For a look from outside: it does not count as a change. */
  abstract peek(key: unknown): Entry | undefined;
  /** To be read at once, and not changed. */
  abstract entries(): Iterable<Entry>;
  abstract close(): void;
  /** Called when an entry is first handed out in a generation. */
  protected abstract touch(entry: Entry, group: KeyGroup): void;
  /** Called for a key that `group` lacks. */
  protected abstract miss(key: unknown, hash: number, group: KeyGroup): Entry;

  /** The key's entry, empty if it is new. */
  open(key: unknown, hash: number): Entry {
    const group = this.groupOf(hash);
    const entry = group.find(key, hash) ?? this.miss(key, hash, group);
    if (entry.stamp !== this.generation) this.touch(entry, group);
    return entry;
  }

  /** Whether its entries are too many for the processor's cache. */
  get isLarge(): boolean {
    return this.groups[0].size * this.groups.length > CACHED_ENTRIES;
  }

  /** Brings the entries of the first `count` hashes into the processor's cache. */
  prefetch(hashes: Int32Array, count: number): void {
    const { groups, range, ahead } = this;
    for (let i = 0; i < count; i++) ahead[i] = groups[(hashes[i] % range.total) - range.first]?.firstIn(hashes[i]);
    for (let i = 0; i < count; i++) if (ahead[i]?.hash !== hashes[i]) ahead[i] = ahead[i]?.next;
    prefetchContents(ahead, 0, count);
    ahead.fill(undefined, 0, count);
  }

  remove(entry: Entry): void {
    this.unlink(entry);
  }

  /** Asks for the entry back by `time`. An earlier request stands, so the caller must ask again when woken early. */
  wakeBy(entry: Entry, domain: TimeDomain, time: number): void {
    const isEvent = domain === 'event';
    const current = isEvent ? entry.eventWake : entry.clockWake;
    if (current !== undefined && current.time <= time) return;
    const index = this.wakes(domain);
    if (isEvent) entry.eventWake = index.add(entry, time);
    else entry.clockWake = index.add(entry, time);
    if (current !== undefined) index.forgetOne();
  }

  /** Nothing wakes before this. NaN if nothing waits. */
  earliestWake(domain: TimeDomain): number {
    return this.wakes(domain).earliest;
  }

  /** The entry with the earliest wake time up to `limit`, which is then cleared and given by `wokenAt`. */
  takeDue(domain: TimeDomain, limit: number): Entry | undefined {
    const entry = this.wakes(domain).takeDue(limit);
    if (entry === undefined) return undefined;
    if (entry.stamp !== this.generation) this.touch(entry, this.groupOf(entry.hash));
    if (domain === 'event') entry.eventWake = undefined;
    else entry.clockWake = undefined;
    return entry;
  }

  wokenAt(domain: TimeDomain): number {
    return this.wakes(domain).takenAt;
  }

  protected wakes(domain: TimeDomain): WakeIndex {
    return domain === 'event' ? this.eventWakes : this.clockWakes;
  }

  protected groupOf(hash: number): KeyGroup {
    const group = this.groups[(hash % this.range.total) - this.range.first];
    if (group !== undefined) return group;
    throw new JobError('The key of a record changed on its way to this operator.', {
      code: 'InvalidKey',
      fix: 'The function given to keyBy must depend on the record alone: no clock, counter or random number.',
    });
  }

  protected create(key: unknown, hash: number, group: KeyGroup): Entry {
    const entry = new Entry(typeof key === 'object' ? copyValue(key) : key === 0 ? 0 : key, hash);
    group.add(entry);
    return entry;
  }

  protected link(entry: Entry): void {
    this.groupOf(entry.hash).add(entry);
    if (entry.eventWake !== undefined) entry.eventWake = this.eventWakes.add(entry, entry.eventWake.time);
    if (entry.clockWake !== undefined) entry.clockWake = this.clockWakes.add(entry, entry.clockWake.time);
  }

  protected unlink(entry: Entry): void {
    this.groupOf(entry.hash).remove(entry);
    if (entry.eventWake !== undefined) this.eventWakes.forgetOne();
    if (entry.clockWake !== undefined) this.clockWakes.forgetOne();
  }

  protected cached(key: unknown, hash: number = hashKey(key)): Entry | undefined {
    return this.groupOf(hash).find(key, hash);
  }
}
