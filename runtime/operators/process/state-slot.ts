// One named state in the slots of an entry. With a TTL the slot holds a pair: the data, and when it was written. That
// is one time for a value, a list of times for a list, and a Map of times for a map, each in the order of writing.
import type { Entry } from '../../state/entry.ts';
import type { Any, Site } from '../operator.ts';
import { firstAbove } from '../sorted.ts';
import type { KeyScope } from './scope.ts';

export type StateKind = 'value' | 'list' | 'map' | 'reducing' | 'aggregating';

/** Stored with the operator, in the order of the slots. */
export interface SlotLayout {
  name: string;
  kind: StateKind | 'timers';
  version: number;
  timed: boolean;
}

type Timed = [data: Any, writtenAt: Any];

/** Expired state is freed at most this part of its TTL late, so that keys share wake times. */
const SWEEPS_PER_TTL = 8;

export class StateSlot {
  readonly layout: SlotLayout;
  readonly index: number;
  readonly ttl: number | undefined;
  readonly scope: KeyScope;
  private readonly site: Site;

  constructor(site: Site, scope: KeyScope, index: number, layout: SlotLayout, ttl: number | undefined) {
    this.site = site;
    this.scope = scope;
    this.index = index;
    this.layout = layout;
    this.ttl = ttl;
  }

  /** The data that has not expired. */
  read(entry: Entry = this.scope.current()): Any {
    const held = entry.slot(this.index);
    return this.ttl === undefined || held === undefined ? held : this.expire(entry, held as Timed)?.[0];
  }

  /** Replaces the data. All of it counts as written now. */
  write(data: unknown, entry: Entry = this.scope.current()): void {
    if (this.ttl === undefined || data === undefined) return entry.setSlot(this.index, data);
    entry.setSlot(this.index, [data, this.writtenNow(data)]);
    this.expireAfter(entry, this.site.clock.now());
  }

  /** The times that go with `data` if all of it is written now. */
  writtenNow(data: unknown): unknown {
    const now = this.site.clock.now();
    const { kind } = this.layout;
    if (kind === 'list') return (data as unknown[]).map(() => now);
    return kind === 'map' ? new Map([...(data as Map<unknown, unknown>).keys()].map((id) => [id, now])) : now;
  }

  /** Replaces the data by an equal copy. */
  swap(data: unknown, entry: Entry): void {
    if (this.ttl === undefined) entry.setSlot(this.index, data);
    else (entry.slot(this.index) as Timed)[0] = data;
  }

  /** Notes that an item of a map was written or deleted. */
  stampItem(id: unknown, written: boolean): void {
    if (this.ttl === undefined) return;
    const times: Map<unknown, number> = (this.scope.current().slot(this.index) as Timed)[1];
    times.delete(id);
    if (written) times.set(id, this.site.clock.now());
  }

  /** Brings the times of a list in step with it, after it was added to or changed in place. */
  stampList(entry: Entry): void {
    const held = entry.slot(this.index) as Timed | undefined;
    if (this.ttl === undefined || held === undefined) return;
    const [items, times] = held as [unknown[], number[]];
    if (times.length > items.length) times.splice(0, times.length - items.length);
    while (times.length < items.length) times.push(this.site.clock.now());
  }

  /** Frees what has expired, and asks to be woken for the rest. */
  sweep(entry: Entry): void {
    const held = entry.slot(this.index) as Timed | undefined;
    const left = held && this.expire(entry, held);
    if (left) this.expireAfter(entry, this.oldest(left));
  }

  private expireAfter(entry: Entry, writtenAt: number): void {
    this.site.store.wakeBy(entry, 'processing', this.sweepTime(writtenAt));
  }

  /** When a restored entry must be swept, if ever. */
  firstSweep(entry: Entry): number | undefined {
    const held = entry.slot(this.index) as Timed | undefined;
    return this.ttl === undefined || held === undefined ? undefined : this.sweepTime(this.oldest(held));
  }

  private sweepTime(writtenAt: number): number {
    const step = Math.max(1, Math.floor(this.ttl! / SWEEPS_PER_TTL));
    return Math.ceil((writtenAt + this.ttl!) / step) * step;
  }

  private oldest([, writtenAt]: Timed): number {
    if (typeof writtenAt === 'number') return writtenAt;
    return writtenAt.values().next().value ?? this.site.clock.now();
  }

  private expire(entry: Entry, held: Timed): Timed | undefined {
    const limit = this.site.clock.now() - this.ttl!;
    if (this.oldest(held) > limit) return held;
    const [data, writtenAt] = held;
    if (Array.isArray(writtenAt)) {
      this.stampList(entry);
      const expired = firstAbove(writtenAt, 1, limit);
      writtenAt.splice(0, expired);
      data.splice(0, expired);
      if (data.length > 0) return held;
    } else if (writtenAt instanceof Map) {
      for (const [id, time] of writtenAt) {
        if (time > limit) return held;
        writtenAt.delete(id);
        data.delete(id);
      }
    }
    this.write(undefined, entry);
    return undefined;
  }
}
