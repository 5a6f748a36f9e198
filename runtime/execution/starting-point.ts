// Works out, from storage alone, what a run starts from. Missing or damaged state is an error, never an empty start.
import { randomBytes } from 'node:crypto';
import { JobError } from '../base/errors.ts';
import { withFallback } from '../checkpoints/fallback.ts';
import { DAMAGED } from '../checkpoints/format.ts';
import { hasCode, type JobStanding, type LogHead } from '../checkpoints/job-log.ts';
import { checkFiles, findSnapshot, type FoundSnapshot, readCheckpoint, withStore } from '../checkpoints/locate.ts';
import { matchState } from '../checkpoints/match.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { Graph } from '../tasks/graph.ts';
import type { RestorePlan } from '../tasks/slot-protocol.ts';
import type { RunSettings } from './types.ts';

const DEFAULT_MAX_PARALLELISM = 120;
const REMEMBERED_REQUESTS = 100;

export interface StartingPoint {
  maxParallelism: number;
  from?: FoundSnapshot;
  restore?: RestorePlan;
}

const newJobId = (): string => randomBytes(8).toString('hex');

/** What this run's claim will say. */
export async function standingFor(
  head: LogHead,
  settings: RunSettings,
  folder: ObjectStore,
  owner: string,
): Promise<JobStanding> {
  const { runId, restoreFrom, freshOnce } = settings;
  const { entry, damage } = head;
  const { jobId = newJobId(), base, retained = [], garbage = [], applied = [] } = entry ?? {};
  const standing: JobStanding = { runId, owner, jobId, base, retained, garbage, applied };
  const requests = [restoreFrom && `restore:${restoreFrom.once}`, freshOnce && `fresh:${freshOnce}`];
  const [restores, startsFresh] = requests.map((request) => request !== undefined && !applied.includes(request));
  standing.applied = [...new Set([...applied, ...requests.filter((each) => each !== undefined)])].slice(
    -REMEMBERED_REQUESTS,
  );
  if (restores) {
    const { url, snapshot } = await findSnapshot({ ...settings.storage, url: restoreFrom!.url });
    // Another job's savepoint starts a copy, with its own epochs. Its sinks must not be taken for the original's.
    return { ...standing, base: url, jobId: snapshot.job.id === jobId ? jobId : newJobId() };
  }
  const startsOver = !damage && settings.startOverIfFinished && entry?.kind === 'finished' && entry.runId !== runId;
  if (startsFresh || startsOver) return { ...standing, base: undefined, jobId: newJobId() };
  if (damage) throw await withFallback(damage.message, folder, retained);
  return standing;
}

async function readBase(
  { base, retained }: JobStanding,
  settings: RunSettings,
  folder: ObjectStore,
): Promise<FoundSnapshot> {
  if (typeof base === 'string') {
    const found = await findSnapshot({ ...settings.storage, url: base });
    await withStore({ ...settings.storage, url: found.folderUrl }, (store) => checkFiles(store, found.snapshot));
    return found;
  }
  try {
    const found = await readCheckpoint(folder, base!);
    await checkFiles(folder, found.snapshot);
    return found;
  } catch (error) {
    throw hasCode(error, DAMAGED) ? await withFallback(error.message, folder, retained) : error;
  }
}

/** Checks the snapshot against the job. It writes nothing. */
export async function startingPoint(
  standing: JobStanding,
  settings: RunSettings,
  folder: ObjectStore,
  graph: Graph,
): Promise<StartingPoint> {
  const from = standing.base === undefined ? undefined : await readBase(standing, settings, folder);
  const stored = from?.snapshot.maxParallelism;
  const maxParallelism = settings.maxParallelism ?? stored ?? DEFAULT_MAX_PARALLELISM;
  if (from && stored !== maxParallelism) {
    throw new JobError(
      `Cannot restore ${from.url}: it has maxParallelism ${stored}, but the job asks for ${maxParallelism}.`,
      {
        code: 'MaxParallelismChanged',
        fix: `Set maxParallelism to ${stored}, or leave it out. It can change only with a start without state.`,
      },
    );
  }
  if (graph.slots > maxParallelism) {
    throw new JobError(`The parallelism is ${graph.slots}, which is above maxParallelism, ${maxParallelism}.`, {
      code: 'ParallelismTooHigh',
      fix: from ? 'Lower the parallelism: stored state fixes maxParallelism.' : 'Lower the one or raise the other.',
    });
  }
  if (!from) return { maxParallelism };
  const operators = matchState(from.snapshot, from.url, graph.nodes, settings.allowNonRestoredState);
  return { maxParallelism, from, restore: { url: from.folderUrl, own: typeof standing.base === 'number', operators } };
}
