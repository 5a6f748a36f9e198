// The working parts of aggregate functions. Their state is stored in checkpoints, so its shape never changes.
import { isPrimitive, type Type, type Value } from '../types/types.ts';
import { compareValues, identityOf } from '../values/compare.ts';

/** Each operation returns the state, and may change the one that it was given. */
export interface Accumulator<State = Value> {
  create(): State;
  add(state: State, value: Value): State;
  retract?(state: State, value: Value): State;
  /** `other` holds the later values. It is left as it is, and nothing of it that can change is kept. */
  merge?(into: State, other: State): State;
  /** The result shares nothing that can change with the state. */
  result(state: State): Value;
  /** The order of the values counts. */
  ordered?: boolean;
}

/** How often each value is present. `values` is there for those that a Map cannot compare. */
export interface Bag {
  counts: Map<Value, number>;
  values: Map<Value, Value> | null;
}

const createBag = (type: Type): Bag => ({ counts: new Map(), values: isPrimitive(type) ? null : new Map() });

/** Gives the count before the change. */
function changeCount({ counts, values }: Bag, value: Value, by: number): number {
  const key = values ? identityOf(value) : value;
  const before = counts.get(key) ?? 0;
  if (before + by > 0) {
    counts.set(key, before + by);
    if (before === 0) values?.set(key, value);
  } else {
    counts.delete(key);
    values?.delete(key);
  }
  return before;
}

function entriesOf({ counts, values }: Bag): Iterable<[value: Value, count: number]> {
  return values ? [...counts].map(([key, count]) => [values.get(key), count]) : counts;
}

export function overBag(type: Type, result: (entries: [Value, number][]) => Value): Accumulator<Bag> {
  return {
    create: () => createBag(type),
    add: (bag, value) => (changeCount(bag, value, 1), bag),
    retract: (bag, value) => (changeCount(bag, value, -1), bag),
    merge(into, other) {
      for (const [value, count] of entriesOf(other)) changeCount(into, value, count);
      return into;
    },
    result: (bag) => result([...entriesOf(bag)]),
  };
}

export function overList(result: (values: Value[]) => Value): Accumulator<Value[]> {
  return {
    create: () => [],
    add: (list, value) => (list.push(value), list),
    retract(list, value) {
      const index = list.findIndex((each) => compareValues(each, value) === 0);
      if (index >= 0) list.splice(index, 1);
      return list;
    },
    merge: (into, other) => into.concat(other),
    result,
    ordered: true,
  };
}

/** Keeps one value, for input that is never retracted. */
export function keeping(choose: (kept: Value, value: Value) => Value, ordered = false): Accumulator {
  const add = (kept: Value, value: Value) => (kept === null ? value : value === null ? kept : choose(kept, value));
  return { create: () => null, add, merge: add, result: (kept) => kept, ordered };
}

/** MIN is -1 and MAX is 1. */
export function extreme(sign: number, type: Type, retracting: boolean): Accumulator {
  const better = keeping((kept, value) => (compareValues(value, kept) * sign > 0 ? value : kept)).add;
  if (!retracting) return { create: () => null, add: better, merge: better, result: (best) => best };
  const all = overBag(type, () => null);
  return {
    create: () => ({ best: null, bag: createBag(type) }),
    add: ({ best, bag }, value) => ({ best: better(best, value), bag: all.add(bag, value) }),
    retract(state, value) {
      if (changeCount(state.bag, value, -1) === 1 && compareValues(value, state.best) === 0) {
        state.best = null;
        for (const [each] of entriesOf(state.bag)) state.best = better(state.best, each);
      }
      return state;
    },
    merge: (into, other) => ({ best: better(into.best, other.best), bag: all.merge!(into.bag, other.bag) }),
    result: (state) => state.best,
  };
}

export function distinctly(inner: Accumulator, type: Type): Accumulator<{ seen: Bag; state: Value }> {
  const add = (held: { seen: Bag; state: Value }, value: Value, count = 1) => {
    if (changeCount(held.seen, value, count) === 0) held.state = inner.add(held.state, value);
    return held;
  };
  return {
    create: () => ({ seen: createBag(type), state: inner.create() }),
    add,
    retract:
      inner.retract &&
      ((held, value) => {
        if (changeCount(held.seen, value, -1) === 1) held.state = inner.retract!(held.state, value);
        return held;
      }),
    merge(into, other) {
      for (const [value, count] of entriesOf(other.seen)) add(into, value, count);
      return into;
    },
    result: (held) => inner.result(held.state),
    ordered: inner.ordered,
  };
}
