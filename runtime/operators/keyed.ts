import { specialise } from '../base/specialise.ts';
import { hashKey } from '../codec/key.ts';
import type { Activity } from '../exchange/batch.ts';
import type { LookAhead } from '../exchange/in-channel.ts';
import type { Entry, TimeDomain } from '../state/entry.ts';
import type { KeyedStore } from '../state/keyed-store.ts';
import { PREFETCH_ENTRIES } from '../state/prefetch.ts';
import { type Any, Operator, type Push, type Site } from './operator.ts';

export type EntryHandler = (value: Any, entry: Entry) => void;

function inputTemplate(site: Site, keyOf: (value: Any) => unknown, hashOf: typeof hashKey, handle: EntryHandler): Push {
  const { running, index, store } = site;
  return (value) => {
    running[0] = index;
    const key = keyOf(value);
    handle(value, store.open(key, hashOf(key)));
  };
}

function lookTemplate(site: Site, keyOf: (value: Any) => unknown, hashOf: typeof hashKey, most: number): LookAhead {
  const { running, index, store } = site;
  const hashes = new Int32Array(most);
  // A key that came a moment ago is still in the cache.
  const recent = new Int32Array(1024);
  return {
    isWanted: () => store.isLarge,
    look(values, from, to) {
      const end = Math.min(to, from + most);
      let count = 0;
      running[0] = index;
      for (let at = from; at < end; at++) {
        const hash = hashOf(keyOf(values[at]));
        const place = hash >> 21;
        hashes[count] = hash;
        count += recent[place] === hash ? 0 : 1;
        recent[place] = hash;
      }
      store.prefetch(hashes, count);
      return end;
    },
  };
}

/** An operator with an entry for each key. It is always the first of its task, so it can pause among its timers. */
export abstract class KeyedOperator extends Operator {
  protected readonly store: KeyedStore;
  /** How far the watermark that it passes on stays behind its own. */
  protected watermarkDelay = 0;
  private periodic = true;
  private owesWatermark = false;
  private owedActivity: Activity | undefined;
  /** Subtasks that were merged by a rescale may have had different watermarks. */
  private readonly dueOnStart: boolean;

  constructor(site: Site) {
    super(site);
    this.store = site.store;
    // Saved so that a window that has fired cannot fire again after a restore.
    const saved = site.lists.claimNote('@watermark', () => this.currentWatermark);
    this.currentWatermark = Math.max(-Infinity, ...saved);
    this.dueOnStart = saved.some((time) => time < this.currentWatermark);
  }

  protected abstract handler(input: number): EntryHandler;

  /** The entry's wake time has come. It must ask for the next one, or remove the entry. */
  protected abstract wake(entry: Entry, time: number, domain: TimeDomain): void;

  /** How to bring the entries of that old subtask up to date, if they need it. */
  upgradeFrom(_oldSubtask: number): ((entry: Entry) => void) | undefined {
    return undefined;
  }

  /** Undefined if it has no queryable state of that name. Otherwise it reads that state out of an entry. */
  queryable(_name: string): ((entry: Entry) => unknown) | undefined {
    return undefined;
  }

  input(index: number, keyOf?: (value: Any) => unknown): Push {
    return specialise(inputTemplate)(this.site, keyOf!, hashKey, this.handler(index));
  }

  override lookAhead(keyOf: ((value: Any) => unknown) | undefined): LookAhead | undefined {
    return keyOf && specialise(lookTemplate)(this.site, keyOf, hashKey, PREFETCH_ENTRIES);
  }

  override start(): void {
    if (this.currentWatermark === -Infinity) return;
    if (this.dueOnStart) this.behind = this.owesWatermark = true;
    else this.forwardWatermark();
  }

  override watermark(time: number, periodic: boolean): void {
    if (time <= this.currentWatermark) return;
    this.currentWatermark = time;
    this.periodic = periodic;
    this.behind = this.owesWatermark = true;
  }

  override activity(state: Activity): void {
    // It must not overtake the watermark that came just before it.
    if (this.behind) this.owedActivity = state;
    else super.activity(state);
  }

  override work(budget: number): number {
    this.enter();
    if (this.owesWatermark) {
      const done = this.wakeDue('event', this.currentWatermark, budget);
      if (done < budget && this.site.flow.holds === 0) this.caughtUp();
      return done + 1;
    }
    const earliest = this.store.earliestWake('processing');
    if (Number.isNaN(earliest)) return 0;
    const { clock } = this.site;
    const due = clock.due();
    if (earliest <= due) return this.wakeDue('processing', due, budget) + 1;
    clock.alarm(earliest);
    return 0;
  }

  private wakeDue(domain: TimeDomain, limit: number, budget: number): number {
    const { store } = this;
    const { flow } = this.site;
    let done = 0;
    for (; done < budget && flow.holds === 0; done++) {
      const entry = store.takeDue(domain, limit);
      if (entry === undefined) break;
      this.enter();
      this.wake(entry, store.wokenAt(domain), domain);
    }
    return done;
  }

  private caughtUp(): void {
    this.beforeWatermark();
    this.behind = this.owesWatermark = false;
    this.forwardWatermark();
    if (this.owedActivity) super.activity(this.owedActivity);
    this.owedActivity = undefined;
  }

  /** The timers have fired, and the watermark goes on next. */
  protected beforeWatermark(): void {}

  private forwardWatermark(): void {
    this.site.out.watermark(this.currentWatermark - this.watermarkDelay, this.periodic);
  }

  /** Counts, and says once, what the end of the input leaves unemitted. */
  protected discard(count: number, what: string): void {
    if (count === 0) return;
    this.site.stats.discardedRecords += count;
    this.site.context.log.warn(`The input ended with ${count} ${what}.`);
  }
}
