// What is known of each step's rows, and so how the step runs. Whatever cannot run on a stream is refused here.
import { readerOf } from '../connectors/index.ts';
import { invalid, unsupported } from '../errors.ts';
import { type Column, columnOf, columnsIn, conjuncts } from '../expressions/expression.ts';
import { splitCondition, timeBounds } from './join-condition.ts';
import type { Node, Relation } from './relation.ts';

export type Clock = 'event' | 'processing';

export type Windows = Pick<Node<'windows'>, 'shape' | 'start' | 'end' | 'last' | 'partition'> & { clock: Clock };

export type Strategy =
  | {
      name:
        'WindowAggregate' | 'WindowTopN' | 'WindowJoin' | 'GroupAggregate' | 'TopN' | 'Limit' | 'Join' | 'LookupJoin';
    }
  | { name: 'Deduplicate'; clock: Clock; keepsLast: boolean }
  | { name: 'OverAggregate'; clock: Clock | undefined }
  | { name: 'IntervalJoin'; clock: Clock; times: [Column, Column]; lower: number; upper: number }
  | { name: 'TemporalJoin'; version: Column; key: Column[] };

export interface Traits {
  /** The step that first made the rows update, if they do. Every update is a retraction and then an addition. */
  updatedBy?: string;
  /** A -U is always followed by a +U with the same keys, so that a reader who has a key can ignore it. */
  paired: boolean;
  /** Sets of columns that identify a row, and whose changes arrive in order. */
  keys: Column[][];
  times: ReadonlyMap<Column, Clock>;
  windows?: Windows;
  strategy?: Strategy;
}

const NO_TIMES: ReadonlyMap<Column, Clock> = new Map();
const NEEDS_TIME =
  'Declare a WATERMARK FOR the column, or use one declared AS PROCTIME(). A join or GROUP BY without windows makes it an ordinary column.';

const includesAll = (all: readonly (Column | undefined)[], some: readonly Column[]) =>
  some.every((each) => all.includes(each));
const byWindow = ({ windows }: Traits, columns: readonly Column[]) =>
  !!windows && includesAll(columns, [windows.start, windows.end]);
/** The keys whose changes stay in order when rows are sent on by `partition`. */
const keptBy = ({ keys }: Traits, partition: readonly Column[]) => keys.filter((key) => includesAll(key, partition));

function appendOnly({ updatedBy }: Traits, what: string, node: Relation): void {
  if (updatedBy) throw unsupported(`${what} on input that updates (because of ${updatedBy})`, node.at);
}

function onEventTime({ windows }: Traits, what: string, node: Relation): void {
  if (windows?.clock === 'processing') throw unsupported(`${what} on processing time`, node.at);
}

function ofScan({ table, columns }: Node<'scan'>): Traits {
  const times = new Map<Column, Clock>();
  table.columns.forEach((column, index) => {
    if (column === table.watermark?.column) times.set(columns[index], 'event');
    else if (column.computed?.kind === 'call' && column.computed.name === 'PROCTIME')
      times.set(columns[index], 'processing');
  });
  const key = table.primaryKey.map((column) => columns[table.columns.indexOf(column)]);
  const updatedBy = readerOf(table).changes === 'append' ? undefined : `the changelog table '${table.name.text}'`;
  return { updatedBy, paired: true, keys: key.length > 0 ? [key] : [], times };
}

function needsRetraction({ updatedBy }: Traits, node: Node<'aggregate'>): void {
  const lacking = updatedBy && node.calls.find((call) => !call.accumulator(true).retract);
  if (lacking)
    throw invalid(`${lacking.column.name} has no retract, which it needs for the updates of ${updatedBy}.`, node.at);
}

/** Sessions are whole only for a grouping by just the keys that they were made for. */
function groupsWindows(input: Traits, keys: Column[]): boolean {
  if (!byWindow(input, keys)) return false;
  const { shape, start, end, last, partition } = input.windows!;
  return (
    shape.kind !== 'SESSION' || (includesAll(keys, partition) && includesAll([...partition, start, end, last], keys))
  );
}

function ofAggregate(node: Node<'aggregate'>, input: Traits): Traits {
  needsRetraction(input, node);
  if (!groupsWindows(input, node.keys)) {
    return {
      updatedBy: 'a GROUP BY without a window',
      paired: true,
      keys: [node.keys],
      times: NO_TIMES,
      strategy: { name: 'GroupAggregate' },
    };
  }
  const { shape, start, end, last, clock } = input.windows!;
  if (shape.kind === 'HOP' && shape.size % shape.step !== 0 && !shape.legacy) {
    throw invalid('To be aggregated, the size of HOP must be a multiple of its slide.', node.at);
  }
  const rest = node.keys.filter((key) => key !== start && key !== end && key !== last);
  const keys = (shape.kind === 'CUMULATE' ? [end] : [start, end, last]).map((column) => [...rest, column]);
  const times = new Map(node.keys.includes(last) ? [[last, clock]] : []);
  return { paired: true, keys, times, windows: input.windows, strategy: { name: 'WindowAggregate' } };
}

