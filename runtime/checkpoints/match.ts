// Decides which operator gets which stored state. Where that is in any doubt, nothing is restored.
import { JobError } from '../base/errors.ts';
import type { GraphNode, StateIdentity } from '../tasks/graph.ts';
import type { OperatorSnapshot, Snapshot, SubtaskSnapshot } from './format.ts';

const DROP = 'set allowNonRestoredState (--allow-non-restored-state), or start afresh';

const holdsState = (operator: OperatorSnapshot): boolean => operator.subtasks.some((subtask) => subtask.holdsState);
const uidsToUse = (operators: StateIdentity[]): string =>
  operators.map(({ id, name }) => `.uid(${JSON.stringify(id)}) for "${name}"`).join(', ');

/** An id that was worked out from the graph may have passed to another operator if its code is not the same. */
function isInDoubt(old: OperatorSnapshot, node: GraphNode, before: StateIdentity[], now: StateIdentity[]): boolean {
  if (old.hasUid || node.hasUid) return false;
  const pinned = new Set([...before, ...now].filter(({ hasUid }) => hasUid).map(({ id }) => id));
  const rivals = (all: StateIdentity[]): StateIdentity[] =>
    all.filter(({ id, kind }) => kind === old.kind && !pinned.has(id));
  const alike = (all: StateIdentity[], { fingerprint }: StateIdentity): number =>
    rivals(all).filter((each) => each.fingerprint === fingerprint).length;
  const codeOf = ({ fingerprint }: StateIdentity): string => fingerprint.split('-')[0];
  const hasCodeOf = (all: StateIdentity[], other: StateIdentity): boolean =>
    rivals(all).some((each) => codeOf(each) === codeOf(other));
  if (codeOf(old) !== codeOf(node) && (hasCodeOf(now, old) || hasCodeOf(before, node))) return true;
  if (old.fingerprint === node.fingerprint) return alike(before, old) !== alike(now, old);
  return alike(now, old) > 0 || alike(before, node) > 0 || rivals(before).length !== rivals(now).length;
}

/** Gives the old subtasks for each operator, by its index. `url` names the snapshot in an error. */
export function matchState(
  snapshot: Snapshot,
  url: string,
  nodes: GraphNode[],
  allowNonRestored: boolean,
): Record<number, SubtaskSnapshot[]> {
  const stateful = nodes.filter(({ stateKind }) => stateKind !== undefined);
  const matches: Record<number, SubtaskSnapshot[]> = {};
  const ownerless: OperatorSnapshot[] = [];
  const doubtful: OperatorSnapshot[] = [];
  for (const old of snapshot.operators) {
    const node = stateful.find(({ id }) => id === old.id);
    const fits = node?.stateKind === old.stateKind;
    if (node && isInDoubt(old, node, snapshot.operators, stateful)) {
      if (holdsState(old)) doubtful.push(old);
    } else if (node && fits) matches[node.index] = old.subtasks;
    else if (!holdsState(old) || allowNonRestored) continue;
    else if (!node) ownerless.push(old);
    else {
      throw new JobError(
        `Cannot restore ${url}: the state of "${old.name}" (id "${old.id}") is for ${old.stateKind}, but the job now has ${node.stateKind} there.`,
        { code: 'IncompatibleState', fix: `Change the operator back. To drop that state, ${DROP}.` },
      );
    }
  }
  if (doubtful.length > 0) {
    throw new JobError(
      `Cannot restore ${url}: the job has changed, and it is not clear which operator owns which state.`,
      {
        code: 'AmbiguousState',
        fix: `Give each operator the id that it had: ${uidsToUse([...doubtful, ...ownerless])}. Give new operators a uid too.`,
      },
    );
  }
  if (ownerless.length > 0) {
    const names = ownerless.map(({ id, name }) => `"${name}" (id "${id}")`).join(', ');
    throw new JobError(`Cannot restore ${url}: it holds state for ${names}, which no operator of this job owns.`, {
      code: 'UnclaimedState',
      fix: `If the operator is still there, add ${uidsToUse(ownerless)}. To drop the state, ${DROP}.`,
    });
  }
  return matches;
}
