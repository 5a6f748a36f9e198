// The in-memory tables are a write-back cache here. An entry is either cached, with its wake times in memory, or only
// on disk, with its wake times there. A snapshot writes the cache back, and then reads one LMDB transaction.
import { getHeapStatistics } from 'node:v8';
import { Decoder } from '../codec/decoder.ts';
import { Encoder } from '../codec/encoder.ts';
import { hashKey, keyBytes } from '../codec/key.ts';
import { type Block, BLOCK_BYTES, sealBlock } from './block.ts';
import { DiskTable, groupPrefix, rowKey, type Rows, timeOfWakeKey, wakeKey } from './disk-table.ts';
import { type Entry, readEntry, type TimeDomain, writeEntry } from './entry.ts';
import type { KeyGroup } from './key-group.ts';
import { type GroupRange, KeyedStore, type Rewrite, type StoreSnapshot } from './keyed-store.ts';

const DOMAINS = ['event', 'processing'] as const;
const NOTHING = Buffer.alloc(0);
/** A barrier writes these back before it moves on, so they bound its pause. */
const MAX_UNWRITTEN = 16_384;
/** LMDB keeps a transaction's pages in a sorted array, which makes a large one slow. */
const TRANSACTION_ENTRIES = 1024;
/** What an entry takes on the heap beside its data, and how much larger data is there than encoded. */
const ENTRY_OVERHEAD_BYTES = 160;
const HEAP_FACTOR = 3;
const WEIGH_EVERY = 64;

type Transaction = ReturnType<Rows['useReadTransaction']>;

const wakeOf = (entry: Entry, domain: TimeDomain): number | undefined =>
  (domain === 'event' ? entry.eventWake : entry.clockWake)?.time;

export class DiskStore extends KeyedStore {
  private readonly disk = new DiskTable();
  private readonly encoder = new Encoder();
  private readonly decoder = new Decoder(NOTHING, this.encoder.table.shapes);
  private readonly cacheBytes: number;
  private cachedCount = 0;
  private averageBytes = 0;
  private nextToEvict = 0;
  private calls = 0;
  private lastOpened: Entry | undefined;
  /** Changed since they were last written, in order, removed ones included. */
  private unwritten: Entry[] = [];
  /** Keys whose removal has yet to reach the disk, by `rowKey`. */
  private readonly removedRows = new Set<string>();
  /** Wake rows of entries that have come into the cache. */
  private readonly staleWakes: [Rows, Buffer][] = [];
  private readonly earliestOnDisk = { event: NaN, processing: NaN };
  private changes: Rows = this.disk.changes[0];
  /** Groups that the next snapshot writes in full, which saves noting their changes. */
  private readonly unsaved = new Set<number>();
  private readonly changedGroups = new Set<number>();
  private restoring = false;
  private endSnapshot: (() => void) | undefined;

  /** `share` is this store's part of the thread's cache. */
  constructor(
    range: GroupRange,
    share: number,
    cacheBytes = Math.min(getHeapStatistics().heap_size_limit / 8, 1 << 28),
  ) {
    super(range);
    this.cacheBytes = cacheBytes * share;
  }

  override open(key: unknown, hash: number): Entry {
    if (this.restoring) this.finishRestore();
    this.makeRoom();
    return (this.lastOpened = super.open(key, hash));
  }

  override remove(entry: Entry): void {
    this.cachedCount--;
    this.unlink(entry);
  }

  load(entry: Entry): void {
    this.unload(entry.key);
    this.link(entry);
    this.cachedCount++;
    this.touch(entry);
    this.lastOpened = entry;
  }

  unload(key: unknown): void {
    this.restoring = true;
    this.makeRoom();
    const hash = hashKey(key);
    const old = this.cached(key, hash) ?? this.fetch(rowKey(hash % this.range.total, key));
    if (!old) return;
    if (old.stamp !== this.generation) this.touch(old);
    this.remove(old);
  }

  private finishRestore(): void {
    this.writeBack();
    this.restoring = false;
  }

  peek(key: unknown): Entry | undefined {
    this.writeBack();
    return this.cached(key) ?? this.read(rowKey(hashKey(key) % this.range.total, key));
  }

  *entries(): Iterable<Entry> {
    this.writeBack();
    for (const row of this.disk.entries.getKeys()) yield this.read(row)!;
  }

