// With much state, a lookup is mostly waiting for memory: for the bucket, the entry, the key and the value in turn. A
// short loop over many entries lets the processor wait for all of them at once (bench/nexmark, `state`).
import type { Entry } from './entry.ts';

export const PREFETCH_ENTRIES = 64;

/** Keeps the reads from being optimised away. */
const sink = { seen: 0 };

export function prefetchContents(entries: (Entry | undefined)[], from: number, to: number): void {
  let seen = 0;
  for (let i = from; i < to; i++) seen += entries[i]?.stamp === 0 ? 1 : 0;
  for (let i = from; i < to; i++) {
    const entry = entries[i];
    if (entry === undefined) continue;
    const { key, value } = entry;
    if (typeof key === 'string') seen++;
    if (Array.isArray(value) && value.length > 0 && typeof value[0] === 'object') seen++;
  }
  sink.seen = seen;
}
