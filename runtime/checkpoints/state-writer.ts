import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { Block } from '../state/block.ts';
import type { KeyedStore, StoreSnapshot } from '../state/keyed-store.ts';
import type { ObjectStore, Upload } from '../storage/object-store.ts';
import { type BlockRef, type FileRef, sizeOf, stateKey, type SubtaskSnapshot } from './format.ts';

const INLINE_LIST_BYTES = 16 << 10;
const WRITE_BYTES = 1 << 20;
/** To join a few large blocks would save few calls, and double the garbage. */
const MAX_UNJOINED_BLOCKS = 8;
/** Encoding takes turns with the records. One ends at either limit. */
const TURN = { ms: 2, bytes: WRITE_BYTES };
const URGENT_TURN = { ms: 25, bytes: 8 * WRITE_BYTES };
/** A group is rewritten at this many blocks plus its own number modulo that, so that not all are due at once. */
const CHAIN_BLOCKS = 64;
/** A group this small costs less to rewrite than to chain. */
const SMALL_GROUP_BYTES = 1024;
/** A file is let go once less than this share of it is needed. */
const MIN_LIVE_SHARE = 0.25;

interface Stored {
  file: FileRef;
  offset: number;
  length: number;
  crc: number;
}

interface Lists {
  bytes: Uint8Array;
  holdsState: boolean;
}

export interface PendingState {
  /** `fail` hears of a state that cannot be encoded, which no later checkpoint could mend. */
  write(lists: Lists, fail: (error: unknown) => void): Promise<{ snapshot: SubtaskSnapshot; writtenBytes: number }>;
  /** Does nothing once it is written. */
  cancel(): void;
}

/** One new state file. It is created only if something is added. */
class StateFile {
  readonly ref: FileRef;
  private readonly folder: ObjectStore;
  private readonly signal: AbortSignal;
  private upload: Upload | undefined;
  private unwritten: Uint8Array[] = [];
  private written = 0;

  constructor(folder: ObjectStore, key: string, signal: AbortSignal) {
    this.ref = { key, size: 0 };
    this.folder = folder;
    this.signal = signal;
  }

  add(bytes: Uint8Array): Stored {
    const stored = { file: this.ref, offset: this.ref.size, length: bytes.length, crc: crc32(bytes) };
    this.unwritten.push(bytes);
    this.ref.size += bytes.length;
    return stored;
  }

  get unwrittenBytes(): number {
    return this.ref.size - this.written;
  }

  async flush(): Promise<void> {
    if (this.unwritten.length === 0) return;
    const pieces = this.unwritten.length > MAX_UNJOINED_BLOCKS ? [Buffer.concat(this.unwritten)] : this.unwritten;
    this.unwritten = [];
    this.written = this.ref.size;
    this.upload ??= this.folder.upload(this.ref.key, { signal: this.signal });
    for (const bytes of pieces) await this.upload.write(bytes);
  }

  async finish(): Promise<void> {
    await this.flush();
    await this.upload?.finish();
  }

  async abort(): Promise<void> {
    await this.upload?.abort();
  }
}

/** Writes the checkpoints of one subtask: what has changed, and whole groups where their chains have grown long. */
export class StateWriter {
  /** As of the last checkpoint. */
  sizeBytes = 0;
  private readonly folder: ObjectStore;
  private readonly epoch: number;
  private readonly name: string;
  private chains = new Map<number, Stored[]>();
  private readonly unstored = new Set<number>();

  constructor(folder: ObjectStore, epoch: number, name: string) {
    this.folder = folder;
    this.epoch = epoch;
    this.name = name;
  }

  /** Goes on from the restored blocks of these groups. */
  inherit({ files, groups = {} }: SubtaskSnapshot, inherited: number[]): void {
    for (const group of inherited) {
      this.chains.set(
        group,
        groups[group].map(([file, offset, length, crc]) => ({ file: files[file], offset, length, crc })),
      );
    }
  }

  /** For restored groups whose blocks are elsewhere or out of date. */
  mustRewrite(groups: number[]): void {
    for (const group of groups) this.unstored.add(group);
  }

