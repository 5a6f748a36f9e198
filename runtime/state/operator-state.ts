// State that belongs to a subtask rather than to a key: named lists. The runtime's own names start with `@`.
import { JobError } from '../base/errors.ts';
import { encodeValue } from '../codec/encoder.ts';
import { explain } from '../codec/unsupported.ts';

/** On a restore `split` deals the items out, `union` gives all to everyone, and `copy` gives each one subtask's. */
export type Redistribution = 'split' | 'union' | 'copy';

export type SavedLists = Map<string, unknown[]>;

function redistribute(lists: unknown[][], mode: Redistribution, index: number, parallelism: number): unknown[] {
  if (mode === 'copy') return lists[index % lists.length];
  if (mode === 'split' && lists.length === parallelism) return lists[index];
  const all = lists.flat();
  if (mode === 'union') return all;
  const startOf = (subtask: number): number =>
    subtask * Math.floor(all.length / parallelism) + Math.min(subtask, all.length % parallelism);
  return all.slice(startOf(index), startOf(index + 1));
}

export class OperatorLists {
  /** What each subtask of the restored snapshot held. Empty on a start without state. */
  private saved: SavedLists[];
  readonly restored: boolean;
  private readonly subtask: { index: number; parallelism: number };
  private readonly readers = new Map<string, () => unknown[]>();
  private readonly incidental = new Set<string>();

  constructor(saved: SavedLists[], subtask: { index: number; parallelism: number }) {
    this.saved = saved;
    this.restored = saved.length > 0;
    this.subtask = subtask;
  }

  /** Gives the restored items. Each snapshot then stores what `read` returns. */
  claim<T>(name: string, mode: Redistribution, read: () => T[]): T[] {
    this.readers.set(name, read);
    if (this.saved.length === 0) return [];
    const lists = this.saved.map((subtask) => subtask.get(name) ?? []);
    return redistribute(lists, mode, this.subtask.index, this.subtask.parallelism) as T[];
  }

  /** Like `claim` for one item of each subtask, which is only of use beside other state and may be dropped. */
  claimNote<T>(name: string, read: () => T): T[] {
    this.incidental.add(name);
    return this.claim(name, 'union', () => [read()]);
  }

  savedNames(): string[] {
    return [...new Set(this.saved.flatMap((lists) => [...lists.keys()]))];
  }

  /** Ends the restore. */
  checkAllClaimed(allowUnclaimed: boolean): void {
    const held = this.saved.flatMap((lists) => [...lists].filter(([, items]) => items.length > 0));
    const [name] = held.find(([each]) => !this.readers.has(each)) ?? [];
    this.saved = [];
    if (name !== undefined && !allowUnclaimed) throw unclaimedState(name.replace(/^\w+:/, ''));
  }

  snapshot(): { bytes: Uint8Array; holdsState: boolean } | undefined {
    if (this.readers.size === 0) return undefined;
    const lists: SavedLists = new Map([...this.readers].map(([name, read]) => [name, read()]));
    const holdsState = [...lists].some(([name, items]) => items.length > 0 && !this.incidental.has(name));
    try {
      return { bytes: encodeValue(lists), holdsState };
    } catch (error) {
      throw explain(error, Object.fromEntries(lists), 'state');
    }
  }
}

export function unclaimedState(name: string): JobError {
  return new JobError(`The snapshot holds the state "${name}", which the operator no longer registers.`, {
    code: 'UnclaimedState',
    fix: 'Register it again under that name, or set allowNonRestoredState (--allow-non-restored-state) to drop it.',
  });
}
