import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { decodeValue } from '../codec/decoder.ts';
import { type BlockVisitor, readBlock } from '../state/block.ts';
import type { SavedLists } from '../state/operator-state.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { type BlockRef, damaged, type FileRef, parseStateKey, type SubtaskSnapshot } from './format.ts';

/** Neighbouring blocks are fetched together, up to this. */
const RANGE_BYTES = 4 << 20;
const RANGES_AHEAD = 4;

async function fetchBlocks(
  folder: ObjectStore,
  file: FileRef,
  blocks: BlockRef[],
  signal?: AbortSignal,
): Promise<Uint8Array[]> {
  const offset = blocks[0][1];
  const length = blocks.at(-1)![1] + blocks.at(-1)![2] - offset;
  const bytes = await folder.get(file.key, { offset, length, signal });
  const url = `${folder.url}/${file.key}`;
  if (!bytes) throw damaged(url, 'is missing');
  if (bytes.length < length) throw damaged(url, `is cut short: it should have ${file.size} bytes`);
  return blocks.map(([, at, size, crc]) => {
    const block = bytes.subarray(at - offset, at - offset + size);
    if (crc32(block) !== crc) throw damaged(url, `is altered: the checksum of the block at byte ${at} does not match`);
    return block;
  });
}

/** The checked bytes of those blocks, with the blocks of any one group in order. Nothing else is fetched. */
async function* readBlocks(
  folder: ObjectStore,
  files: FileRef[],
  blocks: BlockRef[],
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const ages = files.map(({ key }) => parseStateKey(key)!);
  const byAge = ([a, offsetA]: BlockRef, [b, offsetB]: BlockRef): number =>
    ages[a].epoch - ages[b].epoch || ages[a].checkpointId - ages[b].checkpointId || a - b || offsetA - offsetB;
  const ranges: BlockRef[][] = [];
  for (const block of blocks.toSorted(byAge)) {
    const range = ranges.at(-1);
    const last = range?.at(-1);
    const follows = last?.[0] === block[0] && last[1] + last[2] === block[1];
    if (follows && block[1] + block[2] - range![0][1] <= RANGE_BYTES) range!.push(block);
    else ranges.push([block]);
  }
  const fetches: Promise<Uint8Array[]>[] = [];
  for (let next = 0; next < ranges.length || fetches.length > 0;) {
    for (; next < ranges.length && fetches.length < RANGES_AHEAD; next++) {
      const fetch = fetchBlocks(folder, files[ranges[next][0][0]], ranges[next], signal);
      // It is awaited in its turn.
      fetch.catch(() => {});
      fetches.push(fetch);
    }
    yield* await fetches.shift()!;
  }
}

export async function restoreGroups(
  folder: ObjectStore,
  { files, groups = {} }: SubtaskSnapshot,
  wanted: number[],
  signal: AbortSignal | undefined,
  visitor: BlockVisitor,
): Promise<void> {
  for await (const block of readBlocks(
    folder,
    files,
    wanted.flatMap((group) => groups[group]),
    signal,
  )) {
    signal?.throwIfAborted();
    readBlock(block, visitor);
    if (block.length > 1 << 16) await nextTurn();
  }
}

export function readLists(folder: ObjectStore, subtasks: SubtaskSnapshot[], lenient = false): Promise<SavedLists[]> {
  const read = async ({ files, lists }: SubtaskSnapshot): Promise<SavedLists> => {
    const bytes =
      typeof lists === 'string'
        ? Buffer.from(lists, 'base64')
        : (await fetchBlocks(folder, files[lists[0]], [lists]))[0];
    return decodeValue(bytes, lenient) as SavedLists;
  };
  return Promise.all(subtasks.map(read));
}

/** Reads every byte that the subtask needs, and throws at the first that is wrong. */
export async function verifySubtask(
  folder: ObjectStore,
  { files, lists, groups = {} }: SubtaskSnapshot,
): Promise<void> {
  const blocks = [...Object.values(groups).flat(), ...(typeof lists === 'string' ? [] : [lists])];
  for await (const block of readBlocks(folder, files, blocks)) void block;
}
