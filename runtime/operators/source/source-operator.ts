import { settledWithin } from '../../base/async.ts';
import { specialise } from '../../base/specialise.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Awaitable, Source, SourceBatch, SourceContext } from '../connector.ts';
import type { TimeSpec } from '../event-time.ts';
import { Operator, type Push, type Site } from '../operator.ts';
import { checkTimestamp } from '../user-function.ts';
import { DriftLimit, type DriftMessage } from './drift.ts';
import { dealSplits, Enumerator } from './enumerator.ts';
import { type SavedSplit, Split } from './split.ts';

type Message = DriftMessage | { kind: 'splits'; splits: SavedSplit[] };

interface Seen {
  highest: number;
  /** A punctuated watermark, which ends the run of records. */
  punctuation: number | undefined;
}

/** Passes records on from `at` until `end`, a hold or a punctuated watermark, and says where it stopped. */
type Pump = (batch: SourceBatch<unknown, unknown>, at: number, end: number) => number;

function pumpTemplate(site: Site, time: TimeSpec | undefined, seen: Seen, check: typeof checkTimestamp): Pump {
  const { flow, running, index } = site;
  const { push } = site.out;
  const timestampOf = time?.timestamp;
  const watermarkOf = time?.watermark;
  return ({ records, timestamps }, at, end) => {
    let { highest } = seen;
    let punctuation;
    while (at < end && flow.holds === 0 && punctuation == null) {
      const value = records[at];
      let timestamp = NaN;
      running[0] = index;
      if (timestampOf !== undefined || timestamps !== undefined) {
        const given = timestampOf !== undefined ? timestampOf(value) : timestamps![at];
        timestamp = typeof given === 'number' && given - given === 0 ? given : check(given);
        if (timestamp > highest) highest = timestamp;
        if (watermarkOf !== undefined) punctuation = watermarkOf(value, timestamp);
      }
      flow.timestamp = timestamp;
      push(value);
      at++;
    }
    seen.highest = highest;
    seen.punctuation = punctuation ?? undefined;
    return at;
  };
}

const CLOSE_SPLITS_MS = 1000;

/** Reads the splits of one subtask in turn, and keeps a watermark for each. */
export class SourceOperator extends Operator {
  private readonly source: Source<unknown>;
  private readonly time: TimeSpec | undefined;
  private readonly ctx: SourceContext;
  private readonly seen: Seen = { highest: -Infinity, punctuation: undefined };
  private readonly pump: Pump;
  private readonly enumerator: Enumerator | undefined;
  private readonly drift: DriftLimit | undefined;
  private readonly all = new Map<string, Split>();
  private reading: Split[] = [];
  private queued: Split[] = [];
  private turn = 0;
  /** The split whose batch is partly passed on. No barrier can go out then. */
  private current: Split | undefined;
  private at = 0;
  private assigned = false;
  private draining = false;
  private idle = false;
  private idleCheck: NodeJS.Timeout | undefined;
  private readonly checkpointed = new Map<number, [string, unknown][]>();
  private readonly lastCommitted = new Map<string, unknown>();
  private commits: Promise<void> = Promise.resolve();

  constructor(site: Site, source: Source<unknown>, time: TimeSpec | undefined) {
    super(site);
    this.source = source;
    this.time = time;
    this.ctx = { ...site.context, isDiscovered: (id) => this.all.get(id)?.saved.discovered ?? false };
    this.pump = specialise(pumpTemplate)(site, time, this.seen, checkTimestamp);
    const { index, parallelism } = site.context.subtask;
    const saved = site.lists.claim('@splits', 'union', () => [[...this.all.values()].map((split) => split.saved)]);
    const hands = dealSplits(saved, parallelism);
    this.addSplits(hands[index]);
    if (index === 0) this.enumerator = new Enumerator(source, hands, site.lists.restored);
    if (time?.maxDrift !== undefined) this.drift = new DriftLimit(time.maxDrift, parallelism, site.tell);
  }

  input(): Push {
    throw new Error('A source has no input.');
  }

  override start(): void {
    const assign = (subtask: number, splits: SavedSplit[]): void => this.site.tell(subtask, { kind: 'splits', splits });
    this.enumerator?.run(this.ctx, assign).catch(this.ctx.fail);
    const idleAfter = this.time?.idleAfter;
    if (idleAfter !== undefined) this.idleCheck = setInterval(this.site.flow.wake, Math.min(idleAfter / 4, 1000));
  }

  override told(message: Message, from: number): void {
    if (message.kind !== 'splits') return this.drift!.told(message, from);
    if (!this.draining) this.addSplits(message.splits);
    this.assigned = true;
  }

  private addSplits(splits: SavedSplit[]): void {
    for (const saved of splits) {
      const split = new Split(saved, this.site.flow.wake);
      this.all.set(saved.id, split);
      if (!saved.ended) this.queued.push(split);
    }
  }

  /** Before the first listing, a snapshot could not tell a first split from one found later. */
  get betweenBatches(): boolean {
    return this.assigned && this.current === undefined;
  }

  override get drained(): boolean {
    if (!this.betweenBatches) return false;
    return this.draining || (this.source.discoverEvery === undefined && this.reading.length + this.queued.length === 0);
  }

  /** Ends the input here, as if every split had. */
  drain(): void {
    this.draining = true;
  }

  /** Call once it is `drained`. */
  finish(): void {
    this.drift?.update(Infinity, true);
    this.watermark(Infinity, false);
  }

