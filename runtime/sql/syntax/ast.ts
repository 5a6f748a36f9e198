import type { Place } from '../errors.ts';

export interface Name {
  text: string;
  at: Place;
}

export interface TypeNode {
  /** Upper case, with its further words, such as `DOUBLE PRECISION`. */
  name: string;
  sizes: number[];
  /** The element of a collection, the key and value of a map, or the fields of a row. */
  children: { name?: string; type: TypeNode }[];
  notNull: boolean;
  at: Place;
}

export type LiteralForm =
  'number' | 'string' | 'binary' | 'boolean' | 'null' | 'symbol' | 'date' | 'time' | 'timestamp';

/** Operators and special forms are calls too, with their keywords as `symbol` literals. */
export interface CallNode {
  kind: 'call';
  name: string;
  args: Node[];
  /** Set for the arguments given as `name => value`. */
  argumentNames?: (string | undefined)[];
  /** The target of a cast, or what a JSON function returns. */
  type?: TypeNode;
  distinct?: boolean;
  ignoreNulls?: boolean;
  filter?: Node;
  over?: WindowNode;
  at: Place;
}

export type Node =
  | CallNode
  | { kind: 'name'; parts: string[]; at: Place }
  | { kind: 'star'; parts: string[]; at: Place }
  | { kind: 'field'; of: Node; name: string; at: Place }
  | { kind: 'literal'; form: LiteralForm; text: string; at: Place }
  | { kind: 'interval'; text: string; from: string; to?: string; precision?: number; at: Place }
  | { kind: 'subquery'; form: 'scalar' | 'exists' | 'in'; query: Query; operand?: Node; operator?: string; at: Place }
  | { kind: 'table'; source: From; partitionBy: Node[]; at: Place };

export interface OrderItem {
  value: Node;
  descending: boolean;
  nulls?: 'first' | 'last';
}

export type FrameBound = 'unbounded' | 'current' | 'following' | Node;

export interface WindowNode {
  /** A window of the WINDOW clause that this one is, or extends. */
  base?: Name;
  partitionBy: Node[];
  orderBy: OrderItem[];
  frame?: { unit: 'rows' | 'range'; from: FrameBound; to: FrameBound };
  at: Place;
}

export interface Option {
  key: string;
  value: string;
  at: Place;
}

export interface Hint {
  name: string;
  options: Option[];
}

export interface Alias {
  name: Name;
  columns?: Name[];
}

export type JoinType = 'inner' | 'left' | 'right' | 'full';

export type From =
  | { kind: 'named'; name: Name; hints: Hint[]; asOf?: Node; alias?: Alias; at: Place }
  | { kind: 'derived'; query: Query; lateral: boolean; asOf?: Node; alias?: Alias; at: Place }
  | { kind: 'function'; call: CallNode; ordinality: boolean; alias?: Alias; at: Place }
  | { kind: 'join'; type: JoinType; left: From; right: From; on?: Node; using?: Name[] | 'natural'; at: Place };

export interface Select {
  kind: 'select';
  distinct: boolean;
  hints: Hint[];
  items: { value: Node; alias?: Name }[];
  from?: From;
  where?: Node;
  /** ROLLUP, CUBE and GROUPING SETS are calls, and a list in parentheses is a call of ROW. */
  groupBy?: Node[];
  having?: Node;
  windows: { name: Name; window: WindowNode }[];
  qualify?: Node;
  at: Place;
}

export interface Ordering {
  orderBy: OrderItem[];
  limit?: number;
  offset?: number;
  at: Place;
}

export type Query =
  | Select
  | { kind: 'values'; rows: Node[][]; at: Place }
  | { kind: 'set'; operator: 'UNION' | 'INTERSECT' | 'EXCEPT'; all: boolean; left: Query; right: Query; at: Place }
  | { kind: 'with'; tables: { alias: Alias; query: Query }[]; body: Query; at: Place }
  | ({ kind: 'ordered'; body: Query } & Ordering);

export type TableElement =
  | { kind: 'physical'; name: Name; type: TypeNode; primaryKey: boolean }
  | { kind: 'metadata'; name: Name; type: TypeNode; key: string; virtual: boolean }
  | { kind: 'computed'; name: Name; value: Node }
  | { kind: 'watermark'; name: Name; value: Node }
  | { kind: 'primaryKey'; columns: Name[]; at: Place };

interface Creation {
  name: Name;
  ifNotExists: boolean;
  replace: boolean;
  temporary: boolean;
}

export interface CreateTable extends Creation {
  kind: 'createTable';
  elements: TableElement[];
  partitionedBy: Name[];
  options: Option[];
  like?: { name: Name; rules: { action: string; part: string }[] };
  query?: Query;
}

export interface Insert {
  kind: 'insert';
  table: Name;
  hints: Hint[];
  partition: { name: Name; value?: Node }[];
  columns?: Name[];
  query: Query;
}

export type Statement =
  | CreateTable
  | Insert
  | ({ kind: 'createView'; columns?: Name[]; query: Query } & Creation)
  | { kind: 'drop'; what: 'table' | 'view'; name: Name; ifExists: boolean }
  | { kind: 'set'; option: Option }
  | { kind: 'reset'; key?: string }
  | { kind: 'query'; query: Query }
  | { kind: 'statementSet'; inserts: Insert[] }
  | { kind: 'explain'; statement: Statement; at: Place }
  | { kind: 'show'; what: 'tables' | 'views' }
  | { kind: 'describe'; name: Name };
