// What keyed and plain process operators share: the user's context and handlers.
import { JobError } from '../../base/errors.ts';
import { specialise } from '../../base/specialise.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Flow } from '../../exchange/flow.ts';
import { operatorStateOf } from '../list-state.ts';
import type { Any, Operator, Push, Site } from '../operator.ts';
import { asyncFunctionError, type Collector, createCollector, refusePromise } from '../user-function.ts';
import { MapView } from './map-state.ts';
import type { CommonHandlers, KeyedState, MapState, ProcessContext, ProcessSpec, Timers } from './types.ts';

export interface KeyedServices {
  key(): unknown;
  state: KeyedState;
  timers: Timers;
}

const OPTIONAL_HANDLERS = ['timer', 'watermark', 'snapshot', 'close'];

function callTemplate(site: Site, handlers: Any, name: string, out: Collector<Any>, check: Push): Push {
  const { running, index } = site;
  const handle = handlers[name].bind(handlers);
  return (value) => {
    running[0] = index;
    const result = handle(value, out);
    if (result !== undefined) check(result);
  };
}

function needsKey(what: string): never {
  throw new JobError(`${what} needs a keyed stream.`, {
    code: 'InvalidJob',
    fix: 'Call keyBy before process, or use ctx.operatorState for state without a key.',
  });
}

const failing = <T>(what: string): T => new Proxy({}, { get: () => () => needsKey(what) }) as T;

/** What changes from call to call. V8 would make a slow dictionary of an object literal with these getters. */
class Moment {
  readonly #flow: Flow;
  readonly #operator: Operator;
  readonly #key: () => unknown;

  constructor(flow: Flow, operator: Operator, key: () => unknown) {
    this.#flow = flow;
    this.#operator = operator;
    this.#key = key;
  }

  get key(): unknown {
    return this.#key();
  }

  get timestamp(): number {
    return this.#flow.timestamp;
  }

  get watermark(): number {
    return this.#operator.currentWatermark;
  }
}

export class UserProcess {
  handlers: CommonHandlers<unknown> = {};
  readonly out: Collector<unknown>;
  private readonly site: Site;
  private readonly spec: ProcessSpec;
  private readonly broadcastStates = new Map<string, MapState<Any, Any>>();
  private mayWriteBroadcast = false;

  constructor(site: Site, spec: ProcessSpec) {
    this.site = site;
    this.spec = spec;
    this.out = createCollector(site);
  }

  async setUp(operator: Operator, keyed?: KeyedServices): Promise<void> {
    const { context, flow, clock, stats, lists } = this.site;
    const keyOf = keyed?.key ?? (() => needsKey('ctx.key'));
    const services: Omit<ProcessContext<unknown>, keyof Moment> = {
      ...context,
      now: () => clock.now(),
      state: keyed?.state ?? failing('ctx.state'),
      timers: keyed?.timers ?? failing('ctx.timers'),
      operatorState: operatorStateOf(lists),
      broadcastState: (name) => this.broadcastState(name),
      countLate: () => void stats.lateRecords++,
    };
    const handlers = await this.spec.setUp(Object.assign(new Moment(flow, operator, keyOf), services));
    this.checkHandlers(handlers);
    this.handlers = handlers;
    // A handler may ask for broadcast state later on, so what was stored is claimed here.
    for (const name of lists.savedNames()) if (name.startsWith('broadcast:')) this.broadcastState(name.slice(10));
  }

  private checkHandlers(handlers: Any): void {
    const { inputs } = this.spec;
    const missing = inputs.find((name) => typeof handlers?.[name] !== 'function');
    if (missing) {
      throw new JobError(`The set-up function of process returned no "${missing}" handler.`, {
        code: 'InvalidJob',
        fix: `Write process((ctx) => ({ ${inputs.map((name) => `${name}(value, out) { … }`).join(', ')} })).`,
      });
    }
    for (const name of [...inputs, ...OPTIONAL_HANDLERS]) {
      const isAsync = handlers[name]?.constructor?.name === 'AsyncFunction';
      if (isAsync && name !== 'close') throw asyncFunctionError(`The "${name}" handler`);
    }
  }

  call(input: number): Push {
    const call = specialise(callTemplate)(this.site, this.handlers, this.spec.inputs[input], this.out, refusePromise);
    if (input !== this.spec.broadcastInput) return call;
    return (value) => {
      this.mayWriteBroadcast = true;
      call(value);
      this.mayWriteBroadcast = false;
    };
  }

  /** Calls the handler, if there is one, with no current record. */
  notify(handler: 'watermark' | 'snapshot', argument: number): void {
    if (!this.handlers[handler]) return;
    const { flow, running, index } = this.site;
    const before = flow.timestamp;
    flow.timestamp = handler === 'watermark' && Number.isFinite(argument) ? argument : NaN;
    running[0] = index;
    refusePromise(this.handlers[handler](argument, this.out));
    flow.timestamp = before;
  }

  private broadcastState(name: string): MapState<Any, Any> {
    const known = this.broadcastStates.get(name);
    if (known) return known;
    if (this.spec.broadcastInput === undefined) {
      throw new JobError(`The broadcast state "${name}" needs a broadcast input.`, {
        code: 'InvalidJob',
        fix: 'Write stream.connect(other.broadcast()).process(…).',
      });
    }
    const items = new Map<unknown, unknown>();
    for (const [id, value] of this.site.lists.claim(`broadcast:${name}`, 'copy', () => [...items]))
      items.set(id, value);
    const writable = (): Map<unknown, unknown> => {
      if (this.mayWriteBroadcast) return items;
      throw new JobError(`The broadcast state "${name}" was changed outside the handler of the broadcast input.`, {
        code: 'InvalidState',
        fix: 'Change it only there, so that every subtask holds the same.',
      });
    };
    const view = new MapView<unknown, unknown>({
      read: () => items,
      put(id, value) {
        // Only to find a value that cannot be stored while the line that stores it is on the stack.
        if (items.get(id) !== value) copyValue(value, 'state');
        writable().set(id, value);
      },
      delete: (id) => writable().delete(id),
      clear: () => writable().clear(),
    });
    this.broadcastStates.set(name, view);
    return view;
  }
}
