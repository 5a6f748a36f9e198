// A snapshot only swaps lists of changed entries. They are encoded later in short steps, or just before they change.
import { Encoder } from '../codec/encoder.ts';
import { ShapeTable } from '../codec/shapes.ts';
import { type Block, BLOCK_BYTES, sealBlock } from './block.ts';
import { type Entry, writeEntry } from './entry.ts';
import type { KeyGroup } from './key-group.ts';
import { KeyedStore, type Rewrite, type StoreSnapshot } from './keyed-store.ts';
import { prefetchContents } from './prefetch.ts';

const STEP_ENTRIES = 128;

/** A group that the running snapshot has yet to finish. */
interface OwedGroup {
  /** Undefined for all of them. */
  changed: Entry[] | undefined;
  encoder: Encoder;
}

export class MemoryStore extends KeyedStore {
  private owed: (OwedGroup | undefined)[] = this.groups.map(() => undefined);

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
    // The list also holds removed entries, so it must not outgrow the group.
    if (group.changed !== undefined && group.changed.push(entry) > group.size * 0.75 + 16) group.changed = undefined;
  }

  /** Encodes the entry if the running snapshot needs it and does not have it yet. */
  private save(entry: Entry, owed: OwedGroup): void {
    const saved = -this.generation;
    const { stamp } = entry;
    if (owed.changed === undefined ? stamp === saved || stamp === this.generation : stamp !== this.generation - 1)
      return;
    writeEntry(owed.encoder, entry);
    entry.stamp = saved;
  }

  snapshot(rewrite: Rewrite): StoreSnapshot {
    const table = new ShapeTable();
    this.generation++;
    this.owed = this.groups.map((group) => {
      const { changed } = group;
      const when = rewrite(group.index);
      group.changed = [];
      if (changed?.length === 0 && when !== 'always') return undefined;
      return { changed: when === 'never' ? changed : undefined, encoder: new Encoder(table) };
    });
    const included = this.groups.filter((_, at) => this.owed[at]);
    return {
      steps: this.steps(included),
      end: (stored) => {
        this.owed.fill(undefined);
        if (!stored) for (const group of included) group.changed = undefined;
      },
    };
  }

  private *steps(groups: KeyGroup[]): Generator<Block | undefined> {
    for (const group of groups) {
      const at = group.index - this.range.first;
      const owed = this.owed[at]!;
      const entries = owed.changed ?? group.entries();
      let replaces = owed.changed === undefined;
      // One that went after the barrier has a newer stamp.
      const isRemoval = (entry: Entry): boolean => entry.next === entry && entry.stamp === this.generation - 1;
      let removedKeys = replaces ? [] : entries.filter(isRemoval).map((entry) => entry.key);
      for (let next = 0; next < entries.length;) {
        next = this.saveSome(entries, next, owed);
        if (owed.encoder.length < BLOCK_BYTES) {
          yield undefined;
          continue;
        }
        yield sealBlock(group.index, replaces, removedKeys, owed.encoder);
        replaces = false;
        removedKeys = [];
      }
      this.owed[at] = undefined;
      yield sealBlock(group.index, replaces, removedKeys, owed.encoder);
    }
  }

  private saveSome(entries: Entry[], next: number, owed: OwedGroup): number {
    const end = Math.min(entries.length, next + STEP_ENTRIES);
    const enoughBytes = owed.encoder.length + (64 << 10);
    prefetchContents(entries, next, end);
    for (; next < end && owed.encoder.length < enoughBytes; next++) {
      const entry = entries[next];
      if (entry.next !== entry) this.save(entry, owed);
    }
    return next;
  }
}
