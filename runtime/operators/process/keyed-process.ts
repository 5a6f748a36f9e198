import { JobError } from '../../base/errors.ts';
import { specialise } from '../../base/specialise.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Entry, TimeDomain } from '../../state/entry.ts';
import type { Awaitable } from '../connector.ts';
import { type EntryHandler, KeyedOperator } from '../keyed.ts';
import type { Any, Push, Site } from '../operator.ts';
import { earliestTime, type Times, withoutTime, withTime } from '../sorted.ts';
import { refusePromise } from '../user-function.ts';
import { KeyScope } from './scope.ts';
import { StateRegistry } from './state-registry.ts';
import type { ProcessSpec, Timers } from './types.ts';
import { UserProcess } from './user-process.ts';

function handlerTemplate(scope: KeyScope, call: Push, leave: (entry: Entry) => void): EntryHandler {
  return (value, entry) => {
    scope.entry = entry;
    scope.record = value;
    call(value);
    leave(entry);
  };
}

export class KeyedProcessOperator extends KeyedOperator {
  private readonly user: UserProcess;
  private readonly scope = new KeyScope();
  private readonly states: StateRegistry;
  private timerSlots = { event: 0, processing: 0 };

  constructor(site: Site, spec: ProcessSpec) {
    super(site);
    this.user = new UserProcess(site, spec);
    this.states = new StateRegistry(site, this.scope);
    this.watermarkDelay = spec.watermarkDelay;
  }

  override async open(): Promise<void> {
    const timers: Timers = {
      eventTime: (time) => this.setTimer('event', time),
      processingTime: (time) => this.setTimer('processing', time),
      deleteEventTime: (time) => this.deleteTimer('event', time),
      deleteProcessingTime: (time) => this.deleteTimer('processing', time),
    };
    const key = (): unknown => copyValue(this.scope.current().key);
    await this.user.setUp(this, { key, state: this.states.api, timers });
    this.timerSlots = this.states.seal();
  }

  override input(index: number, keyOf?: (value: Any) => unknown): Push {
    return keyOf ? super.input(index, keyOf) : this.user.call(index);
  }

  protected handler(input: number): EntryHandler {
    return specialise(handlerTemplate)(this.scope, this.user.call(input), (entry) => this.leave(entry));
  }

  private leave(entry: Entry): void {
    const { scope } = this;
    if (scope.adoptions.length > 0) scope.adoptAll();
    scope.entry = scope.record = undefined;
    if (entry.value === undefined && entry.isEmpty()) this.store.remove(entry);
  }

  private setTimer(domain: TimeDomain, time: number): void {
    const entry = this.scope.current();
    if (typeof time !== 'number' || Number.isNaN(time)) {
      throw new JobError(`The time of a timer is ${typeof time === 'number' ? time : `of the type ${typeof time}`}.`, {
        code: 'InvalidTimestamp',
        fix: 'Give epoch milliseconds. ctx.timestamp is NaN unless the source has eventTime.',
      });
    }
    if (!this.user.handlers.timer) {
      throw new JobError('A timer was set, but there is no "timer" handler.', {
        code: 'InvalidJob',
        fix: 'Return timer(time, out) { … } beside the other handlers.',
      });
    }
    const slot = this.timerSlots[domain];
    entry.setSlot(slot, withTime(entry.slot(slot) as Times, time));
    this.store.wakeBy(entry, domain, time);
  }

  private deleteTimer(domain: TimeDomain, time: number): void {
    const entry = this.scope.current();
    const slot = this.timerSlots[domain];
    entry.setSlot(slot, withoutTime(entry.slot(slot) as Times, time));
  }

  protected wake(entry: Entry, time: number, domain: TimeDomain): void {
    const { scope, user } = this;
    const slot = this.timerSlots[domain];
    scope.entry = entry;
    if (domain === 'processing') for (const state of this.states.timed) state.sweep(entry);
    if (earliestTime(entry.slot(slot) as Times) === time) {
      this.deleteTimer(domain, time);
      this.site.flow.timestamp = domain === 'event' ? time : NaN;
      refusePromise(user.handlers.timer?.(time, user.out, domain));
    }
    const next = earliestTime(entry.slot(slot) as Times);
    if (next !== undefined) this.store.wakeBy(entry, domain, next);
    this.leave(entry);
  }

  protected override beforeWatermark(): void {
    this.user.notify('watermark', this.currentWatermark);
  }

  override beforeBarrier(checkpointId: number): void {
    this.user.notify('snapshot', checkpointId);
  }

  override endOfInput(): void {
    if (!this.user.handlers.timer || Number.isNaN(this.store.earliestWake('processing'))) return;
    let pending = 0;
    for (const entry of this.store.entries()) {
      const times = entry.slot(this.timerSlots.processing) as Times;
      if (times !== undefined) pending += typeof times === 'number' ? 1 : times.length;
    }
    this.discard(pending, 'processing-time timers that had not fired');
  }

  override upgradeFrom(oldSubtask: number): ((entry: Entry) => void) | undefined {
    return this.states.upgradeFrom(oldSubtask);
  }

  override queryable(name: string): ((entry: Entry) => unknown) | undefined {
    return this.states.queryable(name);
  }

  override close(): Awaitable<void> {
    return this.user.handlers.close?.();
  }
}
