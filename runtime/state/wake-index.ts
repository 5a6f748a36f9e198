import type { Entry, TimeDomain } from './entry.ts';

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
  private readonly buckets = new Map<number, Entry[]>();
  private heap: number[] = [];
  /** The bucket of `earliest` is served from here on. */
  private first: Entry[] | undefined;
  private lastTime = NaN;
  private lastBucket: Entry[] = [];
  private held = 0;
  private stale = 0;

  constructor(domain: TimeDomain) {
    this.isEvent = domain === 'event';
  }

  add(entry: Entry, time: number): void {
    this.held++;
    if (time !== this.lastTime) {
      let bucket = this.buckets.get(time);
      if (bucket === undefined) {
        this.buckets.set(time, (bucket = []));
        this.pushTime(time);
      }
      this.lastTime = time;
      this.lastBucket = bucket;
    }
    this.lastBucket.push(entry);
  }

  /** Says that one entry has moved or gone. Sweeping when half have keeps far-off times from holding memory. */
  forgetOne(): void {
    if (++this.stale < 1024 || this.stale * 2 < this.held) return;
    this.held = this.stale = 0;
    for (const [time, bucket] of this.buckets) {
      const live = bucket.filter((entry) => this.wakesAt(entry, time));
      this.held += live.length;
      if (live.length > 0) this.buckets.set(time, live);
      else this.buckets.delete(time);
    }
    this.heap = [...this.buckets.keys()].sort((a, b) => a - b);
    this.earliest = this.heap[0] ?? NaN;
    this.lastTime = NaN;
    this.first = undefined;
  }

  takeDue(limit: number): Entry | undefined {
    while (this.earliest <= limit) {
      const time = this.earliest;
      const entry = (this.first ??= this.buckets.get(time)!).pop();
      if (entry === undefined) {
        this.buckets.delete(time);
        if (time === this.lastTime) this.lastTime = NaN;
        this.popTime();
        continue;
      }
      this.held--;
      if (this.wakesAt(entry, time)) {
        this.takenAt = time;
        return entry;
      }
      if (this.stale > 0) this.stale--;
    }
    return undefined;
  }

  private wakesAt(entry: Entry, time: number): boolean {
    return (this.isEvent ? entry.eventWake : entry.clockWake) === time && entry.next !== entry;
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
