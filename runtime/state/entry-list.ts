import type { Entry } from './entry.ts';

/** A list that keeps its room when cleared. Large lists that are dropped at each snapshot bring on full collections. */
export class EntryList {
  length = 0;
  /** Undefined from `length` on. */
  readonly items: (Entry | undefined)[] = [];
  private peak = 0;

  push(entry: Entry): void {
    this.items[this.length++] = entry;
  }

  clear(): void {
    this.peak = Math.max(this.peak, this.length);
    this.items.fill(undefined, 0, this.length);
    this.length = 0;
  }

  /** Clears it, and gives up its room if little of that was needed since the last time. */
  reset(): void {
    this.clear();
    if (this.peak * 8 < this.items.length) this.items.length = 0;
    this.peak = 0;
  }
}

/** The entries of a key group that were handed out between two snapshots, removed ones included. */
export class Changes extends EntryList {
  /** The list is incomplete, and the group must be written in full. */
  overflowed = false;
  hasRemovals = false;

  override clear(): void {
    super.clear();
    this.overflowed = this.hasRemovals = false;
  }

  overflow(): void {
    this.clear();
    this.overflowed = true;
  }
}
