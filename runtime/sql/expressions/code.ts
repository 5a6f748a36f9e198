// Compiles expressions to JavaScript. Every literal reaches the code as a constant that is handed to it, and every
// name as a quoted string, so nothing that a user wrote is ever run.
import type { Value } from '../types/types.ts';
import type { Column, Expression, Implementation } from './expression.ts';

/** The JavaScript that reads each column. */
export type Bindings = ReadonlyMap<Column, string>;

let compiled = 0;

/** A property name for an object literal. A plain `"__proto__":` would set the prototype. */
export const propertyKey = (name: string): string => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name));

/** One function under construction. */
export class Code {
  /** Whether the code reads `ctx`, the context of a process function. */
  usesContext = false;
  readonly #constants = new Map<unknown, string>();
  readonly #present = new Set<string>();
  #temporaries = 0;

  constant(value: unknown): string {
    if (value === null) return 'null';
    // A Map takes -0 for 0.
    if (Object.is(value, -0)) return '(-0)';
    if (!this.#constants.has(value)) this.#constants.set(value, `k${this.#constants.size}`);
    const name = this.#constants.get(value)!;
    this.#present.add(name);
    return name;
  }

  temporary(): string {
    return `t${this.#temporaries++}`;
  }

  /** A name for `value` that holds once the test for null, which this adds to `nullTests`, has run. */
  present(value: string, nullTests: string[]): string {
    if (this.#present.has(value)) return value;
    const name = this.temporary();
    nullTests.push(`(${name} = ${value}) === null`);
    return name;
  }

  expression(value: Expression, bindings: Bindings): string {
    if (value.kind === 'literal') return this.constant(value.value);
    if (value.kind === 'call') {
      return value.emit(
        value.args.map((arg) => this.expression(arg, bindings)),
        this,
      );
    }
    const read = bindings.get(value.column);
    if (read === undefined) throw new Error(`The plan has no column "${value.column.name}" at this step.`);
    return read;
  }

  /** Gives a function of the context, which makes the compiled function. */
  compileWithContext<F = Implementation>(parameters: string, body: string): (ctx?: unknown) => F {
    const constants = [...this.#constants.values()].map((name, index) => `const ${name} = constants[${index}];`);
    const temporaries = Array.from({ length: this.#temporaries }, (_, index) => `let t${index};`);
    // The number keeps V8 from sharing one function's type feedback with another of the same text.
    const inner = `function sql${compiled++}(${parameters}) { ${temporaries.join('')}\n${body}\n}`;
    const source = `'use strict'; ${constants.join('')} return (ctx) => ${inner};`;
    return new Function('constants', source)([...this.#constants.keys()]);
  }

  compile<F = Implementation>(parameters: string, body: string): F {
    return this.compileWithContext<F>(parameters, body)();
  }
}

/** `write` gives the body. */
export function compile<F = Implementation>(parameters: string, write: (code: Code) => string): F {
  const code = new Code();
  return code.compile<F>(parameters, write(code));
}

export function evaluateConstant(value: Expression): Value {
  return value.kind === 'literal'
    ? value.value
    : compile('', (code) => `return ${code.expression(value, new Map())};`)();
}
