// DataStream and KeyedStream share a file because each makes the other, and one extends the other.
import { type Duration, toMillis } from '../base/duration.ts';
import type { AsyncCall } from '../operators/async-map.ts';
import type { Awaitable, Sink } from '../operators/connector.ts';
import type { OutputTag } from '../operators/context.ts';
import { AssignTimestampsOperator } from '../operators/event-time.ts';
import { type FieldOperation, fieldReducer } from '../operators/field-reducers.ts';
import { IntervalJoinOperator } from '../operators/interval-join.ts';
import { LoopOperator } from '../operators/loop.ts';
import { Access, type Any } from '../operators/operator.ts';
import type { Handlers, ProcessContext } from '../operators/process/types.ts';
import { RollingOperator } from '../operators/rolling.ts';
import { SinkOperator } from '../operators/sink.ts';
import { filterStep, flatMapStep, mapStep, projectStep } from '../operators/stateless.ts';
import type { Collector } from '../operators/user-function.ts';
import type { WindowAssigner } from '../operators/windows/assigners.ts';
import { coGroupFold, joinFold, type WindowInfo } from '../operators/windows/folds.ts';
import type { Partitioning } from '../tasks/plan.ts';
import { printSink } from './builtin-connectors.ts';
import { ConnectedStreams } from './connected.ts';
import { checkFunction, checkOptions, invalidJob, type OperatorSpec, type Outflow } from './draft.ts';
import type { Environment } from './environment.ts';
import { type EventTime, toTimeSpec } from './event-time.ts';
import type { NumberField, OrderedField, TieOptions } from './fields.ts';
import { OperatorHandle } from './handle.ts';
import { accessToResultOf } from './new-object.ts';
import {
  asyncSpec,
  type MapAsyncOptions,
  type PlainContext,
  type ProcessOptions,
  processSpec,
  statelessSpec,
} from './steps.ts';
import { countWindowOf, listForm, needTimestamps, WindowedStream, type WindowOptions, windowSpec } from './windowed.ts';

export type FlatMapFunction<In, Out> = (value: In, out: Collector<Out>) => Iterable<Out> | void | null;

type Narrowed<T, Predicate> = Predicate extends (value: Any) => value is infer Subtype ? Extract<Subtype, T> : T;

export interface MapOptions {
  /** @internal The function neither changes nor keeps its input, and each output is new. The engine then copies neither. */
  fresh?: boolean;
}

const accessOf = (options?: MapOptions) =>
  options?.fresh ? { needs: Access.read, gives: Access.keep } : { needs: Access.change };

const ONE_INPUT = { inputs: ['element'], broadcastInput: undefined };

/** Nothing runs when a method is called: each adds an operator to the job. */
export class DataStream<T> extends OperatorHandle {
  readonly env: Environment;
  /** Whether its records have event time. */
  readonly hasTimestamps: boolean;

  /** @internal */
  constructor(env: Environment, outflows: readonly Outflow[], hasTimestamps: boolean) {
    super(outflows);
    this.env = env;
    this.hasTimestamps = hasTimestamps;
  }

  /** @internal */
  through<Out>(spec: OperatorSpec, second?: DataStream<Any>, hasTimestamps = this.hasTimestamps): DataStream<Out> {
    const inputs = [this, ...(second ? [second] : [])].map(({ outflows }) => [...outflows]);
    return new DataStream(this.env, [{ node: this.env.drafts.add(spec, inputs) }], hasTimestamps);
  }

  map<Out>(map: (value: T) => Out, options?: MapOptions): DataStream<Out> {
    const step = mapStep(checkFunction(map, 'map'));
    return this.through(statelessSpec('map', [map], [step], { gives: accessToResultOf(map), ...accessOf(options) }));
  }

  /** The predicate must not change the record. */
  filter<Kept extends T>(keeps: (value: T) => value is Kept): DataStream<Kept>;
  filter(keeps: (value: T) => unknown): DataStream<T>;
  filter(keeps: (value: T) => unknown): DataStream<T> {
    const step = filterStep(checkFunction(keeps, 'filter'));
    return this.through(statelessSpec('filter', [keeps], [step], { needs: Access.read, gives: 'input' }));
  }

  flatMap<Out>(expand: FlatMapFunction<T, Out>, options?: MapOptions): DataStream<Out> {
    const step = flatMapStep(checkFunction(expand, 'flatMap'));
    return this.through(statelessSpec('flatMap', [expand], [step], accessOf(options)));
  }