  close(): void {
    this.endSnapshot?.();
    this.disk.close();
  }

  override earliestWake(domain: TimeDomain): number {
    const cached = super.earliestWake(domain);
    return cached <= this.earliestOnDisk[domain] || Number.isNaN(this.earliestOnDisk[domain])
      ? cached
      : this.earliestOnDisk[domain];
  }

  override takeDue(domain: TimeDomain, limit: number): Entry | undefined {
    if (this.restoring) this.finishRestore();
    this.makeRoom();
    for (;;) {
      const onDisk = this.earliestOnDisk[domain];
      const entry = super.takeDue(domain, onDisk < limit ? onDisk : limit);
      if (entry !== undefined || !(onDisk <= limit)) return (this.lastOpened = entry);
      this.fetchWaking(domain, limit);
    }
  }

  private fetchWaking(domain: TimeDomain, limit: number): void {
    this.writeBack();
    const most = Math.max(1, Math.min(512, Math.floor(this.capacity() / 4)));
    const keys = [...this.disk.wakes[domain].getKeys({ limit: most + 1 })].map((key) => Buffer.from(key));
    let taken = 0;
    for (; taken < Math.min(most, keys.length) && timeOfWakeKey(keys[taken]) <= limit; taken++) {
      this.fetch(keys[taken].subarray(8));
    }
    this.earliestOnDisk[domain] = taken < keys.length ? timeOfWakeKey(keys[taken]) : NaN;
  }

  protected touch(entry: Entry): void {
    entry.stamp = this.generation;
    this.unwritten.push(entry);
  }

  protected override unlink(entry: Entry): void {
    super.unlink(entry);
    if (entry.stamp === this.generation) this.removedRows.add(this.rowOf(entry).toString('latin1'));
  }

  protected miss(key: unknown, hash: number, group: KeyGroup): Entry {
    const stored = this.fetch(rowKey(group.index, key));
    if (stored) return stored;
    this.cachedCount++;
    return this.create(key, hash, group);
  }

  private rowOf(entry: Entry): Buffer {
    return rowKey(entry.hash % this.range.total, entry.key);
  }

  private read(row: Buffer): Entry | undefined {
    const bytes = this.disk.entries.getBinaryFast(row);
    if (bytes === undefined) return undefined;
    this.decoder.open(bytes);
    this.noteSize(bytes.length);
    return readEntry(this.decoder, hashKey);
  }

  /** Moves an entry that is not cached into the cache. */
  private fetch(row: Buffer): Entry | undefined {
    if (this.removedRows.size > 0 && this.removedRows.has(row.toString('latin1'))) return undefined;
    const entry = this.read(row);
    if (entry === undefined) return undefined;
    for (const domain of DOMAINS) {
      const time = wakeOf(entry, domain);
      if (time !== undefined) this.staleWakes.push([this.disk.wakes[domain], wakeKey(time, row)]);
    }
    this.link(entry);
    this.cachedCount++;
    return entry;
  }

  private noteSize(bytes: number): void {
    this.averageBytes += (bytes - this.averageBytes) / (bytes > this.averageBytes ? 8 : 32);
  }

  private capacity(): number {
    return this.cacheBytes / (ENTRY_OVERHEAD_BYTES + this.averageBytes * HEAP_FACTOR);
  }

  private encode(entry: Entry): Buffer {
    this.encoder.reset();
    writeEntry(this.encoder, entry);
    return this.encoder.written();
  }

  private makeRoom(): void {
    // Weighing a large entry is dear, so it happens the less often.
    if (--this.calls <= 0 && this.lastOpened) {
      const { length } = this.encode(this.lastOpened);
      this.noteSize(length);
      this.calls = Math.max(1, Math.min(WEIGH_EVERY + length / 256, this.capacity() / 8));
    }
    if (this.unwritten.length >= MAX_UNWRITTEN) this.writeBack();
    if (this.cachedCount <= this.capacity()) return;
    this.writeBack();
    const target = this.capacity() * 0.75;
    this.disk.write(() => {
      while (this.cachedCount > target) {
        for (const entry of this.groups[this.nextToEvict++ % this.groups.length].entries()) this.evict(entry);
      }
    });
  }

