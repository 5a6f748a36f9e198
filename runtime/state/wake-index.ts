import { type Entry, type TimeDomain, Wake } from './entry.ts';
import { PREFETCH_ENTRIES, prefetchContents } from './prefetch.ts';

const NEVER = new Wake(NaN);

/**
 * Finds the entries whose wake time has come. Entries that share a time share a bucket, so a million windows that end
 * together cost one place in the heap. An entry that moves or goes is left where it was, and skipped later.
 */
export class WakeIndex {
  /** The earliest time that may have an entry, or NaN, which is due at no watermark. */
  earliest = NaN;
  /** The time at which `takeDue` found its entry. */
  takenAt = NaN;
  private readonly isEvent: boolean;
  private readonly buckets = new Map<number, Wake>();
  private heap: number[] = [];
  /** The bucket of `earliest`, once it has been looked up. */
  private first: Wake | undefined;
  private last = NEVER;
  private held = 0;
  private stale = 0;

  constructor(domain: TimeDomain) {
    this.isEvent = domain === 'event';
  }

  /** Gives what the entry must then hold as its wake. */
  add(entry: Entry, time: number): Wake {
    this.held++;
    if (time !== this.last.time) this.last = this.buckets.get(time) ?? this.addBucket(time);
    this.last.entries!.push(entry);
    return this.last;
  }

  private addBucket(time: number): Wake {
    const wake = new Wake(time);
    wake.entries = [];
    this.buckets.set(time, wake);
    this.pushTime(time);
    return wake;
  }

  /** Says that one entry has moved or gone. Sweeping when half have keeps far-off times from holding memory. */
  forgetOne(): void {
    if (++this.stale < 1024 || this.stale * 2 < this.held) return;
    this.held = this.stale = 0;
    for (const wake of this.buckets.values()) {
      wake.entries = wake.entries!.filter((entry) => this.holds(entry, wake));
      this.held += wake.entries.length;
      if (wake.entries.length === 0) this.buckets.delete(wake.time);
    }
    this.heap = [...this.buckets.keys()].sort((a, b) => a - b);
    this.earliest = this.heap[0] ?? NaN;
    this.last = NEVER;
    this.first = undefined;
  }

  takeDue(limit: number): Entry | undefined {
    while (this.earliest <= limit) {
      const wake = (this.first ??= this.buckets.get(this.earliest)!);
      const entries = wake.entries!;
      const { length } = entries;
      if (length > 0 && length % PREFETCH_ENTRIES === 0) prefetchContents(entries, length - PREFETCH_ENTRIES, length);
      const entry = entries.pop();
      if (entry === undefined) {
        this.buckets.delete(wake.time);
        if (wake === this.last) this.last = NEVER;
        this.popTime();
        continue;
      }
      this.held--;
      if (this.holds(entry, wake)) {
        this.takenAt = wake.time;
        return entry;
      }
      if (this.stale > 0) this.stale--;
    }
    return undefined;
  }

  private holds(entry: Entry, wake: Wake): boolean {
    return (this.isEvent ? entry.eventWake : entry.clockWake) === wake && entry.next !== entry;
  }

  private pushTime(time: number): void {
    const heap = this.heap;
    let at = heap.length;
    for (let parent; at > 0 && heap[(parent = (at - 1) >> 1)] > time; at = parent) heap[at] = heap[parent];
    heap[at] = time;
    if (at === 0) {
      this.earliest = time;
      this.first = undefined;
    }
  }

  private popTime(): void {
    const heap = this.heap;
    const time = heap.pop()!;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1] < heap[child]) child++;
      if (heap[child] >= time) break;
      heap[at] = heap[child];
    }
    if (heap.length > 0) heap[at] = time;
    this.earliest = heap.length > 0 ? heap[0] : NaN;
    this.first = undefined;
  }
}