  /** After a restore, the calls that were in flight are made again. */
  mapAsync<Out>(
    call: (value: T, call: AsyncCall) => Awaitable<Out>,
    options: MapAsyncOptions<T, NoInfer<Out>> = {},
  ): DataStream<Out> {
    return this.through(asyncSpec(call, options));
  }

  /** `setUp` runs once for each subtask. */
  process<Out>(
    setUp: (ctx: PlainContext) => Awaitable<Handlers<T, Out>>,
    options: ProcessOptions = {},
  ): DataStream<Out> {
    const { fresh, ...others } = options;
    const spec = processSpec(setUp, others, { keyed: false, ...ONE_INPUT });
    return this.through(fresh ? { ...spec, ...accessOf(options) } : spec);
  }

  project<Field extends keyof T>(...fields: Field[]): DataStream<Pick<T, Field>> {
    if (fields.length === 0)
      throw invalidJob('project was given no field.', "Name the fields to keep: project('id', 'price').");
    return this.through(
      statelessSpec('project', fields, [projectStep(fields)], { needs: Access.read, gives: Access.keep }),
    );
  }

  /** Prefer the source's own `eventTime`, which has a watermark for each split. */
  assignTimestamps(eventTime: Omit<EventTime<T>, 'maxDrift'>): DataStream<T> {
    const time = toTimeSpec(eventTime, this.hasTimestamps);
    if (time.maxDrift !== undefined)
      throw invalidJob('assignTimestamps cannot hold a split back.', 'Give maxDrift to the source.');
    const spec: OperatorSpec = {
      kind: 'assignTimestamps',
      code: [time.timestamp],
      needs: Access.read,
      gives: 'input',
      create: (site) => new AssignTimestampsOperator(site, time),
    };
    return this.through(spec, undefined, true);
  }

  /** A function must depend on the record alone, and must not change it. */
  keyBy<Field extends keyof T>(field: Field): KeyedStream<T, T[Field]>;
  keyBy<K>(keyOf: (value: T) => K): KeyedStream<T, K>;
  keyBy(key: PropertyKey | ((value: T) => unknown)): KeyedStream<T, Any> {
    const isField = typeof key === 'string' || typeof key === 'number';
    const keyOf = isField ? new Function('value', `return value[${JSON.stringify(key)}]`) : checkFunction(key, 'keyBy');
    return new KeyedStream(this.env, this.dealt('hash', { keyOf: keyOf as Any }).outflows, this.hasTimestamps);
  }

  union<Other = T>(...others: DataStream<Other>[]): DataStream<T | Other> {
    const all = [this, ...others.map((other) => checkStream(other, 'union'))];
    return new DataStream(
      this.env,
      all.flatMap(({ outflows }) => outflows),
      all.every(({ hasTimestamps }) => hasTimestamps),
    );
  }

  connect<Second>(second: DataStream<Second>): ConnectedStreams<T, Second, PlainContext> {
    return new ConnectedStreams(this, checkStream(second, 'connect'), {
      first: false,
      second: second instanceof KeyedStream,
    });
  }

  /** A record goes to every branch whose predicate holds. */
  split<Branches extends Record<string, (value: T) => unknown>>(
    branches: Branches,
  ): { [Name in keyof Branches]: DataStream<Narrowed<T, Branches[Name]>> } {
    return Object.fromEntries(
      Object.entries(branches).map(([name, keeps]) => [name, this.filter(keeps).name(name)]),
    ) as Any;
  }

  /** What the last operator sends to that tag. */
  sideOutput<Side>(tag: OutputTag<Side>): DataStream<Side> {
    if (typeof tag?.name !== 'string')
      throw invalidJob('sideOutput was not given a tag.', "Make one with outputTag('name').");
    return new DataStream(this.env, [{ node: this.last('sideOutput'), tag: tag.name }], this.hasTimestamps);
  }

  /** `feedback` goes into the loop again. A bounded job ends once nothing is left in it. */
  iterate<Out>(body: (loop: DataStream<T>) => { feedback: DataStream<T>; output: DataStream<Out> }): DataStream<Out> {
    const spec: OperatorSpec = {
      kind: 'iterate',
      stateKind: 'a loop',
      code: [],
      leads: true,
      gives: Access.keep,
      create: (site) => new LoopOperator(site),
    };
    const loop = this.through<T>(spec);
    const { feedback, output } = checkFunction(body, 'iterate')(loop) ?? {};
    const back = checkStream(feedback, 'The feedback of iterate').outflows;
    loop.outflows[0].node.inputs.push(back.map((outflow) => ({ ...outflow, feedback: true })));
    return checkStream(output, 'The output of iterate');
  }

