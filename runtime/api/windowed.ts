import { type Duration, toMillis } from '../base/duration.ts';
import type { OutputTag } from '../operators/context.ts';
import { type FieldOperation, fieldReducer } from '../operators/field-reducers.ts';
import { Access, type Any } from '../operators/operator.ts';
import type { Collector } from '../operators/user-function.ts';
import { type Aggregator, describeBuiltIn } from '../operators/windows/aggregators.ts';
import { globalWindow, Slicing, type WindowAssigner } from '../operators/windows/assigners.ts';
import { countEvictor, type Evictor } from '../operators/windows/evictors.ts';
import {
  aggregateFold,
  type Arrivals,
  bufferedFold,
  type Fold,
  listFold,
  rankedFieldFold,
  reduceFold,
  type WindowInfo,
} from '../operators/windows/folds.ts';
import { PaneWindowOperator } from '../operators/windows/pane-window.ts';
import { SlicedWindowOperator } from '../operators/windows/sliced-window.ts';
import { countTrigger, purging, type Trigger } from '../operators/windows/triggers.ts';
import type { WindowSpec } from '../operators/windows/window-operator.ts';
import { checkFunction, checkOptions, invalidJob, type OperatorSpec } from './draft.ts';
import type { NumberField, OrderedField, TieOptions } from './fields.ts';
import { accessToResultOf } from './new-object.ts';
import type { DataStream } from './stream.ts';

export interface WindowOptions<T> {
  /** A window stays open this long after its end, and fires again for each record that it then takes. */
  allowedLateness?: Duration;
  /** Where records go that no window takes any more. They are counted either way. */
  lateOutput?: OutputTag<T>;
  trigger?: Trigger<T, Any>;
  evictor?: Evictor<T>;
}

/** What is done with the records of a window. */
interface Form {
  name: string;
  code: unknown[];
  fold: Fold;
  /** A fold with the same results whose parts may be merged in any order, if there is one. */
  unordered?: (arrivals: Arrivals) => Fold;
  aggregator?: Aggregator<Any, Any, Any>;
  gives?: Access;
}

export function listForm(name: string, code: unknown, fold: Fold): Form {
  return { name, code: [code], fold, unordered: (arrivals) => bufferedFold(fold, arrivals) };
}

export function countWindowOf<T>(size: number, slide: number | undefined): [WindowAssigner, WindowOptions<T>] {
  if (slide === undefined) return [globalWindow(), { trigger: purging(countTrigger(size)) }];
  return [globalWindow(), { trigger: countTrigger(slide), evictor: countEvictor(size) }];
}

export function needTimestamps(streams: DataStream<Any>[], what: string): void {
  if (streams.every(({ hasTimestamps }) => hasTimestamps)) return;
  throw invalidJob(
    `${what} works in event time, but its input has no timestamps.`,
    "Give the source { eventTime: { timestamp: (record) => … } }, or call assignTimestamps. A window can also use { time: 'processing' }.",
  );
}

function describe(assigner: WindowAssigner<Any>): string {
  if (assigner.kind === 'global') return 'a global window';
  if (assigner.kind === 'session') return `${assigner.time}-time sessions`;
  const { size, slide, offset, time } = assigner;
  return `${time}-time windows of ${size} ms${slide === size ? '' : ` every ${slide} ms`}${offset ? ` offset by ${offset} ms` : ''}`;
}

