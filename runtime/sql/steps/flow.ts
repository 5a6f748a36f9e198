// A stream with the filters and projections that are still to be applied to it. They become one compiled function
// when the next operator needs rows, and a column that nothing reads is never computed.
//
// A flow also knows what its values mean, in words that no alias, column order or unused column changes. State ids are
// digests of these words, so they are part of the stored format.
import { createHash } from 'node:crypto';
import type { DataStream } from '../../api/index.ts';
import { Code } from '../expressions/code.ts';
import {
  type Column,
  columnsIn,
  conjuncts,
  type Expression,
  sameExpression,
  special,
} from '../expressions/expression.ts';
import { type Type, typeName, type Value } from '../types/types.ts';
import { identityOf } from '../values/compare.ts';
import type { Row } from './changes.ts';

export const digest = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 20);

export interface Meaning {
  /** What the rows are, as far as state that is built from them depends on it. */
  meaning: string;
  /** The same, with every filter that they have passed. */
  exact: string;
}

/** The output of a source or of a stateful operator. */
export interface Origin extends Meaning {
  stream: DataStream<Value>;
}

/** For an origin whose records are arrays of records. */
export const flattened = (origin: Origin): Origin => ({
  ...origin,
  stream: origin.stream.flatMap((records) => records).name('Rows'),
});

/** A part of the origin's record, which the code calls `r`. */
export const recordPart = (path: string, type: Type, label = path): Expression =>
  special(`@${label}`, [], type, () => path);

/** Compiled code changes no input, and nothing in SQL changes a value that its output shares. So no copy is needed. */
const FRESH = { fresh: true };

type Loop = { array: Expression; element: Column; position?: Column; outer?: boolean; on?: Expression };
type Step = { filter: Expression } | Loop;

/** Gives JavaScript for the record to emit. `read` gives that of an expression. */
export type Shape = (read: (value: Expression) => string, code: Code) => string;

export class Flow {
  readonly origin: Origin;
  /** Whether the origin's records have a kind, at `r.k`. */
  readonly updating: boolean;
  /** Expressions that equal the timestamp which the engine holds for a record. */
  readonly #stamps: readonly Expression[];
  readonly #definitions: ReadonlyMap<Column, Expression>;
  readonly #steps: readonly Step[];
  readonly #meanings = new Map<Column, string>();

  constructor(
    origin: Origin,
    definitions: Iterable<readonly [Column, Expression]>,
    updating: boolean,
    stamps: readonly Expression[] = [],
    steps: readonly Step[] = [],
  ) {
    this.origin = origin;
    this.#definitions = new Map(definitions);
    this.updating = updating;
    this.#stamps = stamps;
    this.#steps = steps;
  }

  define(definitions: Iterable<readonly [Column, Expression]>): Flow {
    return new Flow(this.origin, [...this.#definitions, ...definitions], this.updating, this.#stamps, this.#steps);
  }

  filter(condition: Expression): Flow {
    return this.#then(conjuncts(condition).map((filter) => ({ filter })));
  }

  loop(loop: Loop): Flow {
    return this.#then([loop]);
  }

  meaningOf(value: Expression): string {
    if (value.kind === 'literal') return identityOf(value.value) + (value.type.scale ? `e-${value.type.scale}` : '');
    if (value.kind === 'call')
      return `${value.name}(${value.args.map((arg) => this.meaningOf(arg)).join()}):${typeName(value.type)}`;
    const { column } = value;
    if (!this.#meanings.has(column)) {
      const loops = this.#loops();
      const index = loops.findIndex((loop) => loop.element === column || loop.position === column);
      const text =
        index < 0
          ? this.meaningOf(this.#definition(column))
          : `${loops[index].element === column ? 'element' : 'position'} ${index}`;
      this.#meanings.set(column, text.length > 1000 ? digest(text) : text);
    }
    return this.#meanings.get(column)!;
  }

  /** A filter on plain rows can be edited freely. On updating rows it decides which retractions will come. */
  describe(): Meaning {
    const loops = this.#loops().map(
      (loop) =>
        `${loop.outer ? 'outer ' : ''}loop ${this.meaningOf(loop.array)}${loop.on ? ` on ${this.meaningOf(loop.on)}` : ''}`,
    );
    const filters = this.#steps
      .flatMap((step) => ('filter' in step ? `where ${this.meaningOf(step.filter)}` : []))
      .sort();
    return {
      meaning: [this.origin.meaning, ...loops, ...(this.updating ? ['updating', ...filters] : [])].join('\n'),
      exact: [this.origin.exact, ...loops, ...filters].join('\n'),
    };
  }

  /** With `stamp`, each record gets that value as its timestamp. */
  toStream<T = Row>(shape: Shape, stamp?: Expression): DataStream<T> {
    const code = new Code();
    const bindings = new Map<Column, string>();
    let body = '';
    const read = (value: Expression): string => {
      for (const column of columnsIn([value])) {
        if (bindings.has(column)) continue;
        const definition = read(this.#definition(column));
        bindings.set(column, `v${bindings.size}`);
        body += `const ${bindings.get(column)} = ${definition};\n`;
      }
      return code.expression(value, bindings);
    };
    let depth = 0;
    for (const step of this.#steps) {
      const value = read('filter' in step ? step.filter : step.array);
      if ('filter' in step) {
        body += `if (${value} !== true) ${depth > 0 ? 'continue' : 'return'};\n`;
        continue;
      }
      const [array, index, found] = ['a', 'i', 'found'].map((name) => name + depth);
      depth++;
      // An outer loop that has found nothing goes one step past the end.
      const more = `${index} < ${array}.length${step.outer ? ` || (${index} === ${array}.length && !${found})` : ''}`;
      body += `for (let ${array} = ${value} ?? [], ${index} = 0, ${found} = false; ${more}; ${index}++) {\n`;
      bindings.set(step.element, `(${array}[${index}] ?? null)`);
      if (step.position) bindings.set(step.position, `(${index} < ${array}.length ? ${index} + 1 : null)`);
      const holds = step.on ? read(step.on) : 'true';
      if (step.outer) body += `if (${index} < ${array}.length && ${holds} !== true) continue; ${found} = true;\n`;
    }
    const record = shape(read, code);
    const restamp = stamp && !this.#stamps.some((known) => sameExpression(known, stamp)) ? read(stamp) : undefined;
    const { stream } = this.origin;
    if (this.#steps.length === 0 && !restamp && !code.usesContext) {
      return stream.map<T>(code.compile('r', `${body}return ${record};`), FRESH).name('Calc');
    }
    // The missing side of an outer join has no time.
    body += restamp ? `const time = ${restamp}, row = ${record};\n` : '';
    body += restamp ? 'if (time === null) out.collect(row); else out.collectAt(row, time);' : `out.collect(${record});`;
    const create = code.compileWithContext('r, out', body + '}'.repeat(depth));
    return (
      code.usesContext
        ? stream.process<T>((ctx) => ({ element: create(ctx) }), FRESH)
        : stream.flatMap<T>(create(), FRESH)
    ).name('Calc');
  }

  #then(steps: Step[]): Flow {
    return new Flow(this.origin, this.#definitions, this.updating, this.#stamps, [...this.#steps, ...steps]);
  }

  #loops(): Loop[] {
    return this.#steps.filter((step) => 'array' in step);
  }

  #definition(column: Column): Expression {
    const value = this.#definitions.get(column);
    if (!value) throw new Error(`The plan has no column "${column.name}" at this step.`);
    return value;
  }
}