function ofTop(node: Node<'top'>, input: Traits): Traits {
  const { partition, order, first, last, rank } = node;
  const keys = node.ties
    ? []
    : [...(last === first ? [partition] : rank ? [[...partition, rank]] : []), ...keptBy(input, partition)];
  if (byWindow(input, partition)) {
    appendOnly(input, 'A window Top-N', node);
    onEventTime(input, 'A window Top-N', node);
    const times = new Map([...input.times].filter(([column]) => column === input.windows!.last));
    return { ...input, keys, times, strategy: { name: 'WindowTopN' } };
  }
  const byTime = order.length > 0 ? input.times.get(order[0].column) : undefined;
  const clock = order.length === 1 || (byTime === 'event' && !order[0].descending) ? byTime : undefined;
  if (rank && clock && last === 1 && first === 1 && !input.updatedBy) {
    const keepsLast = order[0].descending;
    const updatedBy = keepsLast ? 'keeping the last row of each key' : undefined;
    return { updatedBy, paired: true, keys, times: input.times, strategy: { name: 'Deduplicate', clock, keepsLast } };
  }
  if ((order.length === 0 && !input.updatedBy) || last < first)
    return { ...input, updatedBy: undefined, windows: undefined, strategy: { name: 'Limit' } };
  return { updatedBy: rank ? 'a Top-N' : 'a LIMIT', paired: false, keys, times: NO_TIMES, strategy: { name: 'TopN' } };
}

function ofOver(node: Node<'over'>, input: Traits): Traits {
  const [{ column, descending }] = node.order;
  const clock = input.times.get(column);
  const fix = 'For a Top-N, filter on ROW_NUMBER in an outer query, as in WHERE rn <= 10.';

  if (node.order.length > 1 || descending)
    throw unsupported('OVER with any order but one column, ascending,', node.at, node.rank && fix);
  const strategy = { name: 'OverAggregate', clock } as const;
  if (clock) {
    appendOnly(input, 'OVER', node);
    return { ...input, windows: undefined, strategy };
  }
  if (node.extent !== Infinity)
    throw invalid(`A bounded frame needs a time attribute, which '${column.name}' is not.`, node.at, NEEDS_TIME);
  return { updatedBy: 'an OVER that is not ordered by time', paired: false, keys: [], times: NO_TIMES, strategy };
}

function ofTemporalJoin(node: Node<'join'>, left: Traits): Traits {
  if (node.type !== 'inner' && node.type !== 'left')
    throw unsupported(`A ${node.type} join with FOR SYSTEM_TIME AS OF`, node.at);
  const clock = left.times.get(node.asOf!);
  if (!clock)
    throw invalid(
      `FOR SYSTEM_TIME AS OF needs a time attribute, which '${node.asOf!.name}' is not.`,
      node.at,
      NEEDS_TIME,
    );
  const joined = { ...left, paired: !left.updatedBy, keys: [], windows: undefined };
  const joinColumns = splitCondition(node).keys.map((key) => columnOf(key.sides[1]));
  if (clock === 'processing') {
    if (node.right.kind !== 'scan' || !readerOf(node.right.table).lookUp) {
      throw unsupported(
        'A join as of processing time with anything but a jdbc table',
        node.at,
        'Use event time and a versioned table.',
      );
    }
    if (!joinColumns.some(Boolean))
      throw invalid('A lookup join needs an equality with a column of the table.', node.at);
    return { ...joined, strategy: { name: 'LookupJoin' } };
  }
  const right = traitsOf(node.right);
  const version = [...right.times].find(([, each]) => each === 'event')?.[0];
  if (!version || right.keys.length === 0)
    throw invalid('The right side of a temporal join needs a PRIMARY KEY and a WATERMARK.', node.at);
  const key = right.keys.find((each) => includesAll(joinColumns, each));
  if (!key) throw invalid("A temporal join must compare the whole of its right side's primary key.", node.at);
  return { ...joined, strategy: { name: 'TemporalJoin', version, key } };
}

function intervalOf(node: Node<'join'>, left: Traits, right: Traits): Strategy | undefined {
  for (const [leftTime, clock] of left.times) {
    for (const [rightTime, rightClock] of right.times) {
      const { lower, upper } = timeBounds(conjuncts(node.condition), leftTime, rightTime);
      if (clock === rightClock && Number.isFinite(upper - lower))
        return { name: 'IntervalJoin', clock, times: [leftTime, rightTime], lower, upper };
    }
  }
  return undefined;
}

