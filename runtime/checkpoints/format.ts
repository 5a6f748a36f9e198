// The stored format, which docs/format.md describes. What a release has written must open in every later one.
import { crc32 } from 'node:zlib';
import { JobError } from '../base/errors.ts';
import type { StateIdentity } from '../tasks/graph.ts';

export const FORMAT = 1;

export interface FileRef {
  /** Relative to the job's folder, or to the savepoint. */
  key: string;
  size: number;
}

/** `file` is an index into the subtask's files. */
export type BlockRef = [file: number, offset: number, length: number, crc32: number];

export interface SubtaskSnapshot {
  files: FileRef[];
  /** The operator's lists: in base64 if they are small. */
  lists: string | BlockRef;
  /** The blocks of each key group that has any, oldest first. */
  groups?: Record<string, BlockRef[]>;
  /** False if nothing would be lost with it. */
  holdsState: boolean;
}

export interface OperatorSnapshot extends StateIdentity {
  /** Empty if it keeps nothing at all. */
  subtasks: SubtaskSnapshot[];
}

export interface Snapshot {
  id: number;
  /** ISO 8601. */
  time: string;
  job: { name: string; id: string };
  maxParallelism: number;
  mode: 'exactly-once' | 'at-least-once';
  /** Every operator that can have state. */
  operators: OperatorSnapshot[];
}

export const SAVEPOINT_FILE = 'savepoint.json';

export function filesOf(snapshot: Snapshot): FileRef[] {
  const files = snapshot.operators.flatMap(({ subtasks }) => subtasks.flatMap((subtask) => subtask.files));
  return [...new Map(files.map((file) => [file.key, file])).values()];
}

export function sizeOf({ lists, groups = {} }: SubtaskSnapshot): number {
  const listBytes = typeof lists === 'string' ? Buffer.byteLength(lists, 'base64') : lists[2];
  return Object.values(groups).reduce(
    (sum, blocks) => blocks.reduce((bytes, block) => bytes + block[2], sum),
    listBytes,
  );
}

export function stateKey(epoch: number, checkpointId: number, writer: string): string {
  return `state/${epoch}-${checkpointId}-${writer}`;
}

export function parseStateKey(key: string): { epoch: number; checkpointId: number } | undefined {
  const match = /^state\/(\d+)-(\d+)-/.exec(key);
  return match ? { epoch: Number(match[1]), checkpointId: Number(match[2]) } : undefined;
}

export const DAMAGED = 'DamagedState';

export function damaged(url: string, how: string): JobError {
  return new JobError(`The file ${url} ${how}.`, {
    code: DAMAGED,
    fix: 'Put the file back from a backup, or start from another snapshot with restoreFrom (--restore-from).',
  });
}

const ENVELOPE = /^\{"format":(\d+),"crc32":(\d+),"body":/;

/** JSON whose checksum covers the very bytes of its body. */
export function seal(body: object): Uint8Array {
  const text = JSON.stringify(body);
  return Buffer.from(`{"format":${FORMAT},"crc32":${crc32(text)},"body":${text}}\n`);
}

export function unseal<T>(bytes: Uint8Array, url: string): T {
  const text = Buffer.from(bytes).toString();
  const format = Number(/^\{"format":(\d+)[,}]/.exec(text)?.[1]);
  if (format > FORMAT) {
    throw new JobError(`${url} has format ${format}, and this release reads formats up to ${FORMAT}.`, {
      code: 'NewerFormat',
      fix: 'Run the release of Millrace that wrote it, or a later one.',
    });
  }
  const match = ENVELOPE.exec(text);
  const body = match && text.slice(match[0].length, text.lastIndexOf('}'));
  if (!body || format !== FORMAT || crc32(body) !== Number(match[2])) {
    throw damaged(url, 'is cut short or altered: its checksum does not match');
  }
  return JSON.parse(body) as T;
}
