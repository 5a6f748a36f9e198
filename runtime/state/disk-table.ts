// The LMDB file behind the disk backend. It is scratch space: checkpoints alone are durable, so nothing is synced.
import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Database, open, type RootDatabase } from 'lmdb';
import { JobError, messageOf } from '../base/errors.ts';
import { keyBytes } from '../codec/key.ts';
import { ESCAPE } from '../codec/tags.ts';
import type { TimeDomain } from './entry.ts';

/** LMDB limits the size of a key, so a longer one is replaced by its SHA-256. */
const MAX_PLAIN_KEY_BYTES = 256;
const BINARY = { encoding: 'binary', keyEncoding: 'binary' } as const;
/** Each free page is inserted into a sorted array, so with the default of 50,000 a write spends most of its time there. */
const FREE_LIST = { maxFreeSpaceToLoad: 2000, maxFreeSpaceToRetain: 4000 };

export type Rows = Database<Buffer, Buffer>;

export function groupPrefix(group: number): Buffer {
  return Buffer.of(group >> 8, group & 255);
}

export function rowKey(group: number, key: unknown): Buffer {
  let bytes = keyBytes(key);
  if (bytes.length > MAX_PLAIN_KEY_BYTES) bytes = Buffer.of(ESCAPE, ...createHash('sha256').update(bytes).digest());
  const row = Buffer.allocUnsafe(2 + bytes.length);
  row.writeUInt16BE(group);
  row.set(bytes, 2);
  return row;
}

/** Its bytes sort as the times do. */
export function wakeKey(time: number, row: Buffer): Buffer {
  const key = Buffer.allocUnsafe(8 + row.length);
  key.writeDoubleBE(time + 0);
  if (time >= 0) key[0] ^= 128;
  else for (let i = 0; i < 8; i++) key[i] ^= 255;
  key.set(row, 8);
  return key;
}

export function timeOfWakeKey(key: Uint8Array): number {
  const bits = Buffer.from(key.subarray(0, 8));
  if (bits[0] & 128) bits[0] ^= 128;
  else for (let i = 0; i < 8; i++) bits[i] ^= 255;
  return bits.readDoubleBE();
}

export class DiskTable {
  readonly root: RootDatabase;
  /** By `rowKey`. */
  readonly entries: Rows;
  /** By `rowKey`: the encoded key of an entry that changed. Snapshots take turns at the two. */
  readonly changes: [Rows, Rows];
  /** By `wakeKey`. */
  readonly wakes: Record<TimeDomain, Rows>;
  private readonly folder: string;

  constructor() {
    try {
      this.folder = mkdtempSync(join(tmpdir(), 'millrace-state-'));
      this.root = open({
        path: this.folder,
        noSubdir: false,
        noSync: true,
        overlappingSync: false,
        mapSize: 2 ** 38,
        ...FREE_LIST,
      });
    } catch (error) {
      throw diskError(error);
    }
    const rows = (name: string): Rows => this.root.openDB<Buffer, Buffer>({ name, ...BINARY });
    this.entries = rows('entries');
    this.changes = [rows('even'), rows('odd')];
    this.wakes = { event: rows('event'), processing: rows('processing') };
    // Open files outlive their names, so even a killed process leaves nothing behind.
    if (process.platform !== 'win32') this.removeFiles();
  }

  write(changes: () => void): void {
    try {
      this.root.transactionSync(changes);
    } catch (error) {
      throw error instanceof JobError ? error : diskError(error);
    }
  }

  close(): void {
    this.root.close().then(
      () => this.removeFiles(),
      () => {},
    );
  }

  private removeFiles(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}

function diskError(cause: unknown): JobError {
  return new JobError(`The disk backend cannot write in ${tmpdir()}: ${messageOf(cause)}`, {
    code: 'StateDiskFailed',
    fix: 'Free some space there, or set TMPDIR to a larger volume.',
    retryable: true,
    cause,
  });
}
