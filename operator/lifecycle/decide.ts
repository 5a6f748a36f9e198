// The lifecycle of a StreamJob as one pure function, which the Kubernetes driver and `millrace run` both carry out.
// Its actions follow from the status that it returns, so a driver that is killed between any two writes loses nothing.
import { isDeepStrictEqual } from 'node:util';
import type { Spec } from '../schema/spec.ts';
import type { Status } from '../schema/status.ts';
import { autoscale } from './autoscale.ts';
import { beginStop, commandCurrent, followCurrent } from './current-run.ts';
import { followDeletion } from './deletion.ts';
import { handOver } from './handover.ts';
import type { Action, Decision, Observed } from './model.ts';
import { Pass } from './pass.ts';
import { convergeProcesses } from './processes.ts';
import { scheduleSavepoints } from './schedule.ts';
import { summarize } from './summary.ts';

/** Status is written at most this often for the sake of a checkpoint alone. */
const CHECKPOINT_NEWS_MS = 10_000;

/** A process goes before its replacement comes, and a resource is let go only when all else is done. */
const ORDER: Action['kind'][] = ['command', 'delete', 'create', 'release'];

function suspend(pass: Pass): void {
  delete pass.lifecycle.next;
  // A change that found no room beside the running job gets another try on resuming.
  if (pass.lifecycle.rejected?.reason !== 'RolledBack') delete pass.lifecycle.rejected;
  beginStop(pass, { savepoint: 'suspend' });
}

function isOnlyCheckpointNews(before: Status, after: Status): boolean {
  if (!before.lastCheckpoint || !after.lastCheckpoint) return false;
  const ageMs = Date.parse(after.lastCheckpoint.time) - Date.parse(before.lastCheckpoint.time);
  return ageMs < CHECKPOINT_NEWS_MS && isDeepStrictEqual(before, { ...after, lastCheckpoint: before.lastCheckpoint });
}

export function decide(spec: Spec, before: Status, observed: Observed): Decision {
  const pass = new Pass(spec, before, observed);
  let sweepId: string | undefined;
  followCurrent(pass);
  if (observed.deletedAt !== undefined) {
    sweepId = followDeletion(pass, observed.deletedAt);
  } else if (spec.suspend) {
    suspend(pass);
  } else {
    autoscale(pass);
    handOver(pass);
    sweepId = scheduleSavepoints(pass);
  }
  commandCurrent(pass);
  convergeProcesses(pass, sweepId);
  summarize(pass);

  // As it will be read back: without undefined fields.
  const after = JSON.parse(JSON.stringify(pass.status)) as Status;
  const { notices, recheckAt } = pass;
  const actions = pass.actions.sort((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind));
  return { status: isOnlyCheckpointNews(before, after) ? before : after, actions, notices, recheckAt };
}
