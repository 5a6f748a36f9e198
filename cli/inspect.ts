import { once } from 'node:events';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { JobError } from '../runtime/base/errors.ts';
import { splitsOf } from '../runtime/checkpoints/fallback.ts';
import { type OperatorSnapshot, sizeOf } from '../runtime/checkpoints/format.ts';
import { checkFiles, findSnapshot, type FoundSnapshot, withStore } from '../runtime/checkpoints/locate.ts';
import { readLists, restoreGroups, verifySubtask } from '../runtime/checkpoints/state-reader.ts';
import { keyId, keyOfId } from '../runtime/codec/key.ts';
import { toJson } from '../runtime/codec/show.ts';
import type { SlotLayout } from '../runtime/operators/process/state-slot.ts';
import { printable } from '../runtime/process/terminal.ts';
import type { Entry } from '../runtime/state/entry.ts';
import type { ObjectStore } from '../runtime/storage/object-store.ts';

export interface InspectOptions {
  /** Dumps each key as a line of JSON. */
  keys?: boolean;
  /** An id or a name. */
  operator?: string;
  json?: boolean;
}

async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

/** Says what a snapshot holds, and checks every byte of it. It needs no job and writes nothing. */
export async function inspect(place: string, options: InspectOptions): Promise<void> {
  const found = await findSnapshot({ url: /^\w+:\/\//.test(place) ? place : pathToFileURL(resolve(place)).href });
  const all = found.snapshot.operators;
  const wanted = options.operator;
  const operators = all.filter(({ id, name }) => wanted === undefined || wanted === id || wanted === name);
  if (operators.length === 0 && wanted !== undefined) {
    throw new JobError(`The snapshot has no operator "${wanted}".`, {
      code: 'UnknownOperator',
      fix: `It has ${all.map(({ id }) => id).join(', ')}.`,
    });
  }
  await withStore({ url: found.folderUrl }, async (folder) => {
    await checkFiles(folder, found.snapshot);
    if (options.keys) {
      for (const operator of operators) await dumpKeys(folder, operator);
      return;
    }
    const summary = await summarise(folder, found, operators);
    await print(options.json ? `${toJson(summary)}\n` : printable(asText(summary)));
  });
}

interface Summary {
  url: string;
  id: number;
  time: string;
  job: string;
  maxParallelism: number;
  mode: string;
  operators: {
    id: string;
    name: string;
    state: string | undefined;
    parallelism: number;
    bytes: number;
    splits?: { id: string; position: unknown; watermark: number; ended: boolean }[];
  }[];
}

async function summarise(
  folder: ObjectStore,
  { url, snapshot }: FoundSnapshot,
  wanted: OperatorSnapshot[],
): Promise<Summary> {
  const operators: Summary['operators'] = [];
  for (const operator of wanted) {
    const { id, name, kind, stateKind, subtasks } = operator;
    for (const subtask of subtasks) await verifySubtask(folder, subtask);
    const splits = kind === 'source' ? await splitsOf(folder, operator) : undefined;
    operators.push({
      id,
      name,
      state: stateKind,
      parallelism: subtasks.length,
      bytes: subtasks.reduce((sum, subtask) => sum + sizeOf(subtask), 0),
      splits: splits?.map((split) => ({
        id: split.id,
        position: split.position,
        watermark: split.watermark,
        ended: split.ended,
      })),
    });
  }
  const { id, time, job, maxParallelism, mode } = snapshot;
  return { url, id, time, job: job.name, maxParallelism, mode, operators };
}

function asText({ url, id, time, job, maxParallelism, mode, operators }: Summary): string {
  const lines = [
    url,
    `Snapshot ${id} of "${job}", taken at ${time}: ${mode}, maxParallelism ${maxParallelism}. It is whole.`,
    '',
  ];
  for (const { id, name, state, parallelism, bytes, splits = [] } of operators) {
    const size =
      parallelism === 0
        ? 'no state'
        : `${bytes.toLocaleString('en')} bytes in ${parallelism} subtask${parallelism > 1 ? 's' : ''}`;
    lines.push(`${name} (id ${id}): ${state}, ${size}`);
    for (const split of splits) {
      const where = split.position === undefined ? 'at its start' : `at ${toJson(split.position)}`;
      lines.push(`  split ${split.id}: ${where}${split.ended ? ', ended' : ''}`);
    }
  }
  return `${lines.join('\n')}\n`;
}

/** One key group is in memory at a time. */
async function dumpKeys(folder: ObjectStore, operator: OperatorSnapshot): Promise<void> {
  for (const subtask of operator.subtasks.filter(({ groups }) => groups)) {
    const [lists] = await readLists(folder, [subtask], true);
    const layout = lists.get('@layout')?.[0] as SlotLayout[] | undefined;
    for (const group of Object.keys(subtask.groups!)) {
      const entries = new Map<unknown, Entry>();
      await restoreGroups(folder, subtask, [Number(group)], undefined, {
        lenient: true,
        put: (entry) => void entries.set(keyId(entry.key), entry),
        remove: (key) => void entries.delete(keyId(key)),
      });
      for (const entry of entries.values()) {
        await print(`${toJson({ operator: operator.id, key: entry.key, ...contentsOf(entry, layout) })}\n`);
      }
    }
  }
}

function contentsOf(entry: Entry, layout: SlotLayout[] | undefined): object {
  if (!layout) return { state: entry.rest ? [entry.value, ...entry.rest] : entry.value };
  const state: [string, unknown][] = [];
  const timers: [string, unknown][] = [];
  for (const [index, { name, kind, timed }] of layout.entries()) {
    const held = entry.slot(index);
    if (held === undefined) continue;
    const data = timed ? (held as unknown[])[0] : held;
    if (kind === 'timers') timers.push([name, [data].flat()]);
    else
      state.push([
        name,
        kind === 'map' ? [...(data as Map<unknown, unknown>)].map(([id, value]) => [keyOfId(id), value]) : data,
      ]);
  }
  return { state: Object.fromEntries(state), timers: timers.length > 0 ? Object.fromEntries(timers) : undefined };
}
