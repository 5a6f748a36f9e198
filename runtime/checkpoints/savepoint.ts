import { inParallel } from '../base/async.ts';
import { JobError } from '../base/errors.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { filesOf, SAVEPOINT_FILE, seal, type Snapshot, unseal } from './format.ts';
import type { FoundSnapshot } from './locate.ts';

export function checkSavepointName(name: string): void {
  if (typeof name === 'string' && /^[A-Za-z0-9][\w.-]{0,254}$/.test(name)) return;
  throw new JobError('The name of the savepoint is not allowed.', {
    code: 'InvalidSavepointName',
    fix: 'Start with a letter or digit, and use up to 255 letters, digits, dots, dashes and underscores.',
  });
}

export async function readSavepoint(folder: ObjectStore, name: string): Promise<FoundSnapshot | undefined> {
  const url = `${folder.url}/savepoints/${name}`;
  const bytes = await folder.get(`savepoints/${name}/${SAVEPOINT_FILE}`);
  return bytes && { url, folderUrl: url, snapshot: unseal(bytes, `${url}/${SAVEPOINT_FILE}`) };
}

/** Copies a checkpoint of the job into a folder of its own. It exists once its one JSON file does, and never changes. */
export async function writeSavepoint(folder: ObjectStore, name: string, snapshot: Snapshot): Promise<FoundSnapshot> {
  const prefix = `savepoints/${name}`;
  await inParallel(filesOf(snapshot), 8, ({ key }) => folder.copy(key, `${prefix}/${key}`));
  const url = `${folder.url}/${prefix}`;
  if (await folder.create(`${prefix}/${SAVEPOINT_FILE}`, seal(snapshot))) return { url, folderUrl: url, snapshot };
  return (await readSavepoint(folder, name))!;
}
