// Deletes from a job's folder. It runs in a pod of the job, because the operator has no access to any job's storage.
import type { ObjectStore, StoreOptions } from '../runtime/storage/index.ts';
import type { Sweep } from './lifecycle/model.ts';
import { SCHEDULED_PREFIX } from './lifecycle/schedule.ts';

export const SWEEP_VARIABLE = 'MILLRACE_SWEEP';

export interface SweepOrder {
  storage: StoreOptions;
  /** `<namespace>/<name>` */
  folder: string;
  sweep: Sweep;
}

const SAVEPOINT_FILE = 'savepoint.json';
const SCHEDULED_NAME = new RegExp(`^${SCHEDULED_PREFIX}\\d{8}T\\d{9}Z$`);

async function expiredSavepoints(
  store: ObjectStore,
  folder: string,
  retain: number,
  spare: string[],
): Promise<string[]> {
  const prefix = `${folder}/savepoints/`;
  const keys = (await store.list(prefix + SCHEDULED_PREFIX)).map(({ key }) => key);
  const byName = Map.groupBy(keys, (key) => key.slice(prefix.length).split('/')[0]);
  const names = [...byName.keys()].filter((name) => SCHEDULED_NAME.test(name)).sort();
  // One whose copy was cut short must not take the place of a good one, and a later one may still be being written.
  const complete = names.filter((name) => byName.get(name)!.includes(`${prefix}${name}/${SAVEPOINT_FILE}`));
  const oldestKept = complete.slice(-retain)[0] ?? '';
  const isSpared = (name: string): boolean => spare.some((url) => `${url}/`.includes(`/${prefix}${name}/`));
  return names.filter((name) => name < oldestKept && !isSpared(name)).flatMap((name) => byName.get(name)!);
}

/** Gives the number of objects that it deleted. */
export async function sweepStore(store: ObjectStore, { folder, sweep }: Omit<SweepOrder, 'storage'>): Promise<number> {
  if (sweep.kind === 'scheduled') {
    const keys = await expiredSavepoints(store, folder, sweep.retain, sweep.spare);
    await store.delete(keys);
    return keys.length;
  }
  const isDoomed = (key: string): boolean => !sweep.keepSavepoints || !key.startsWith(`${folder}/savepoints/`);
  const keys = (await store.list(`${folder}/`)).map(({ key }) => key).filter(isDoomed);
  await store.delete(keys);
  await store.discardUploads(`${folder}/`, isDoomed);
  return keys.length;
}
