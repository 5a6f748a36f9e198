// A deleted resource is held only if its spec asks for more than removing the pods, and never past its deadline.
import { toMillis } from '../../runtime/base/duration.ts';
import { DEFAULTS } from '../schema/names.ts';
import type { Spec } from '../schema/spec.ts';
import { beginStop } from './current-run.ts';
import type { Pass } from './pass.ts';
import { runSweep } from './processes.ts';

export const needsFinalizer = ({ deletion }: Spec): boolean =>
  deletion?.savepoint === true || deletion?.state === 'delete';

/** Gives the id of the sweep that is under way. */
export function followDeletion(pass: Pass, deletedAt: number): string | undefined {
  const { lifecycle, observed } = pass;
  const { savepoint, state, timeout } = { ...DEFAULTS.deletion, ...pass.spec.deletion };
  const deadline = deletedAt + toMillis(timeout);
  const release = (): undefined => void pass.actions.push({ kind: 'release' });
  const keepState = (why: string): undefined => {
    pass.warn({ reason: 'StateNotDeleted', message: `The job's state is still in storage. ${why}` });
    return release();
  };

  delete lifecycle.next;
  beginStop(pass, { savepoint: savepoint ? 'final' : undefined, by: deadline });
  const { current } = lifecycle;
  const isLate = pass.isPast(deadline);
  if (current?.state === 'Stopping' && !isLate) return undefined;
  if (state !== 'delete' || !current) return release();
  if (savepoint && !current.savepointUrl) return keepState('No final savepoint could be taken.');

  const id = `${current.id}-state`;
  // While a process of the job lives, it could write to the folder again.
  const isQuiet = observed.processes.every(({ runId }) => runId === id);
  const outcome = isQuiet ? runSweep(pass, id, { kind: 'state', keepSavepoints: savepoint }) : 'running';
  if (typeof outcome === 'object') return keepState(outcome.message);
  if (outcome === 'running') return isLate ? keepState('deletion.timeout has passed.') : id;
  pass.note('StateDeleted', "The job's state was deleted.");
  release();
  return id;
}