  /** One subtask sees all records. The key of its results is null. */
  windowAll(assigner: WindowAssigner<T>, options: WindowOptions<T> = {}): WindowedStream<T, null> {
    return new WindowedStream(
      this.keyBy(() => null),
      assigner,
      options,
      true,
    );
  }

  countWindowAll(size: number, slide?: number): WindowedStream<T, null> {
    return this.windowAll(...countWindowOf<T>(size, slide));
  }

  sink<Transaction>(sink: Sink<T, Transaction>): OperatorHandle {
    if (typeof sink?.open !== 'function')
      throw invalidJob('sink was not given a sink.', 'Pass a connector, or what defineSink returns.');
    return this.into(sink as Sink<unknown>, { label: sink.name ?? 'sink', stateKind: 'a sink' });
  }

  /** Writes a string as it is, and anything else as one line of JSON. After a restart, lines may repeat. */
  print(prefix?: string): OperatorHandle {
    return this.into(printSink('stdout', prefix), { label: 'print' });
  }

  printToErr(prefix?: string): OperatorHandle {
    return this.into(printSink('stderr', prefix), { label: 'printToErr' });
  }

  private into(sink: Sink<unknown>, traits: Partial<OperatorSpec>): OperatorHandle {
    const spec: OperatorSpec = {
      kind: 'sink',
      code: [sink.open],
      create: (site) => new SinkOperator(site, sink),
      ...traits,
    };
    return new OperatorHandle(this.through(spec).outflows);
  }

  /** To a subtask at random. */
  shuffle(): DataStream<T> {
    return this.dealt('shuffle');
  }

  /** To every subtask in turn. */
  rebalance(): DataStream<T> {
    return this.dealt('rebalance');
  }

  /** To a few neighbouring subtasks in turn. */
  rescale(): DataStream<T> {
    return this.dealt('rescale');
  }

  /** To the subtask with the same index. */
  forward(): DataStream<T> {
    return this.dealt('forward');
  }

  /** To subtask 0. */
  global(): DataStream<T> {
    return this.dealt('global');
  }

  broadcast(): DataStream<T> {
    return this.dealt('broadcast');
  }

  partitionCustom(partitionOf: (value: T, partitions: number) => number): DataStream<T> {
    return this.dealt('custom', { partitionOf: checkFunction(partitionOf, 'partitionCustom') });
  }

  private dealt(partitioning: Partitioning, how: Partial<Outflow> = {}): DataStream<T> {
    const outflows = this.outflows.map(({ node, tag }) => ({ node, tag, partitioning, ...how }));
    return new DataStream(this.env, outflows, this.hasTimestamps);
  }
}

// A job is not type-checked when it runs, and "not a function" would not say what is missing.
for (const method of 'reduce sum min max minBy maxBy window countWindow join coGroup intervalJoin asQueryableState'.split(
  ' ',
)) {
  const value = (): never => {
    throw invalidJob(`${method} needs a keyed stream.`, 'Call keyBy first. A window without a key is windowAll.');
  };
  Object.defineProperty(DataStream.prototype, method, { value });
}

export interface Interval {
  /** A pair is joined if left + lower <= right <= left + upper. */
  lower: Duration;
  upper: Duration;
  lowerExclusive?: boolean;
  upperExclusive?: boolean;
}

export class KeyedStream<T, K> extends DataStream<T> {
  override process<Out>(
    setUp: (ctx: ProcessContext<K>) => Awaitable<Handlers<T, Out>>,
    options?: ProcessOptions,
  ): DataStream<Out>;
  override process<Out>(
    setUp: (ctx: PlainContext) => Awaitable<Handlers<T, Out>>,
    options?: ProcessOptions,
  ): DataStream<Out>;
  override process<Out>(setUp: (ctx: Any) => unknown, options: ProcessOptions = {}): DataStream<Out> {
    return this.through(processSpec(setUp, options, { keyed: true, ...ONE_INPUT }));
  }

  /** The second stream has the same kind of key, or is a `broadcast()`. */
  override connect<Second>(second: DataStream<Second>): ConnectedStreams<T, Second, ProcessContext<K>> {
    return new ConnectedStreams(this, checkStream(second, 'connect'), {
      first: true,
      second: second instanceof KeyedStream,
    });
  }

  /** Emits the key's result after each record. `reduce` may change and return its first argument. */
  reduce(reduce: (result: T, value: T) => T): DataStream<T> {
    return this.rolling('reduce', checkFunction(reduce, 'reduce'), [reduce]);
  }

