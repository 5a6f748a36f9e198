import { JobError } from '../base/errors.ts';
import { openStore } from '../storage/index.ts';
import type { ObjectStore, StoreOptions } from '../storage/object-store.ts';
import { damaged, filesOf, SAVEPOINT_FILE, type Snapshot, unseal } from './format.ts';
import { type LogStore, logKey, readLogEntry, readLogHead } from './job-log.ts';

export interface FoundSnapshot {
  /** What a user names it by. */
  url: string;
  /** What the keys of its files are relative to. */
  folderUrl: string;
  snapshot: Snapshot;
}

export async function withStore<T>(options: StoreOptions, use: (store: ObjectStore) => Promise<T>): Promise<T> {
  const store = openStore(options);
  try {
    return await use(store);
  } finally {
    store.close();
  }
}

function notFound(url: string): JobError {
  return new JobError(`There is no snapshot at ${url}.`, {
    code: 'SnapshotNotFound',
    fix: `Give a savepoint's folder (it holds ${SAVEPOINT_FILE}), a checkpoint's file under log/, or a job's folder.`,
  });
}

export async function readCheckpoint(folder: LogStore, number: number): Promise<FoundSnapshot> {
  const url = `${folder.url}/${logKey(number)}`;
  const entry = await readLogEntry(folder, number);
  if (entry.kind !== 'checkpoint') throw notFound(url);
  return { url, folderUrl: folder.url, snapshot: entry.snapshot };
}

/** `options.url` names a savepoint, a checkpoint, or a job's folder for its newest checkpoint. */
export async function findSnapshot(options: StoreOptions): Promise<FoundSnapshot> {
  const url = options.url.replace(/\/+$/, '').replace(`/${SAVEPOINT_FILE}`, '');
  const checkpoint = /^(.*)\/log\/(\d{12})\.json$/.exec(url);
  return withStore({ ...options, url: checkpoint?.[1] ?? url }, async (folder) => {
    if (checkpoint) {
      const number = Number(checkpoint[2]);
      if ((await folder.list(logKey(number))).length === 0) throw notFound(url);
      return readCheckpoint(folder, number);
    }
    const bytes = await folder.get(SAVEPOINT_FILE);
    if (bytes) return { url: folder.url, folderUrl: folder.url, snapshot: unseal(bytes, `${url}/${SAVEPOINT_FILE}`) };
    const { entry, damage } = await readLogHead(folder);
    if (damage) throw damage;
    if (entry?.base === undefined) throw notFound(url);
    return typeof entry.base === 'number'
      ? readCheckpoint(folder, entry.base)
      : findSnapshot({ ...options, url: entry.base });
  });
}

/** A quick look, without reading them, at whether all its files are there and of the right size. */
export async function checkFiles(folder: Pick<ObjectStore, 'url' | 'list'>, snapshot: Snapshot): Promise<void> {
  const files = filesOf(snapshot);
  if (files.length === 0) return;
  const sizes = new Map((await folder.list('state/')).map(({ key, size }) => [key, size]));
  for (const { key, size } of files) {
    const found = sizes.get(key);
    if (found === size) continue;
    throw damaged(
      `${folder.url}/${key}`,
      found === undefined ? 'is missing' : `has ${found} bytes, but should have ${size}`,
    );
  }
}