  private evict(entry: Entry): void {
    this.remove(entry);
    for (const domain of DOMAINS) {
      const time = wakeOf(entry, domain);
      if (time === undefined) continue;
      this.disk.wakes[domain].putSync(wakeKey(time, this.rowOf(entry)), NOTHING);
      if (!(this.earliestOnDisk[domain] <= time)) this.earliestOnDisk[domain] = time;
    }
    // The wake index may hold on to it for a while.
    entry.value = entry.rest = undefined;
  }

  private writeBack(): void {
    if (this.unwritten.length === 0 && this.staleWakes.length === 0) return;
    const { total } = this.range;
    // In order of group, transactions copy different pages. The sort is stable, so a key's changes keep their order.
    const entries = this.unwritten.sort((a, b) => (a.hash % total) - (b.hash % total));
    for (let from = 0; from === 0 || from < entries.length; from += TRANSACTION_ENTRIES) {
      this.disk.write(() => {
        for (const [rows, key] of this.staleWakes.splice(0)) rows.removeSync(key);
        for (const entry of entries.slice(from, from + TRANSACTION_ENTRIES)) this.write(entry);
      });
    }
    this.unwritten = [];
    this.removedRows.clear();
    this.generation++;
  }

  private write(entry: Entry): void {
    const row = this.rowOf(entry);
    const changed = entry.next === entry ? this.disk.entries.removeSync(row) : this.put(row, this.encode(entry));
    if (changed && !this.restoring) this.noteChange(entry, row);
  }

  /** False for an entry that was only read. Looking costs far less than the page that a write copies. */
  private put(row: Buffer, bytes: Buffer): boolean {
    const stored = this.disk.entries.getBinaryFast(row);
    if (stored?.length === bytes.length && bytes.compare(stored, 0, stored.length) === 0) return false;
    this.disk.entries.putSync(row, bytes);
    return true;
  }

  private noteChange(entry: Entry, row: Buffer): void {
    const group = entry.hash % this.range.total;
    this.changedGroups.add(group);
    if (!this.unsaved.has(group)) this.changes.putSync(row, keyBytes(entry.key));
  }

  snapshot(rewrite: Rewrite): StoreSnapshot {
    this.finishRestore();
    const changes = this.changes;
    this.changes = this.disk.changes[changes === this.disk.changes[0] ? 1 : 0];
    const plan = this.groups.flatMap(({ index: group }) => {
      const when = this.unsaved.has(group) ? 'always' : rewrite(group);
      return when === 'always' || this.changedGroups.has(group) ? [{ group, full: when !== 'never' }] : [];
    });
    this.unsaved.clear();
    this.changedGroups.clear();
    this.disk.root.resetReadTxn();
    const transaction = this.disk.root.useReadTransaction();
    const steps = this.steps(plan, changes, transaction);
    this.endSnapshot = () => {
      this.endSnapshot = undefined;
      steps.return(undefined);
      transaction.done();
      changes.clearSync();
    };
    const { generation } = this;
    return {
      steps,
      // No page is reused while it reads, so each write-back makes the file grow.
      isUrgent: () => this.generation !== generation,
      end: (stored) => {
        this.endSnapshot?.();
        if (!stored) for (const { group } of plan) this.unsaved.add(group);
      },
    };
  }

  private *steps(
    plan: { group: number; full: boolean }[],
    changes: Rows,
    transaction: Transaction,
  ): Generator<Block | undefined> {
    const entries = new Encoder(this.encoder.table);
    for (const { group, full } of plan) {
      let replaces = full;
      let removedKeys: unknown[] = [];
      let count = 0;
      const range = { start: groupPrefix(group), end: groupPrefix(group + 1), transaction };
      for (const { key, value } of (full ? this.disk.entries : changes).getRange(range)) {
        const bytes = full ? value : this.disk.entries.get(key, { transaction });
        if (bytes) entries.raw(bytes);
        else removedKeys.push(new Decoder(value).value());
        if (entries.length >= BLOCK_BYTES || removedKeys.length >= 65_536) {
          yield sealBlock(group, replaces, removedKeys, entries);
          replaces = false;
          removedKeys = [];
        } else if (++count % 128 === 0) yield undefined;
      }
      yield sealBlock(group, replaces, removedKeys, entries);
    }
  }
}
