// A block holds changes to one key group: its shapes, the keys that were removed, then entries up to its end.
import { Decoder } from '../codec/decoder.ts';
import { Encoder } from '../codec/encoder.ts';
import { hashKey } from '../codec/key.ts';
import { type Entry, readEntry } from './entry.ts';

/** A larger group is cut into several blocks, so that none has to be held whole. */
export const BLOCK_BYTES = 4 << 20;

export interface Block {
  group: number;
  /** The group's earlier blocks no longer count. */
  replaces: boolean;
  /** Empty if the block says nothing but that. */
  bytes: Uint8Array;
}

/** Takes what `entries` holds. */
export function sealBlock(group: number, replaces: boolean, removedKeys: unknown[], entries: Encoder): Block {
  if (removedKeys.length === 0 && entries.length === 0) return { group, replaces, bytes: new Uint8Array() };
  const removed = new Encoder(entries.table);
  removed.count(removedKeys.length);
  for (const key of removedKeys) removed.value(key, 0);
  const head = new Encoder(entries.table);
  head.shapes();
  const bytes = Buffer.concat([head.written(), removed.written(), entries.written()]);
  entries.length = 0;
  return { group, replaces, bytes };
}

export interface BlockVisitor {
  remove(key: unknown): void;
  put(entry: Entry): void;
  lenient?: boolean;
}

export function readBlock(bytes: Uint8Array, visitor: BlockVisitor): void {
  const decoder = new Decoder(bytes);
  decoder.lenient = visitor.lenient ?? false;
  decoder.shapes();
  for (let left = decoder.count(); left > 0; left--) visitor.remove(decoder.value());
  while (decoder.at < bytes.length) visitor.put(readEntry(decoder, hashKey));
}
