// A fold is what a window does with its records, apart from when it does so.
import { JobError } from '../../base/errors.ts';
import { copyValue } from '../../codec/copy.ts';
import { fieldReducer, type FieldOperation } from '../field-reducers.ts';
import type { Any } from '../operator.ts';
import { type Collector, refusePromise } from '../user-function.ts';
import type { Aggregator } from './aggregators.ts';
import type { Window } from './assigners.ts';

export interface WindowInfo<K> {
  key: K;
  window: Window;
}

/** An accumulator is never undefined, which stands for none. Every function may keep or change what it is given. */
export interface Fold<Acc = Any> {
  /** `input` is 1 for the right side of a join. */
  add(acc: Acc | undefined, value: Any, input: number): Acc;
  merge?(into: Acc, other: Acc): Acc;
  /** Set if the accumulator holds every record, so that totals of several would only multiply them. */
  holdsRecords?: boolean;
  emit(acc: Acc, out: Collector<unknown>, info: WindowInfo<Any>): void;
}

function defined<T>(acc: T, what: string): T {
  if (acc !== undefined) return acc;
  throw new JobError(`${what} returned undefined.`, {
    code: 'InvalidResult',
    fix: 'Return the accumulator, even if it was changed in place.',
  });
}

export function aggregateFold(
  aggregator: Aggregator<Any, Any, Any>,
  finish: (result: Any, info: WindowInfo<Any>) => unknown,
): Fold {
  return {
    add: (acc, value) => defined(aggregator.add(acc === undefined ? aggregator.create() : acc, value), 'add'),
    merge: aggregator.merge && ((into, other) => defined(aggregator.merge!(into, other), 'merge')),
    emit: (acc, out, info) => out.collect(finish(aggregator.result(acc), info)),
  };
}

export function reduceFold(reduce: (result: Any, value: Any) => unknown): Fold {
  const merge = (result: unknown, value: unknown): unknown => defined(reduce(result, value), 'The function of reduce');
  return {
    add: (acc, value) => (acc === undefined ? value : merge(acc, value)),
    merge,
    emit: (acc, out) => out.collect(acc),
  };
}

/** The first `push` would make room for 17, and many lists stay at one or two. */
function withItem<T>(list: T[] | undefined, item: T): T[] {
  if (list === undefined || list.length === 0) return [item];
  if (list.length === 1) return [list[0], item];
  list.push(item);
  return list;
}

function append<T>(into: T[], other: T[]): T[] {
  for (const item of other) into.push(item);
  return into;
}

export function listFold(
  handle: (values: Any[], out: Collector<Any>, info: WindowInfo<Any>) => unknown,
): Fold<unknown[]> {
  return {
    add: (acc, value) => withItem(acc, value),
    merge: append,
    emit: (values, out, info) => refusePromise(handle(values, out, info)),
  };
}

type Sides = [lefts: unknown[], rights: unknown[]];

export function coGroupFold(
  handle: (lefts: Any[], rights: Any[], out: Collector<Any>, info: WindowInfo<Any>) => unknown,
): Fold<Sides> {
  return {
    add(acc = [[], []], value, input) {
      acc[input] = withItem(acc[input], value);
      return acc;
    },
    merge: (into, other) => [append(into[0], other[0]), append(into[1], other[1])],
    emit: ([lefts, rights], out, info) => refusePromise(handle(lefts, rights, out, info)),
  };
}

export function joinFold(join: (left: Any, right: Any) => unknown): Fold<Sides> {
  return coGroupFold((lefts, rights, out) => {
    for (const left of lefts) for (const right of rights) out.collect(join(copyValue(left), copyValue(right)));
  });
}

/** Numbers the records of an operator as they arrive, so that pieces of a window can be merged in any order. */
export interface Arrivals {
  next(): number;
}

type Numbered = [arrival: number, value: unknown, input: number];

/** Keeps the records, and runs `fold` over them in their order of arrival when the window fires. */
export function bufferedFold(fold: Fold, arrivals: Arrivals): Fold<Numbered[]> {
  return {
    add: (acc, value, input) => withItem<Numbered>(acc, [arrivals.next(), value, input]),
    merge: append,
    holdsRecords: true,
    emit(records, out, info) {
      let acc: unknown;
      for (const [, value, input] of records.sort((a, b) => a[0] - b[0])) acc = fold.add(acc, value, input);
      fold.emit(acc, out, info);
    },
  };
}

type Ranked = [arrival: number, record: unknown];

/** A field's reducer in any order: it remembers when the record that it holds arrived. */
export function rankedFieldFold(
  operation: FieldOperation,
  field: PropertyKey,
  firstOnTie: boolean,
  arrivals: Arrivals,
): Fold<Ranked> {
  const reduce = fieldReducer(operation, field, firstOnTie);
  const merge = (a: Ranked, b: Ranked): Ranked => {
    const [first, second] = a[0] <= b[0] ? [a, b] : [b, a];
    return reduce(first[1], second[1]) === first[1] ? first : second;
  };
  return {
    add: (acc, value) => (acc === undefined ? [arrivals.next(), value] : merge(acc, [arrivals.next(), value])),
    merge,
    emit: ([, record], out) => out.collect(record),
  };
}
