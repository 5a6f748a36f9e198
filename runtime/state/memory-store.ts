// A snapshot only swaps lists of changed entries. They are encoded later in short steps, or just before they change.
import { Encoder } from '../codec/encoder.ts';
import { ShapeTable } from '../codec/shapes.ts';
import { type Block, BLOCK_BYTES, sealBlock } from './block.ts';
import { type Entry, writeEntry } from './entry.ts';
import { Changes, EntryList } from './entry-list.ts';
import type { KeyGroup } from './key-group.ts';
import { KeyedStore, type Rewrite, type StoreSnapshot } from './keyed-store.ts';
import { prefetchContents } from './prefetch.ts';
import { SpareBuffers } from './spare-buffers.ts';

const STEP_ENTRIES = 128;

/** A group that the running snapshot has yet to finish. */
interface OwedGroup {
  /** Undefined for all of them. */
  changed: Changes | undefined;
  table: ShapeTable;
  encoder: Encoder | undefined;
}

export class MemoryStore extends KeyedStore {
  private owed: (OwedGroup | undefined)[] = this.groups.map(() => undefined);
  /** For each group, the list that it filled before the last barrier, and fills again after the next. */
  private readonly earlierChanges: Changes[] = this.groups.map(() => new Changes());
  private readonly wholeGroup = new EntryList();
  private readonly buffers = new SpareBuffers();

  load(entry: Entry): void {
    const old = this.cached(entry.key, entry.hash);
    if (old) this.unlink(old);
    this.link(entry);
  }

  unload(key: unknown): void {
    const old = this.cached(key);
    if (old) this.unlink(old);
  }

  peek(key: unknown): Entry | undefined {
    return this.cached(key);
  }

  *entries(): Iterable<Entry> {
    for (const group of this.groups) yield* group.entries();
  }

  close(): void {}

  override remove(entry: Entry): void {
    super.remove(entry);
    this.groupOf(entry.hash).changes.hasRemovals = true;
  }

  protected miss(key: unknown, hash: number, group: KeyGroup): Entry {
    const entry = this.create(key, hash, group);
    this.noteChange(entry, group);
    return entry;
  }

  protected touch(entry: Entry, group: KeyGroup): void {
    const owed = this.owed[group.index - this.range.first];
    if (owed !== undefined) this.save(entry, owed);
    this.noteChange(entry, group);
  }

  private noteChange(entry: Entry, group: KeyGroup): void {
    entry.stamp = this.generation;
    const { changes } = group;
    if (changes.overflowed) return;
    changes.push(entry);
    // The list also holds removed entries, so it must not outgrow the group.
    if (changes.length > group.size * 0.75 + 16) changes.overflow();
  }

  /** Encodes the entry if the running snapshot needs it and does not have it yet. */
  private save(entry: Entry, owed: OwedGroup): void {
    const saved = -this.generation;
    const { stamp } = entry;
    if (owed.changed === undefined ? stamp === saved || stamp === this.generation : stamp !== this.generation - 1)
      return;
    writeEntry(this.encoderOf(owed), entry);
    entry.stamp = saved;
  }

  private encoderOf(owed: OwedGroup): Encoder {
    return (owed.encoder ??= new Encoder(owed.table, this.buffers.take()));
  }

  snapshot(rewrite: Rewrite): StoreSnapshot {
    const table = new ShapeTable();
    this.generation++;
    this.owed = this.groups.map((group, at) => {
      const { changes } = group;
      const when = rewrite(group.index);
      group.changes = this.earlierChanges[at];
      this.earlierChanges[at] = changes;
      if (changes.length === 0 && !changes.overflowed && when !== 'always') return undefined;
      return { changed: when === 'never' && !changes.overflowed ? changes : undefined, table, encoder: undefined };
    });
    const included = this.groups.filter((_, at) => this.owed[at]);
    return {
      steps: this.steps(included),
      end: (stored) => {
        this.owed.fill(undefined);
        for (const list of [...this.earlierChanges, this.wholeGroup]) list.reset();
        this.buffers.trim();
        if (!stored) for (const group of included) group.changes.overflow();
      },
    };
  }

  private *steps(groups: KeyGroup[]): Generator<Block | undefined> {
    for (const group of groups) {
      const at = group.index - this.range.first;
      const owed = this.owed[at]!;
      const encoder = this.encoderOf(owed);
      const entries = owed.changed ?? this.wholeGroup;
      let replaces = owed.changed === undefined;
      let removedKeys = owed.changed?.hasRemovals ? this.removedKeys(owed.changed) : [];
      let usedBytes = 0;
      if (replaces) group.listInto(entries);
      for (let next = 0; next < entries.length;) {
        next = this.saveSome(entries, next, owed);
        usedBytes = Math.max(usedBytes, encoder.length);
        if (encoder.length < BLOCK_BYTES) {
          yield undefined;
          continue;
        }
        yield sealBlock(group.index, replaces, removedKeys, encoder);
        replaces = false;
        removedKeys = [];
      }
      this.owed[at] = undefined;
      entries.clear();
      const block = sealBlock(group.index, replaces, removedKeys, encoder);
      this.buffers.give(encoder.bytes, usedBytes);
      yield block;
    }
  }

  private removedKeys({ items }: Changes): unknown[] {
    // One that went after the barrier has a newer stamp.
    const removed = items.filter((entry) => entry && entry.next === entry && entry.stamp === this.generation - 1);
    return removed.map((entry) => entry!.key);
  }

  private saveSome({ items, length }: EntryList, next: number, owed: OwedGroup): number {
    const encoder = this.encoderOf(owed);
    const end = Math.min(length, next + STEP_ENTRIES);
    const enoughBytes = encoder.length + (64 << 10);
    prefetchContents(items, next, end);
    for (; next < end && encoder.length < enoughBytes; next++) {
      const entry = items[next]!;
      if (entry.next !== entry) this.save(entry, owed);
    }
    return next;
  }
}