function ofJoin(node: Node<'join'>): Traits {
  const left = traitsOf(node.left);
  if (node.asOf) return ofTemporalJoin(node, left);
  const right = traitsOf(node.right);
  const pairs = splitCondition(node).keys.map(({ sides }) => sides.map(columnOf));
  const equal = (part: 'start' | 'end') =>
    pairs.some(([a, b]) => a && a === left.windows?.[part] && b && b === right.windows?.[part]);
  const [leftShape, rightShape] = [left, right].map((side) => JSON.stringify(side.windows?.shape));
  if (equal('start') && equal('end') && leftShape === rightShape) {
    for (const side of [left, right]) [appendOnly, onEventTime].forEach((check) => check(side, 'A window join', node));

    const { windows } = node.type === 'right' ? right : left;
    const times = new Map(
      [...left.times, ...right.times].filter(([column]) => column === windows!.last || column === right.windows!.last),
    );
    return {
      paired: true,
      keys: [],
      times,
      windows: node.type === 'full' ? undefined : windows,
      strategy: { name: 'WindowJoin' },
    };
  }
  const interval = /inner|left|right|full/.test(node.type) ? intervalOf(node, left, right) : undefined;
  if (interval) {
    for (const side of [left, right]) appendOnly(side, 'An interval join', node);
    return { paired: true, keys: [], times: new Map([...left.times, ...right.times]), strategy: interval };
  }
  const columns = [0, 1].map((side) => pairs.flatMap((pair) => pair[side] ?? []));
  const unique = [left, right].map((traits, side) => traits.keys.some((key) => includesAll(columns[side], key)));
  const keys = [left, right].flatMap((traits, side) => {
    const once = unique[1 - side] || /semi|anti|mark/.test(node.type);
    const neverPadded = side === 0 ? !/right|full/.test(node.type) : /inner|right/.test(node.type);
    return once && neverPadded && columns[side].length === pairs.length ? keptBy(traits, columns[side]) : [];
  });
  // Flink counts the rows of an EXISTS that is not tied to the outer query, and a count updates.
  const onlyAdds = node.type === 'inner' || (node.type === 'semi' && conjuncts(node.condition).length > 0);
  const own = onlyAdds ? undefined : /semi|anti|mark/.test(node.type) ? 'a subquery' : 'an outer join';
  return {
    updatedBy: left.updatedBy ?? right.updatedBy ?? own,
    paired: false,
    keys,
    times: NO_TIMES,
    strategy: { name: 'Join' },
  };
}

function derive(node: Relation): Traits {
  if (node.kind === 'scan') return ofScan(node);
  if (node.kind === 'values') return { paired: true, keys: [], times: NO_TIMES };
  if (node.kind === 'join') return ofJoin(node);
  if (node.kind === 'union') {
    const inputs = node.inputs.map(traitsOf);
    const times = node.columns.flatMap((column, index) => {
      const [clock, ...others] = inputs.map((input, side) => input.times.get(node.sources[side][index]));
      return clock && others.every((other) => other === clock) ? [[column, clock] as const] : [];
    });
    return {
      updatedBy: inputs.find((input) => input.updatedBy)?.updatedBy,
      paired: false,
      keys: [],
      times: new Map(times),
    };
  }
  const input = { ...traitsOf(node.input), strategy: undefined };
  switch (node.kind) {
    case 'compute': {
      const clocks = [...node.definitions].filter(([, value]) => value.kind === 'call' && value.name === 'PROCTIME');
      return {
        ...input,
        times: new Map([...input.times, ...clocks.map(([column]) => [column, 'processing'] as const)]),
      };
    }
    case 'filter': {
      const read = [...columnsIn([node.condition])];
      return { ...input, paired: input.paired && input.keys.every((key) => includesAll(key, read)) };
    }
    case 'unnest':
      return { ...input, paired: false, keys: [] };
    case 'windows': {
      const clock = input.times.get(node.time);
      if (!clock)
        throw invalid(`A window needs a time attribute, which '${node.time.name}' is not.`, node.at, NEEDS_TIME);
      const { shape, start, end, last, partition } = node;
      return {
        ...input,
        paired: false,
        keys: [],
        times: new Map([...input.times, [last, clock]]),
        windows: { shape, start, end, last, partition, clock },
      };
    }
    case 'sort':
      if (!input.times.has(node.order[0].column) || node.order[0].descending) {
        throw unsupported('Sorting a stream by anything but a time attribute, ascending,', node.at, 'Add a LIMIT.');
      }
      appendOnly(input, 'ORDER BY', node);
      return input;
    case 'aggregate':
      return ofAggregate(node, input);
    case 'top':
      return ofTop(node, input);
    case 'over':
      return ofOver(node, input);
  }
}

const known = new WeakMap<Relation, Traits>();

export function traitsOf(node: Relation): Traits {
  return known.get(node) ?? known.set(node, derive(node)).get(node)!;
}