  /** Like `min` and `max`, it keeps the key's first record and changes only that field. */
  sum(field: NumberField<T>): DataStream<T> {
    return this.byField('sum', field);
  }

  min(field: OrderedField<T>): DataStream<T> {
    return this.byField('min', field);
  }

  max(field: OrderedField<T>): DataStream<T> {
    return this.byField('max', field);
  }

  /** The whole record that has the lowest value. */
  minBy(field: OrderedField<T>, options?: TieOptions): DataStream<T> {
    return this.byField('minBy', field, options);
  }

  maxBy(field: OrderedField<T>, options?: TieOptions): DataStream<T> {
    return this.byField('maxBy', field, options);
  }

  /** Keeps each key's latest record, and serves it at `/api/v1/state/<name>/<key>`. The records go on unchanged. */
  asQueryableState(name: string): DataStream<T> {
    return this.rolling('asQueryableState', (_, value) => value, [name], name);
  }

  private byField(operation: FieldOperation, field: PropertyKey, { first }: TieOptions = {}): DataStream<T> {
    return this.rolling(operation, fieldReducer(operation, field, first), [field]);
  }

  private rolling(
    label: string,
    reduce: (result: T, value: T) => T,
    code: unknown[],
    queryName?: string,
  ): DataStream<T> {
    const create: OperatorSpec['create'] = (site) => new RollingOperator(site, reduce, queryName);
    return this.through({ kind: 'reduce', label, stateKind: `a rolling ${label}`, keyed: true, code, create });
  }

  window(assigner: WindowAssigner<T>, options: WindowOptions<T> = {}): WindowedStream<T, K> {
    return new WindowedStream(this, assigner, options, false);
  }

  /** Fires at every `slide`-th record of a key, over its last `size`. */
  countWindow(size: number, slide?: number): WindowedStream<T, K> {
    return this.window(...countWindowOf<T>(size, slide));
  }

  /** Emits a result for every pair that shares a key and a window. */
  join<Right, Out>(
    other: KeyedStream<Right, K>,
    assigner: WindowAssigner<T | Right>,
    join: (left: T, right: Right) => Out,
  ): DataStream<Out> {
    const form = listForm('join', checkFunction(join, 'join'), joinFold(join));
    return this.through(windowSpec([this, checkKeyed(other, 'join')], assigner, {}, form), other);
  }

  /** Also sees a window in which only one side has records. */
  coGroup<Right, Out>(
    other: KeyedStream<Right, K>,
    assigner: WindowAssigner<T | Right>,
    handle: (lefts: T[], rights: Right[], out: Collector<Out>, info: WindowInfo<K>) => void,
  ): DataStream<Out> {
    const form = listForm('coGroup', checkFunction(handle, 'coGroup'), coGroupFold(handle));
    return this.through(windowSpec([this, checkKeyed(other, 'coGroup')], assigner, {}, form), other);
  }

  intervalJoin<Right, Out>(
    other: KeyedStream<Right, K>,
    interval: Interval,
    join: (left: T, right: Right) => Out,
  ): DataStream<Out> {
    needTimestamps([this, checkKeyed(other, 'intervalJoin')], 'intervalJoin');
    checkOptions(interval, 'intervalJoin', ['lower', 'upper', 'lowerExclusive', 'upperExclusive']);
    const lower = toMillis(interval.lower, 'lower') + Number(interval.lowerExclusive ?? false);
    const upper = toMillis(interval.upper, 'upper') - Number(interval.upperExclusive ?? false);
    if (lower > upper)
      throw invalidJob(`The interval from ${lower} to ${upper} ms is empty.`, 'Make lower no greater than upper.');
    const spec = { lower, upper, join: checkFunction(join, 'intervalJoin') };
    const create: OperatorSpec['create'] = (site) => new IntervalJoinOperator(site, spec);
    return this.through(
      { kind: 'intervalJoin', stateKind: 'an interval join', keyed: true, code: [join], create },
      other,
    );
  }
}

function checkStream<S extends DataStream<Any>>(stream: S, what: string): S {
  if (stream instanceof DataStream) return stream;
  throw invalidJob(`${what} was given something that is not a stream.`, 'Pass a DataStream of this job.');
}

function checkKeyed<S extends KeyedStream<Any, Any>>(stream: S, method: string): S {
  if (stream instanceof KeyedStream) return stream;
  throw invalidJob(`The other stream of ${method} has no key.`, 'Call keyBy on it.');
}
