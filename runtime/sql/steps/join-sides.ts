// What all joins share. Each emits `{ k, left, right, matched }`, with a row of nulls for a missing side.
import type { Collector, ConnectedStreams, KeyedStream, ProcessContext } from '../../api/index.ts';
import { unsupported } from '../errors.ts';
import { Code } from '../expressions/code.ts';
import { type Column, columnsIn, type Expression } from '../expressions/expression.ts';
import { and, isNull, not } from '../functions/logic.ts';
import type { JoinCondition, JoinKey } from '../planning/join-condition.ts';
import type { Node } from '../planning/relation.ts';
import { traitsOf } from '../planning/traits.ts';
import type { Value } from '../types/types.ts';
import type { Row } from './changes.ts';
import { type BuildContext, carriedFrom } from './context.ts';
import { Flow, type Origin, recordPart } from './flow.ts';
import { Packed } from './packed.ts';

export type Side = 0 | 1;

export class JoinSides {
  readonly inputs: Packed[];
  /** What the state means. An inner join's state does not depend on its further condition. */
  readonly state: string;
  readonly condition: string;
  /** Whether the join emits pairs, and not only left rows. */
  readonly pairs: boolean;
  /** Whether a row's having no match, or having one, is itself a result. */
  readonly tracked: boolean[];
  /** For two rows with equal keys. */
  readonly matches: (left: Row, right: Row) => boolean;
  readonly #node: Node<'join'>;
  readonly #keys: JoinKey[];
  readonly #carried: Column[][];
  readonly #nulls: Row[];

  constructor(
    node: Node<'join'>,
    { keys, rest }: JoinCondition,
    needed: ReadonlySet<Column>,
    context: BuildContext,
    stamps: Expression[] = [],
  ) {
    const { type } = node;
    this.#node = node;
    this.pairs = !/semi|anti|mark/.test(type);
    this.tracked = [type !== 'inner' && type !== 'right', type === 'right' || type === 'full'];
    const relations = [node.left, node.right];
    this.#carried = relations.map((relation) => carriedFrom(relation, [...needed, ...columnsIn(rest)]));
    const strictKeys = keys.filter((key) => !key.nullSafe);
    this.inputs = relations.map((relation, side) => {
      const own = keys.map((key) => key.sides[side]);
      const flow = context.build(relation, [...this.#carried[side], ...columnsIn([...own, ...stamps])]);
      // A row with a null key matches nothing, so it need not be kept unless it is a result by itself.
      const present =
        this.tracked[side] && type !== 'semi' ? [] : strictKeys.map((key) => not(isNull(key.sides[side])));
      return new Packed(flow.filter(and(present)), [...this.#carried[side], ...own], stamps[side]);
    });
    const label = (key: JoinKey) =>
      key.sides.map((value, side) => this.inputs[side].describe(value)).join(key.nullSafe ? ' same ' : ' = ');
    this.#keys = keys.toSorted((a, b) => (label(a) < label(b) ? -1 : 1));
    this.#nulls = this.inputs.map((input) => input.nullRow());
    this.matches = this.#compileCondition(type === 'full' ? strictKeys : [], rest);
    const joined = this.flowFrom({} as Origin);
    this.condition = rest
      .map((part) => joined.meaningOf(part))
      .sort()
      .join(' and ');
    this.state = `${type} on ${this.#keys.map(label)} ${type === 'inner' && !traitsOf(node).updatedBy ? '' : this.condition}`;
  }

  keyed(side: Side): KeyedStream<Row, Value> {
    return this.inputs[side].keyedBy(this.#keys.map((key) => key.sides[side]));
  }

  connected(): ConnectedStreams<Row, Row, ProcessContext<Value>> {
    return this.keyed(0).connect(this.keyed(1));
  }

  /** Emits what a row of a tracked side gives by itself, if anything. */
  alone(out: Collector<Value>, k: number, side: Side, row: Row, matched: boolean): void {
    const { type } = this.#node;
    if (!this.tracked[side] || (type !== 'mark' && matched !== (type === 'semi'))) return;
    out.collect(
      side === 0 ? { k, left: row, right: this.#nulls[1], matched } : { k, left: this.#nulls[0], right: row, matched },
    );
  }

  flowFrom(origin: Origin, stamps?: Expression[]): Flow {
    const { mark } = this.#node;
    const columns = this.inputs.flatMap((input, side) =>
      input.columnsAt(side ? 'r.right' : 'r.left', this.#carried[side]),
    );
    if (mark) columns.push([mark, recordPart('r.matched', mark.type)]);
    return new Flow(origin, columns, !!traitsOf(this.#node).updatedBy, stamps);
  }

  #compileCondition(mayBeNull: JoinKey[], rest: Expression[]): (left: Row, right: Row) => boolean {
    const code = new Code();
    const bindings = new Map(
      this.#carried.flatMap((columns, side) =>
        columns.map((column) => [column, this.inputs[side].read(column, side ? 'right' : 'left', code)] as const),
      ),
    );
    const tests = [
      ...mayBeNull.map((key) => `${this.inputs[0].read(key.sides[0], 'left', code)} !== null`),
      ...rest.map((condition) => `${code.expression(condition, bindings)} === true`),
    ];
    if (code.usesContext) throw unsupported("CURRENT_WATERMARK in a join's condition", this.#node.at);
    return code.compile('left, right', `return ${tests.join(' && ') || 'true'};`);
  }
}
