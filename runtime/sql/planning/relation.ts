// The logical plan. A step adds columns and never renames or drops one, but for an aggregate and a union: what is not
// read above is left out when the plan becomes operators.
import type { Place } from '../errors.ts';
import { type Column, columnsIn, type Expression, reference } from '../expressions/expression.ts';
import type { Aggregate } from '../functions/aggregates.ts';
import { and } from '../functions/logic.ts';
import type { Table } from '../table.ts';
import type { Value } from '../types/types.ts';
import type { Zone } from '../values/zone.ts';

export interface SortKey {
  column: Column;
  descending: boolean;
  nullsFirst: boolean;
}

export interface AggregateCall extends Aggregate {
  column: Column;
  distinct?: boolean;
  filter?: Expression;
}

export interface WindowShape {
  kind: 'TUMBLE' | 'HOP' | 'CUMULATE' | 'SESSION';
  /** For a session, the gap. */
  size: number;
  /** The slide or the step. */
  step: number;
  offset: number;
  /** The zone whose clock the windows follow. */
  zone: Zone;
  /** Written in GROUP BY, not in FROM. */
  legacy?: boolean;
}

/** `mark` adds a column that says whether the left row has a match. */
export type JoinType = 'inner' | 'left' | 'right' | 'full' | 'semi' | 'anti' | 'mark';

interface Nodes {
  /** `columns` go with the table's, one for one. */
  scan: { table: Table; columns: Column[] };
  values: { columns: Column[]; rows: Value[][] };
  compute: { input: Relation; definitions: Map<Column, Expression> };
  filter: { input: Relation; condition: Expression };
  /** A row for each element of `array`. If `outer`, a row with no element for which `on` holds gets a null. */
  unnest: { input: Relation; array: Expression; element: Column; position: Column; outer: boolean; on?: Expression };
  windows: {
    input: Relation;
    shape: WindowShape;
    time: Column;
    partition: Column[];
    start: Column;
    end: Column;
    last: Column;
  };
  aggregate: { input: Relation; keys: Column[]; calls: AggregateCall[]; ttl?: number };
  /** `extent` is how far back the frame reaches, in rows or milliseconds. `rank` numbers the rows. */
  over: {
    input: Relation;
    partition: Column[];
    order: SortKey[];
    unit: 'rows' | 'range';
    extent: number;
    calls: AggregateCall[];
    rank?: { name: string; column: Column };
  };
  /** Keeps the rows from `first` to `last` of each partition. With `ties`, it keeps all that equal the first. */
  top: {
    input: Relation;
    partition: Column[];
    order: SortKey[];
    first: number;
    last: number;
    rank?: Column;
    ties?: true;
  };
  sort: { input: Relation; order: SortKey[] };
  join: {
    type: JoinType;
    left: Relation;
    right: Relation;
    condition: Expression;
    mark?: Column;
    asOf?: Column;
    ttl?: (number | undefined)[];
  };
  union: { inputs: Relation[]; sources: Column[][]; columns: Column[] };
}

export type Node<Kind extends keyof Nodes> = { kind: Kind; at?: Place } & Nodes[Kind];
export type Relation = { [Kind in keyof Nodes]: Node<Kind> }[keyof Nodes];

/** A query's result: each field reads a column. */
export interface BoundQuery {
  relation: Relation;
  fields: { name: string; column: Column; type: Column['type'] }[];
}

export function inputsOf(node: Relation): Relation[] {
  if (node.kind === 'join') return [node.left, node.right];
  return node.kind === 'union' ? node.inputs : 'input' in node ? [node.input] : [];
}

export function withInputs(node: Relation, inputs: Relation[]): Relation {
  if (node.kind === 'join') return { ...node, left: inputs[0], right: inputs[1] };
  return node.kind === 'union' ? { ...node, inputs } : 'input' in node ? { ...node, input: inputs[0] } : node;
}

export const callInputs = (calls: readonly AggregateCall[]): Expression[] =>
  calls.flatMap(({ value, filter }) => (filter ? [value, filter] : [value]));

export const sortColumns = (order: readonly SortKey[]): Column[] => order.map((key) => key.column);

/** The columns that a step makes, and the expressions that it reads. */
function usesOf(node: Relation): { makes: (Column | undefined)[]; reads: Expression[] } {
  const refer = (...groups: Column[][]) => groups.flat().map(reference);
  switch (node.kind) {
    case 'scan':
    case 'values':
      return { makes: node.columns, reads: [] };
    case 'compute':
      return { makes: [...node.definitions.keys()], reads: [...node.definitions.values()] };
    case 'filter':
      return { makes: [], reads: [node.condition] };
    case 'unnest':
      return { makes: [node.element, node.position], reads: node.on ? [node.array, node.on] : [node.array] };
    case 'windows':
      return { makes: [node.start, node.end, node.last], reads: refer([node.time], node.partition) };
    case 'aggregate':
      return { makes: node.calls.map((call) => call.column), reads: [...refer(node.keys), ...callInputs(node.calls)] };
    case 'over':
      return {
        makes: [...node.calls.map((call) => call.column), node.rank?.column],
        reads: [...refer(node.partition, sortColumns(node.order)), ...callInputs(node.calls)],
      };
    case 'top':
      return { makes: [node.rank], reads: refer(node.partition, sortColumns(node.order)) };
    case 'sort':
      return { makes: [], reads: refer(sortColumns(node.order)) };
    case 'join':
      return { makes: [node.mark], reads: [node.condition, ...refer(node.asOf ? [node.asOf] : [])] };
    case 'union':
      return { makes: node.columns, reads: refer(...node.sources) };
  }
}

export const columnsReadBy = (node: Relation): Set<Column> => columnsIn(usesOf(node).reads);

const made = new WeakMap<Relation, ReadonlySet<Column>>();

/** Every column that the relation or anything below it makes. A union hides its inputs, which may be in use elsewhere. */
export function columnsMadeIn(node: Relation): ReadonlySet<Column> {
  if (!made.has(node)) {
    const below = (node.kind === 'union' ? [] : inputsOf(node)).flatMap((input) => [...columnsMadeIn(input)]);
    made.set(node, new Set([...below, ...usesOf(node).makes.filter((column) => column !== undefined)]));
  }
  return made.get(node)!;
}

export function readsOnly(value: Expression, node: Relation): boolean {
  return [...columnsIn([value])].every((column) => columnsMadeIn(node).has(column));
}

export function filtered(input: Relation, conditions: readonly Expression[]): Relation {
  return conditions.length === 0 ? input : { kind: 'filter', input, condition: and(conditions) };
}

/** Collects expressions that are needed as columns, for one step that computes them. */
export class Computation {
  readonly #definitions = new Map<Column, Expression>();

  column(value: Expression, name = 'value'): Column {
    if (value.kind === 'column') return value.column;
    const column = { name, type: value.type };
    this.#definitions.set(column, value);
    return column;
  }

  over(input: Relation): Relation {
    return this.#definitions.size === 0 ? input : { kind: 'compute', input, definitions: this.#definitions };
  }
}