  /** Fixes what the keyed state is at this moment. The one before must be written or cancelled. */
  begin(checkpointId: number, store: KeyedStore | undefined): PendingState {
    const compacted = this.groupsToCompact();
    let keyed = store?.snapshot((group) => {
      const size = this.chains.get(group)?.reduce((sum, { length }) => sum + length, 0) ?? 0;
      return compacted.has(group) ? 'always' : size < SMALL_GROUP_BYTES ? 'if-changed' : 'never';
    });
    const cancelled = new AbortController();
    const end = (stored: boolean): void => {
      keyed?.end(stored);
      keyed = undefined;
    };
    return {
      cancel: () => {
        cancelled.abort();
        end(false);
      },
      write: async (lists, fail) => {
        const { signal } = cancelled;
        const file = new StateFile(this.folder, stateKey(this.epoch, checkpointId, this.name), signal);
        try {
          signal.throwIfAborted();
          const chains = keyed ? await this.writeGroups(keyed, file, signal, fail) : this.chains;
          const inline = lists.bytes.length <= INLINE_LIST_BYTES;
          const listRef = inline ? Buffer.from(lists.bytes).toString('base64') : file.add(lists.bytes);
          await file.finish();
          signal.throwIfAborted();
          end(true);
          this.chains = chains;
          this.unstored.clear();
          const snapshot = describe(listRef, chains, lists.holdsState);
          this.sizeBytes = sizeOf(snapshot);
          return { snapshot, writtenBytes: file.ref.size };
        } catch (error) {
          await file.abort();
          throw error;
        }
      },
    };
  }

  private groupsToCompact(): Set<number> {
    const liveBytes = new Map<string, number>();
    for (const { file, length } of [...this.chains.values()].flat()) {
      liveBytes.set(file.key, (liveBytes.get(file.key) ?? 0) + length);
    }
    const groups = new Set(this.unstored);
    for (const [group, chain] of this.chains) {
      const base = chain.filter(({ file }) => file.key === chain[0].file.key);
      const bytesOf = (blocks: Stored[]): number => blocks.reduce((sum, { length }) => sum + length, 0);
      const tooLong = chain.length - base.length >= CHAIN_BLOCKS + (group % CHAIN_BLOCKS);
      const mostlyChanges = bytesOf(chain) > (2 + (group % 8) / 8) * bytesOf(base);
      const { file } = chain[0];
      const pinsFile =
        file.size > WRITE_BYTES && liveBytes.get(file.key)! < file.size * MIN_LIVE_SHARE * this.shareOf(file);
      if (tooLong || mostlyChanges || pinsFile) groups.add(group);
    }
    return groups;
  }

  /** After a rescale several subtasks need parts of one file, and none of them knows how much. */
  private shareOf(file: FileRef): number {
    return file.key.startsWith(`state/${this.epoch}-`) ? 1 : 1 / 8;
  }

  private async writeGroups(
    { steps, isUrgent }: StoreSnapshot,
    file: StateFile,
    signal: AbortSignal,
    fail: (error: unknown) => void,
  ): Promise<Map<number, Stored[]>> {
    const chains = new Map(this.chains);
    const nextStep = (): IteratorResult<Block | undefined> => {
      try {
        return steps.next();
      } catch (error) {
        fail(error);
        throw error;
      }
    };
    for (let turn = TURN, began = performance.now(); ;) {
      const { done, value: block } = nextStep();
      if (done) return chains;
      if (block) {
        const chain = block.replaces ? [] : (chains.get(block.group) ?? []);
        if (block.bytes.length > 0) chains.set(block.group, [...chain, file.add(block.bytes)]);
        else if (block.replaces) chains.delete(block.group);
      }
      if (file.unwrittenBytes < turn.bytes && performance.now() - began < turn.ms) continue;
      await (file.unwrittenBytes >= WRITE_BYTES ? file.flush() : nextTurn());
      signal.throwIfAborted();
      turn = isUrgent?.() ? URGENT_TURN : TURN;
      began = performance.now();
    }
  }
}

function describe(lists: string | Stored, chains: Map<number, Stored[]>, listsHoldState: boolean): SubtaskSnapshot {
  const files: FileRef[] = [];
  const indexes = new Map<string, number>();
  const refTo = ({ file, offset, length, crc }: Stored): BlockRef => {
    if (!indexes.has(file.key)) indexes.set(file.key, files.push(file) - 1);
    return [indexes.get(file.key)!, offset, length, crc];
  };
  const groups = Object.fromEntries([...chains].map(([group, chain]) => [group, chain.map(refTo)]));
  return {
    files,
    lists: typeof lists === 'string' ? lists : refTo(lists),
    groups: chains.size > 0 ? groups : undefined,
    holdsState: listsHoldState || chains.size > 0,
  };
}