  override work(budget: number): number {
    if (!this.assigned) return 0;
    this.enter();
    const split = (this.current ??= this.draining ? undefined : this.nextReady());
    if (split === undefined) {
      this.updateWatermark(true, true);
      return 0;
    }
    if (split.batch !== undefined) return this.read(split, split.batch, budget) + 1;
    split.saved.ended = true;
    this.reading = this.reading.filter((other) => other !== split);
    this.current = undefined;
    this.updateWatermark(true, false);
    return 1;
  }

  private nextReady(): Split | undefined {
    const room = (this.source.maxOpenSplits ?? Infinity) - this.reading.length;
    if (room > 0 && this.queued.length > 0) {
      this.reading = this.reading.concat(this.queued.splice(0, room));
      if (this.idle) this.setIdle(false, 'assigned');
      this.updateWatermark(true, false);
    }
    const splits = this.reading;
    const ceiling = this.drift?.ceiling ?? Infinity;
    for (let tried = 0; tried < splits.length; tried++) {
      const split = splits[(this.turn = (this.turn + 1) % splits.length)];
      if (split.saved.watermark > ceiling && !split.idle) continue;
      if (split.poll(this.source, this.ctx)) return split;
      this.checkIdle(split);
    }
    return undefined;
  }

  private checkIdle(split: Split): void {
    const idleAfter = this.time?.idleAfter;
    if (idleAfter === undefined || split.starvedSince === undefined) return;
    if (performance.now() - split.starvedSince >= idleAfter) split.idle = true;
  }

  private read(split: Split, batch: SourceBatch<unknown, unknown>, budget: number): number {
    const { seen, time } = this;
    const { length } = batch.records;
    const from = this.at;
    if (length > 0) {
      split.idle = false;
      if (this.idle) this.setIdle(false, 'active');
    }
    if (from === 0) seen.highest = -Infinity;
    const to = (this.at = this.pump(batch, from, Math.min(length, from + budget)));
    if (seen.punctuation !== undefined && seen.punctuation > split.saved.watermark) {
      split.saved.watermark = seen.punctuation;
      this.updateWatermark(false, false);
    }
    if (to < length) return to - from;

    this.site.flow.timestamp = NaN;
    for (const { tag, value } of batch.side ?? []) this.site.side(tag.name)(value);
    if (time && !time.watermark) {
      split.saved.watermark = Math.max(split.saved.watermark, seen.highest - time.outOfOrderness - 1);
    }
    split.advance();
    this.current = undefined;
    this.at = 0;
    this.updateWatermark(true, length === 0);
    return to - from;
  }

  private updateWatermark(periodic: boolean, stalled: boolean): void {
    if (this.drained) return;
    let slowest = Infinity;
    for (const { idle, saved } of this.reading) if (!idle && saved.watermark < slowest) slowest = saved.watermark;
    this.drift?.update(slowest, stalled);
    if (!this.time) return;
    for (const { saved } of this.queued) if (saved.watermark < slowest) slowest = saved.watermark;
    const nothingActive = this.queued.length === 0 && this.reading.every((split) => split.idle);
    if (nothingActive && this.idle) return;
    if (nothingActive)
      slowest = [...this.all.values()].reduce((high, { saved }) => Math.max(high, saved.watermark), -Infinity);
    if (slowest > this.currentWatermark) this.watermark(slowest, periodic);
    if (nothingActive) this.setIdle(true, 'idle');
  }

  private setIdle(idle: boolean, state: 'idle' | 'active' | 'assigned'): void {
    this.idle = idle;
    this.activity(state);
  }

  /** Brings `backlog` and `progress` up to date. */
  measure(): void {
    const { stats } = this.site;
    const known = this.reading.filter(({ backlog }) => backlog !== undefined);
    if (known.length > 0 || stats.backlog !== undefined)
      stats.backlog = known.reduce((sum, each) => sum + each.backlog!, 0);
    if (!this.source.progress || this.source.discoverEvery !== undefined || this.all.size === 0) return;
    let done = 0;
    for (const { saved } of this.all.values()) {
      done += saved.ended ? 1 : saved.position === undefined ? 0 : this.source.progress(saved.id, saved.position);
    }
    stats.progress = done / this.all.size;
  }

  override beforeBarrier(checkpointId: number): void {
    if (!this.source.committed) return;
    const moved = [...this.all.values()].filter(({ saved }) => saved.position !== this.lastCommitted.get(saved.id));
    this.checkpointed.set(
      checkpointId,
      moved.map(({ saved }) => [saved.id, saved.position]),
    );
  }

  override completed(checkpointId: number): Awaitable<void> {
    const positions = this.checkpointed.get(checkpointId) ?? [];
    for (const id of this.checkpointed.keys()) if (id <= checkpointId) this.checkpointed.delete(id);
    if (positions.length === 0) return this.commits;
    return (this.commits = this.commits.then(async () => {
      for (const [id, position] of positions) {
        await this.source.committed!(id, copyValue(position), this.ctx);
        this.lastCommitted.set(id, position);
      }
    }));
  }

  override async close(): Promise<void> {
    this.enumerator?.close();
    clearInterval(this.idleCheck);
    await settledWithin(Promise.allSettled(this.reading.map((split) => split.close())), CLOSE_SPLITS_MS);
    await this.source.close?.(this.ctx);
  }
}
