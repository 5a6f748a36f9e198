// Flink's way to ask for the rows that hold a window's maximum, ties included, is to join the rows with their own
// MAX. That keeps every row until the window ends. A Top-1 with ties gives the same and keeps only the best.
import { type Column, columnOf, conjuncts, type Expression, isVolatile, reference } from '../expressions/expression.ts';
import { typeName } from '../types/types.ts';
import { identityOf } from '../values/compare.ts';
import { filtered, inputsOf, type Node, type Relation, withInputs } from './relation.ts';
import { traitsOf } from './traits.ts';

/** Numbers that are the same for two relations with the same rows, and for their columns with the same values. */
class Likeness {
  readonly #numbers = new Map<unknown, number>();
  readonly #columns = new Map<Column, number>();

  column(column: Column): number {
    return this.#columns.get(column) ?? this.#number(column);
  }

  value(value: Expression): number {
    if (value.kind === 'column') return this.column(value.column);
    if (isVolatile(value)) return this.#number(value);
    const text =
      value.kind === 'literal' ? identityOf(value.value) : `${value.name}(${value.args.map((arg) => this.value(arg))})`;
    return this.#number(`${text} ${typeName(value.type)}`);
  }

  rows(node: Relation): number {
    const [input] = inputsOf(node).map((each) => this.rows(each));
    const define = (column: Column, text: string) => this.#columns.set(column, this.#number(text));
    switch (node.kind) {
      case 'scan':
        node.columns.forEach((column, index) => define(column, `column ${index}`));
        return this.#number(node.table);
      case 'compute':
        for (const [column, value] of node.definitions) this.#columns.set(column, this.value(value));
        return input;
      case 'filter':
        return this.#number(`${input} where ${this.value(node.condition)}`);
      case 'windows': {
        const text = `${input} ${JSON.stringify(node.shape)} ${[node.time, ...node.partition].map((column) => this.column(column))}`;
        [node.start, node.end, node.last].forEach((column) => define(column, `${text} ${column.name}`));
        return this.#number(text);
      }
      case 'aggregate': {
        const text = `${input} by ${node.keys.map((key) => this.column(key)).sort()}`;
        for (const { column, name, distinct, value, filter } of node.calls) {
          define(column, `${text} ${name} ${!!distinct} ${this.value(value)} ${filter && this.value(filter)}`);
        }
        return this.#number(text);
      }
      default:
        return this.#number(node);
    }
  }

  #number(key: unknown): number {
    return this.#numbers.get(key) ?? this.#numbers.set(key, this.#numbers.size).size - 1;
  }
}

function asTop(join: Node<'join'>, rows: Relation, extremes: Relation): Relation | undefined {
  if (extremes.kind !== 'aggregate' || extremes.calls.length !== 1) return undefined;
  const [call] = extremes.calls;
  const likeness = new Likeness();
  if (!/^(MAX|MIN)$/.test(call.name) || call.filter || likeness.rows(rows) !== likeness.rows(extremes.input))
    return undefined;
  /** The column of the rows that the join compares with `column`, if it has the values of `source`. */
  const counterpart = (column: Column, source: Expression, towards?: string) =>
    conjuncts(join.condition).flatMap((part) => {
      if (part.kind !== 'call' || part.args.length !== 2) return [];
      const side = part.args.findIndex((arg) => columnOf(arg) === column);
      const other = side < 0 ? undefined : columnOf(part.args[1 - side]);
      const holds =
        part.name === '=' ||
        (towards !== undefined && /^[<>]=$/.test(part.name) && (part.name === towards) === (side === 1));
      return other && holds && likeness.column(other) === likeness.value(source) ? [other] : [];
    })[0];
  const partition = extremes.keys.map((key) => counterpart(key, reference(key)));
  const column = counterpart(call.column, call.value, call.name === 'MAX' ? '>=' : '<=');
  if (!column || partition.includes(undefined as never)) return undefined;
  const order = [{ column, descending: call.name === 'MAX', nullsFirst: false }];
  const input: Relation = { kind: 'top', input: rows, partition, order, first: 1, last: 1, ties: true, at: join.at };
  const definitions = new Map(
    [call.column, ...extremes.keys].map((each, index) => [each, reference([column, ...partition][index])]),
  );
  return filtered({ kind: 'compute', input, definitions }, [join.condition]);
}

export function rankExtremeRows(original: Relation): Relation {
  const node = withInputs(original, inputsOf(original).map(rankExtremeRows));
  if (node.kind !== 'join' || node.type !== 'inner' || traitsOf(node).strategy?.name !== 'WindowJoin') return node;
  return asTop(node, node.left, node.right) ?? asTop(node, node.right, node.left) ?? node;
}
