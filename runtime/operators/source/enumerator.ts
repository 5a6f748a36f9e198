import { timerDelay } from '../../base/async.ts';
import { toMillis } from '../../base/duration.ts';
import type { Source, SourceContext } from '../connector.ts';
import { invalidSource, type SavedSplit } from './split.ts';

/**
 * Gives each subtask its saved splits. At the same parallelism they stay where they were. Otherwise those that are
 * still being read are dealt out first, so that each subtask gets its share of the work.
 */
export function dealSplits(saved: SavedSplit[][], parallelism: number): SavedSplit[][] {
  if (saved.length === parallelism) return saved;
  const hands: SavedSplit[][] = Array.from({ length: parallelism }, () => []);
  const all = saved.flat().sort((a, b) => Number(a.ended) - Number(b.ended) || (a.id < b.id ? -1 : 1));
  all.forEach((split, at) => hands[at % parallelism].push(split));
  return hands;
}

/**
 * Lists a source's splits, in subtask 0, and assigns the new ones. One that a checkpoint misses on its way has not
 * been read, and is found again after the restore.
 */
export class Enumerator {
  private readonly source: Source<unknown>;
  private readonly known: Set<string>;
  private readonly loads: number[];
  private listedBefore: boolean;
  private timer: NodeJS.Timeout | undefined;

  constructor(source: Source<unknown>, hands: SavedSplit[][], restored: boolean) {
    this.source = source;
    this.known = new Set(hands.flat().map(({ id }) => id));
    this.loads = hands.map((hand) => hand.filter(({ ended }) => !ended).length);
    this.listedBefore = restored;
  }

  /** Every subtask hears of the first listing, even if it gets nothing. */
  async run(ctx: SourceContext, assign: (subtask: number, splits: SavedSplit[]) => void, first = true): Promise<void> {
    const ids = await this.source.splits(ctx, [...this.known]);
    if (ctx.signal.aborted) return;
    if (!Array.isArray(ids) || ids.some((id) => typeof id !== 'string')) {
      throw invalidSource('The splits of the source are not an array of strings.');
    }
    const hands: SavedSplit[][] = this.loads.map(() => []);
    for (const id of ids) {
      if (this.known.has(id)) continue;
      this.known.add(id);
      const subtask = this.loads.indexOf(Math.min(...this.loads));
      this.loads[subtask]++;
      hands[subtask].push({
        id,
        position: undefined,
        watermark: -Infinity,
        ended: false,
        discovered: this.listedBefore,
      });
    }
    this.listedBefore = true;
    hands.forEach((hand, subtask) => (first || hand.length > 0) && assign(subtask, hand));
    const { discoverEvery } = this.source;
    if (discoverEvery === undefined) return;
    const delay = timerDelay(toMillis(discoverEvery, 'discoverEvery'));
    this.timer = setTimeout(() => this.run(ctx, assign, false).catch(ctx.fail), delay);
  }

  close(): void {
    clearTimeout(this.timer);
  }
}
