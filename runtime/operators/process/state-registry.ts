import { toMillis } from '../../base/duration.ts';
import { JobError } from '../../base/errors.ts';
import { copyValue } from '../../codec/copy.ts';
import { Entry, Wake } from '../../state/entry.ts';
import { unclaimedState } from '../../state/operator-state.ts';
import type { Any, Site } from '../operator.ts';
import type { KeyScope } from './scope.ts';
import { aggregatingState, listState, mapState, reducingState, valueState } from './state-kinds.ts';
import { type SlotLayout, type StateKind, StateSlot } from './state-slot.ts';
import type { KeyedState, StateOptions } from './types.ts';

interface Registered {
  slot: StateSlot;
  options: StateOptions<Any>;
  view: Any;
}

/** The TTL is stored too, since wake times depend on it. */
type StoredLayout = (SlotLayout & { ttl?: number })[];

const invalid = (message: string, fix: string): JobError => new JobError(message, { code: 'InvalidState', fix });
const incompatible = (message: string, fix: string): JobError =>
  new JobError(message, { code: 'IncompatibleState', fix });

/** The named states of a process function, and how a snapshot's slots map onto them. */
export class StateRegistry {
  readonly api: KeyedState;
  readonly timed: StateSlot[] = [];
  private readonly site: Site;
  private readonly scope: KeyScope;
  private readonly byName = new Map<string, Registered>();
  private readonly slots: StateSlot[] = [];
  private readonly savedLayouts: StoredLayout[];
  private sealed = false;

  constructor(site: Site, scope: KeyScope) {
    this.site = site;
    this.scope = scope;
    this.savedLayouts = site.lists.claimNote('@layout', () => this.layout());
    this.api = {
      value: (name, options) => this.register(name, 'value', options, valueState),
      list: (name, options) => this.register(name, 'list', options, listState),
      map: (name, options) => this.register(name, 'map', options, mapState),
      reducing: (name, reduce, options) => this.register(name, 'reducing', options, (s) => reducingState(s, reduce)),
      aggregating: (name, aggregator, options) =>
        this.register(name, 'aggregating', options, (slot) => aggregatingState(slot, aggregator)),
    };
  }

  private layout(): StoredLayout {
    return this.slots.map(({ layout, ttl }) => ({ ...layout, ttl }));
  }

  private register(
    name: string,
    kind: StateKind,
    options: StateOptions<Any> = {},
    view: (slot: StateSlot) => unknown,
  ): Any {
    const known = this.byName.get(name);
    if (known?.slot.layout.kind === kind) return known.view;
    if (known) throw invalid(`Two states are named "${name}".`, 'Give each its own name.');
    if (typeof name !== 'string' || !name) throw invalid('A state has no name.', "Name it: ctx.state.value('total').");
    if (this.sealed) {
      throw invalid(
        `The state "${name}" is registered too late.`,
        'Register it in the set-up, before the handlers are returned.',
      );
    }
    const ttl = options.ttl === undefined ? undefined : toMillis(options.ttl, `The ttl of "${name}"`);
    if (ttl !== undefined && !(ttl > 0 && ttl < Infinity)) {
      throw invalid(`The ttl of "${name}" is ${ttl} ms.`, 'Give a positive duration, or leave it out.');
    }
    const slot = this.addSlot({ name, kind, version: options.version ?? 1, timed: ttl !== undefined }, ttl);
    if (ttl !== undefined) this.timed.push(slot);
    const registered = { slot, options, view: view(slot) };
    this.byName.set(name, registered);
    return registered.view;
  }

  private addSlot(layout: SlotLayout, ttl?: number): StateSlot {
    const slot = new StateSlot(this.site, this.scope, this.slots.length, layout, ttl);
    this.slots.push(slot);
    return slot;
  }

  /** Ends the set-up, and gives the slots of the timers. */
  seal(): { event: number; processing: number } {
    this.sealed = true;
    const timers = (name: string): number => this.addSlot({ name, kind: 'timers', version: 1, timed: false }).index;
    return { event: timers('event'), processing: timers('processing') };
  }

  queryable(name: string): ((entry: Entry) => unknown) | undefined {
    const state = this.byName.get(name);
    if (!state?.options.queryable) return undefined;
    return (stored) => {
      // A copy, because reading frees what has expired, and a snapshot may still need the entry as it is.
      const entry = new Entry(stored.key, stored.hash);
      entry.setSlot(state.slot.index, copyValue(stored.slot(state.slot.index)));
      if (state.slot.read(entry) === undefined) return undefined;
      this.scope.entry = entry;
      const value = state.slot.layout.kind === 'map' ? new Map(state.view) : state.view.get();
      this.scope.adoptions.length = 0;
      this.scope.entry = undefined;
      return value;
    };
  }

  upgradeFrom(oldSubtask: number): ((entry: Entry) => void) | undefined {
    const saved = this.savedLayouts[oldSubtask];
    if (JSON.stringify(saved) === JSON.stringify(this.layout())) return undefined;
    const moves = saved.map((old) => this.moveFor(old));
    return (entry) => {
      const held = saved.map((_, index) => entry.slot(index));
      entry.value = entry.rest = undefined;
      moves.forEach((move, index) => held[index] !== undefined && move(entry, held[index]));
      for (const slot of this.timed) {
        const time = slot.firstSweep(entry);
        if (time !== undefined) entry.clockWake = new Wake(Math.min(time, entry.clockWake?.time ?? time));
      }
    };
  }

  private moveFor(old: SlotLayout): (entry: Entry, held: Any) => void {
    if (old.kind === 'timers') {
      const { index } = this.slots.find(({ layout }) => layout.kind === 'timers' && layout.name === old.name)!;
      return (entry, held) => entry.setSlot(index, held);
    }
    const state = this.byName.get(old.name);
    if (!state) {
      return () => {
        if (!this.site.allowNonRestoredState) throw unclaimedState(old.name);
      };
    }
    const { layout, index } = state.slot;
    const migrate = this.migration(old, state);
    return (entry, held) => {
      const data = migrate(old.timed ? held[0] : held);
      if (data === undefined) return;
      entry.setSlot(index, !layout.timed ? data : [data, old.timed ? held[1] : state.slot.writtenNow(data)]);
    };
  }

  private migration(old: SlotLayout, { slot, options: { migrate } }: Registered): (data: Any) => unknown {
    const { name, kind, version } = slot.layout;
    if (old.kind !== kind) {
      throw incompatible(
        `The state "${name}" was stored as ${old.kind} state, but is now ${kind} state.`,
        'Give the new state another name.',
      );
    }
    if (old.version === version) return (data) => data;
    if (old.version > version || !migrate) {
      throw incompatible(
        `The state "${name}" was stored with version ${old.version}, but the job has version ${version}.`,
        old.version > version
          ? 'Run the newer job, or restore an older savepoint.'
          : 'Add migrate(old, fromVersion) to its options.',
      );
    }
    const one = (value: unknown): unknown => migrate(value, old.version);
    if (kind === 'list') return (items: unknown[]) => items.map(one);
    if (kind === 'map')
      return (items: Map<unknown, unknown>) => new Map([...items].map(([id, item]) => [id, one(item)]));
    return one;
  }
}
