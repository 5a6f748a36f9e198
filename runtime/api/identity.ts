// Names and ids. An operator without a uid gets an id from the sources and keyed operators before it, so that adding
// or removing a stateless step changes none. Stored state is matched by these: the recipe must never change.
import { createHash } from 'node:crypto';
import type { StateIdentity } from '../tasks/graph.ts';
import { type Draft, invalidJob } from './draft.ts';

const digest = (parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 8);
const isLandmark = (draft: Draft): boolean => draft.keyed === true || draft.kind === 'source';
const codeOf = (draft: Draft): string[] => [draft.name, ...draft.code].map((part) => String(part).replace(/\s+/g, ''));
const upstreamOf = (draft: Draft) => draft.inputs.map((outflows) => outflows.filter(({ feedback }) => !feedback));

function unique(wanted: string, taken: Set<string>): string {
  let name = wanted;
  for (let copy = 2; taken.has(name); copy++) name = `${wanted}-${copy}`;
  taken.add(name);
  return name;
}

export function identify(drafts: Draft[]): Map<Draft, StateIdentity> {
  const ids = new Set<string>();
  for (const draft of drafts.filter(({ uid }) => uid !== undefined)) {
    if (ids.has(draft.uid!))
      throw invalidJob(`Two operators have the uid "${draft.uid}".`, 'Give each its own.', draft);
    ids.add(draft.uid!);
  }
  const names = new Set<string>();
  const identities = new Map<Draft, StateIdentity>();
  /** For each operator, as seen from after it: the nearest landmarks, and the code of the steps since. */
  const lineage = new Map<Draft, { landmarks: string[]; steps: string }>();
  for (const draft of drafts) {
    const { kind, label = kind, uid, stateKind } = draft;
    const inputs = upstreamOf(draft).filter((outflows) => outflows.length > 0);
    const landmarks = [
      ...new Set(inputs.flatMap((outflows) => outflows.flatMap(({ node }) => lineage.get(node)!.landmarks).sort())),
    ];
    const steps = inputs.flat().map(({ node, tag, keyOf }) => [lineage.get(node)!.steps, tag, String(keyOf)]);
    // Two sources of one connector differ only in what reads them.
    const readers =
      kind === 'source' ? drafts.filter((each) => each.inputs.flat().some(({ node }) => node === draft)) : [];
    const fingerprint = `${digest(codeOf(draft))}-${digest([steps, readers.map(codeOf), landmarks])}`;
    const id = uid ?? unique(stateKind === undefined ? label : `${label}-${digest([kind, landmarks])}`, ids);
    const name = unique(draft.name ?? uid ?? label, names);
    identities.set(draft, { id, name, kind, hasUid: uid !== undefined, stateKind, fingerprint });
    lineage.set(draft, isLandmark(draft) ? { landmarks: [id], steps: '' } : { landmarks, steps: fingerprint });
  }
  return identities;
}
