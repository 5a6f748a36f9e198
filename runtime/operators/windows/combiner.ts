// Aggregates before the shuffle. A partial result is held only while no window of its slice can have fired, so the
// window operator reaches the same results, and the same count of late records, as it would from the records.
import { specialise } from '../../base/specialise.ts';
import { copyValue } from '../../codec/copy.ts';
import { hashKey, sameKey } from '../../codec/key.ts';
import type { Flow } from '../../exchange/flow.ts';
import type { Any, Push } from '../operator.ts';
import { missingTimestampError } from '../user-function.ts';
import type { Aggregator } from './aggregators.ts';
import { type AlignedAssigner, Slicing } from './assigners.ts';
import { aggregateFold, type Fold } from './folds.ts';

export interface Partial {
  key: unknown;
  acc: unknown;
  count: number;
}

export interface CombineSpec {
  assigner: AlignedAssigner;
  aggregator: Aggregator<Any, Any, Any>;
}

/** Few enough to stay in the processor's cache. */
const MAX_PARTIALS = 8192;
/** When keys hardly repeat, this many records go straight through before it tries again. */
const BYPASS_RECORDS = 32 * MAX_PARTIALS;

function inputTemplate(combiner: Combiner, flow: Flow, keyOf: (value: Any) => unknown, spec: CombineSpec): Push {
  const { aggregator } = spec;
  const { running, index } = combiner;
  return (value) => {
    running[0] = index;
    const key = keyOf(value);
    const time = flow.timestamp;
    const inSlice = time >= combiner.start && time < combiner.end;
    const partial = !inSlice ? undefined : key === null ? combiner.ofNull : combiner.partials.get(key);
    // A number could equal the hash of another key.
    if (partial === undefined || partial.key !== key) return combiner.add(key, value, time);
    partial.acc = aggregator.add(partial.acc, value);
    partial.count++;
  };
}

export class Combiner {
  /** The slice that the last record went to. */
  start = NaN;
  end = NaN;
  partials = new Map<unknown, Partial>();
  /** Its partial for the key of `windowAll`, which a Map is slow to hash. */
  ofNull: Partial | undefined = undefined;
  readonly running: Int32Array;
  readonly index: number;
  private readonly flow: Flow;
  private readonly spec: CombineSpec;
  private readonly fold: Fold;
  private readonly slicing: Slicing;
  private readonly send: (partial: Partial) => void;
  private readonly slices = new Map<number, Map<unknown, Partial>>();
  private watermark = -Infinity;
  private held = 0;
  private bypass = 0;

  /** `running` and `index` are as in a Site, for the window operator. */
  constructor(spec: CombineSpec, flow: Flow, running: Int32Array, index: number, send: (partial: Partial) => void) {
    this.spec = spec;
    this.flow = flow;
    this.running = running;
    this.index = index;
    this.send = send;
    this.fold = aggregateFold(spec.aggregator, (result) => result);
    this.slicing = new Slicing(spec.assigner);
  }

  input(keyOf: (value: Any) => unknown): Push {
    return specialise(inputTemplate)(this, this.flow, keyOf, this.spec);
  }

  /** For a record that is not the plain case of a known key in the last slice. */
  add(key: unknown, value: unknown, time: number): void {
    if (!Number.isFinite(time)) throw missingTimestampError();
    if (this.held >= MAX_PARTIALS) this.makeRoom();
    const inSlice = time >= this.start && time < this.end;
    if (!inSlice && (this.bypass-- > 0 || !this.moveTo(time))) return this.sendAlone(key, value);
    const id = typeof key === 'object' && key !== null ? hashKey(key) : key;
    let partial = this.partials.get(id);
    if (partial === undefined) {
      this.partials.set(id, (partial = { key: copyValue(key), acc: undefined, count: 0 }));
      this.held++;
    } else if (!sameKey(partial.key, key)) return this.sendAlone(key, value);
    if (key === null) this.ofNull = partial;
    partial.acc = this.fold.add(partial.acc, value, 0);
    partial.count++;
  }

  private sendAlone(key: unknown, value: unknown): void {
    this.send({ key: copyValue(key), acc: this.fold.add(undefined, value, 0), count: 1 });
  }

  private moveTo(time: number): boolean {
    const start = this.slicing.startOf(this.slicing.sliceOf(time));
    if (!this.mayHold(start)) return false;
    let partials = this.slices.get(start);
    if (!partials) this.slices.set(start, (partials = new Map()));
    this.partials = partials;
    this.ofNull = undefined;
    this.start = start;
    this.end = start + this.slicing.width;
    return true;
  }

  private mayHold(slice: number): boolean {
    return this.slicing.endAfter(slice) - 1 > this.watermark && this.slicing.lastEnd(slice) > slice;
  }

  private makeRoom(): void {
    let records = 0;
    for (const partials of this.slices.values()) for (const { count } of partials.values()) records += count;
    if (records < this.held * 1.5) this.bypass = BYPASS_RECORDS;
    this.flush();
  }

  /** Call before the watermark is sent. */
  advance(watermark: number): void {
    this.watermark = watermark;
    for (const slice of this.slices.keys()) if (!this.mayHold(slice)) this.release(slice);
  }

  flush(): void {
    for (const slice of this.slices.keys()) this.release(slice);
  }

  private release(slice: number): void {
    const { flow } = this;
    const before = flow.timestamp;
    const partials = this.slices.get(slice)!;
    this.slices.delete(slice);
    this.held -= partials.size;
    if (slice === this.start) this.start = this.end = NaN;
    this.running[0] = this.index;
    flow.timestamp = slice;
    for (const partial of partials.values()) this.send(partial);
    flow.timestamp = before;
  }
}
