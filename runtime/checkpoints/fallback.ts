import { JobError } from '../base/errors.ts';
import { toJson } from '../codec/show.ts';
import type { SavedSplit } from '../operators/source/split.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { DAMAGED, type OperatorSnapshot } from './format.ts';
import { type FoundSnapshot, readCheckpoint } from './locate.ts';
import { readLists, verifySubtask } from './state-reader.ts';

const POSITIONS_SHOWN = 6;

export async function splitsOf(folder: ObjectStore, { subtasks }: OperatorSnapshot): Promise<SavedSplit[]> {
  return (await readLists(folder, subtasks, true)).flatMap(
    (lists) => (lists.get('@splits') ?? []).flat() as SavedSplit[],
  );
}

async function describePositions(folder: ObjectStore, { snapshot }: FoundSnapshot): Promise<string> {
  const positions: string[] = [];
  for (const source of snapshot.operators.filter(({ kind }) => kind === 'source')) {
    for (const { id, position, ended } of await splitsOf(folder, source)) {
      if (!ended)
        positions.push(
          `split "${id}" of "${source.name}" from ${position === undefined ? 'its start' : toJson(position)}`,
        );
    }
  }
  const more = positions.length > POSITIONS_SHOWN ? `, and ${positions.length - POSITIONS_SHOWN} more` : '';
  return positions.length > 0 ? ` (${positions.slice(0, POSITIONS_SHOWN).join(', ')}${more})` : '';
}

/** Adds to the message of a damaged checkpoint which of the `retained` ones is whole, and what going back to it costs. */
export async function withFallback(message: string, folder: ObjectStore, retained: number[]): Promise<JobError> {
  const refuse = (fix: string): JobError => new JobError(message, { code: DAMAGED, fix });
  for (const number of retained.toReversed()) {
    try {
      const found = await readCheckpoint(folder, number);
      for (const { subtasks } of found.snapshot.operators)
        for (const each of subtasks) await verifySubtask(folder, each);
      const { id, time } = found.snapshot;
      return refuse(
        `Checkpoint ${id} of ${time} is whole. To go back to it, set restoreFrom (--restore-from) to ${found.url}. ` +
          `The job would then read again all input after it${await describePositions(folder, found)}, ` +
          'and repeat the output that was committed since.',
      );
    } catch {
      // An older one may be whole.
    }
  }
  return refuse(
    'No older checkpoint is whole. Put the file back from a backup, or restore a savepoint with restoreFrom (--restore-from), which repeats the output since that savepoint.',
  );
}
