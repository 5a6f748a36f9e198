import type { DataStream, KeyedStream } from '../../api/index.ts';
import { type Code, compile } from '../expressions/code.ts';
import { type Column, type Expression, reference } from '../expressions/expression.ts';
import type { SortKey } from '../planning/relation.ts';
import { isPrimitive, type Value } from '../types/types.ts';
import { compareValues, identityOf } from '../values/compare.ts';
import type { Row } from './changes.ts';
import { type Flow, type Meaning, recordPart } from './flow.ts';

export type Comparator = (a: Row, b: Row) => number;

const asExpression = (value: Expression | Column): Expression => ('kind' in value ? value : reference(value));

/** The rows that go into a stateful operator: only the values that it needs, in the order of their meanings. */
export class Packed implements Meaning {
  readonly meaning: string;
  readonly exact: string;
  readonly updating: boolean;
  readonly #flow: Flow;
  readonly #stamp: Expression | undefined;
  readonly #fields = new Map<string, { name: string; value: Expression }>();

  constructor(flow: Flow, values: Iterable<Expression | Column>, stamp?: Expression) {
    this.#flow = flow;
    this.#stamp = stamp;
    this.updating = flow.updating;
    const all = [...values].map(asExpression).filter((value) => value.kind !== 'literal');
    const byMeaning = new Map(all.map((value) => [flow.meaningOf(value), value]));
    for (const meaning of [...byMeaning.keys()].sort()) {
      this.#fields.set(meaning, { name: `c${this.#fields.size}`, value: byMeaning.get(meaning)! });
    }
    const layout = ['', ...this.#fields.keys(), ...(stamp ? [`at ${flow.meaningOf(stamp)}`] : [])].join('\n');
    const { meaning, exact } = flow.describe();
    this.meaning = meaning + layout;
    this.exact = exact + layout;
  }

  /** The field that holds a value, or else what the literal is. */
  describe(value: Expression | Column): string {
    const meaning = this.#flow.meaningOf(asExpression(value));
    return this.#fields.get(meaning)?.name ?? `=${meaning}`;
  }

  describeAll(values: readonly (Expression | Column)[]): string {
    return values.map((value) => this.describe(value)).join();
  }

  /** JavaScript that reads a value from the row called `row`. */
  read(value: Expression | Column, row: string, code: Code): string {
    const expression = asExpression(value);
    return expression.kind === 'literal' ? code.constant(expression.value) : `${row}.${this.#fieldOf(expression)}`;
  }

  reader(value: Expression | Column): (row: Row) => Value {
    return compile('row', (code) => `return ${this.read(value, 'row', code)};`);
  }

  /** Defines the columns for a record that holds such a row at `path`. */
  columnsAt(path: string, columns: readonly Column[]): [Column, Expression][] {
    return columns.map((column) => [column, recordPart(`${path}.${this.#fieldOf(reference(column))}`, column.type)]);
  }

  /** Without repeats, and in an order that does not depend on how the query lists them. */
  ordered(columns: readonly Column[]): Column[] {
    const described = new Map(columns.map((column) => [this.describe(column), column]));
    return [...described.keys()].sort().map((text) => described.get(text)!);
  }

  nullRow(): Row {
    return Object.fromEntries([...this.#fields.values()].map(({ name }) => [name, null]));
  }

  /** Gives text that is the same for equal rows. */
  identity(): (row: Row) => string {
    const fields = [...this.#fields.values()].map(({ name }) => `row.${name}`);
    return compile('row', (code) => `return ${code.constant(identityOf)}([${fields.join()}]);`);
  }

  describeOrder(order: readonly SortKey[]): string {
    return order
      .map(
        (key) =>
          `${this.describe(key.column)} ${key.descending ? 'down' : 'up'} nulls ${key.nullsFirst ? 'first' : 'last'}`,
      )
      .join();
  }

  comparator(order: readonly SortKey[]): Comparator {
    return compile('a, b', (code) => {
      const steps = order.map(({ column, descending, nullsFirst }) => {
        const [x, y] = ['a', 'b'].map((row) => this.read(column, row, code));
        return `if (${x} !== ${y}) {
          if (${x} === null || ${y} === null) return (${x} === null) === ${nullsFirst} ? -1 : 1;
          const order = ${code.constant(compareValues)}(${descending ? `${y}, ${x}` : `${x}, ${y}`});
          if (order !== 0) return order;
        }`;
      });
      return `${steps.join('\n')} return 0;`;
    });
  }

  toStream(): DataStream<Row> {
    return this.#flow.toStream((read) => {
      const fields = [...this.#fields.values()].map(({ name, value }) => `${name}: ${read(value)}`);
      return `{ ${[...(this.updating ? ['k: r.k'] : []), ...fields].join()} }`;
    }, this.#stamp);
  }

  /** One key is its value, and several are an array. What the engine cannot compare is keyed by its identity. */
  keyOf(keys: readonly (Expression | Column)[]): (row: Row) => Value {
    return compile('row', (code) => {
      const parts = keys.map((key) => {
        const value = this.read(key, 'row', code);
        return isPrimitive(key.type) ? value : `${code.constant(identityOf)}(${value})`;
      });
      return `return ${parts.length > 1 ? `[${parts.join()}]` : (parts[0] ?? '0')};`;
    });
  }

  keyedBy(keys: readonly (Expression | Column)[]): KeyedStream<Row, Value> {
    return this.toStream().keyBy(this.keyOf(keys));
  }

  #fieldOf(value: Expression): string {
    return this.#fields.get(this.#flow.meaningOf(value))!.name;
  }
}