/** Picks the cheapest operator that gives these results. The words of `stateKind` are stored: do not change them. */
export function windowSpec(
  inputs: DataStream<Any>[],
  assigner: WindowAssigner<Any>,
  options: WindowOptions<Any>,
  form: Form,
): OperatorSpec {
  if (!['aligned', 'session', 'global'].includes(assigner?.kind)) {
    throw invalidJob('The window has no assigner.', "Pass one, such as tumbling('1m').");
  }
  checkOptions(options, 'A window', ['allowedLateness', 'lateOutput', 'trigger', 'evictor']);
  if (assigner.kind !== 'global' && assigner.time === 'event') needTimestamps(inputs, 'The window');
  const { trigger, evictor, lateOutput } = options;
  if (assigner.kind === 'global' && !trigger)
    throw invalidJob('A global window never fires by itself.', 'Give it a trigger.');
  const allowedLateness = toMillis(options.allowedLateness ?? 0, 'allowedLateness');
  if (!(allowedLateness >= 0))
    throw invalidJob(`allowedLateness is ${allowedLateness} ms.`, 'Give a duration of 0 or more.');

  const firesOnce = assigner.kind === 'aligned' && !trigger && !evictor && allowedLateness === 0;
  const isOneSlice = firesOnce && new Slicing(assigner).width === assigner.size;
  const sliced = isOneSlice || (firesOnce && form.unordered !== undefined);
  const buffers = assigner.kind === 'session' && !form.fold.merge && !evictor;
  let fold: WindowSpec['fold'] = () => form.fold;
  if (sliced && !isOneSlice) fold = form.unordered!;
  if (buffers) fold = (arrivals) => bufferedFold(form.fold, arrivals);

  const { aggregator } = form;
  const keepsRecords = !aggregator || !describeBuiltIn(aggregator) || evictor !== undefined;
  const combines = sliced && assigner.time === 'event' && aggregator?.merge !== undefined && !lateOutput;
  const spec: WindowSpec = {
    assigner,
    fold,
    keepsRecords,
    allowedLateness,
    lateOutput: lateOutput?.name,
    trigger,
    evictor,
  };
  const kept = sliced ? 'in slices' : evictor ? 'with an evictor' : buffers ? 'as records' : 'one by one';
  return {
    kind: 'window',
    label: inputs.length > 1 ? form.name : 'window',
    stateKind: `${form.name} over ${describe(assigner)}, kept ${kept}${trigger ? ', with a trigger' : ''}`,
    keyed: true,
    code: [describe(assigner), ...form.code],
    needs: keepsRecords ? Access.keep : Access.read,
    gives: form.gives,
    combine: combines ? { assigner, aggregator } : undefined,
    create: (site) => (sliced ? new SlicedWindowOperator(site, spec, combines) : new PaneWindowOperator(site, spec)),
  };
}

/** A result has the timestamp `window.end - 1`. */
export class WindowedStream<T, K> {
  private readonly input: DataStream<T>;
  private readonly assigner: WindowAssigner<T>;
  private readonly options: WindowOptions<T>;
  private readonly all: boolean;

  /** @internal */
  constructor(input: DataStream<T>, assigner: WindowAssigner<T>, options: WindowOptions<T>, all: boolean) {
    this.input = input;
    this.assigner = assigner;
    this.options = options;
    this.all = all;
  }

  /** `reduce` may change and return its first argument. */
  reduce(reduce: (result: T, value: T) => T): DataStream<T> {
    return this.apply({ name: 'reduce', code: [reduce], fold: reduceFold(checkFunction(reduce, 'reduce')) });
  }

  aggregate<Acc, Result, Out = Result>(
    aggregator: Aggregator<T, Acc, Result>,
    finish: (result: Result, info: WindowInfo<K>) => Out = (result) => result as unknown as Out,
  ): DataStream<Out> {
    for (const name of ['create', 'add', 'result'] as const)
      checkFunction(aggregator?.[name], `An aggregator's ${name}`);
    const fold = aggregateFold(aggregator, checkFunction(finish, 'aggregate'));
    const builtIn = describeBuiltIn(aggregator);
    const name = builtIn ? `${builtIn.split(' ')[0]}()` : 'aggregate';
    return this.apply({
      name,
      code: [builtIn ?? aggregator.add, finish],
      fold,
      aggregator,
      gives: accessToResultOf(finish),
      unordered: fold.merge && (() => fold),
    });
  }

  /** Keeps every record until the window fires. They are in order of arrival, except where sessions have merged. */
  process<Out>(handle: (values: T[], out: Collector<Out>, info: WindowInfo<K>) => void): DataStream<Out> {
    return this.apply(listForm('process', handle, listFold(checkFunction(handle, 'process'))));
  }

  sum(field: NumberField<T>): DataStream<T> {
    return this.byField('sum', field);
  }

  min(field: OrderedField<T>): DataStream<T> {
    return this.byField('min', field);
  }

  max(field: OrderedField<T>): DataStream<T> {
    return this.byField('max', field);
  }

  minBy(field: OrderedField<T>, options?: TieOptions): DataStream<T> {
    return this.byField('minBy', field, options);
  }

  maxBy(field: OrderedField<T>, options?: TieOptions): DataStream<T> {
    return this.byField('maxBy', field, options);
  }

  private byField(operation: FieldOperation, field: PropertyKey, { first = true }: TieOptions = {}): DataStream<T> {
    return this.apply({
      name: operation,
      code: [field],
      fold: reduceFold(fieldReducer(operation, field, first)),
      unordered: (arrivals) => rankedFieldFold(operation, field, first, arrivals),
    });
  }

  private apply<Out>(form: Form): DataStream<Out> {
    const { input, assigner, options, all } = this;
    const spec = windowSpec([input], assigner, options, form);
    const traits = all ? { label: 'windowAll', single: true } : {};
    return input.through({ ...spec, ...traits }, undefined, input.hasTimestamps && assigner.kind !== 'global');
  }
}
