// From the syntax of an expression to its typed form.
import { invalid, type Place, suggest, unsupported } from '../errors.ts';
import type { Expression } from '../expressions/expression.ts';
import { AGGREGATE_FUNCTIONS } from '../functions/aggregates.ts';
import { fieldOf } from '../functions/collections.ts';
import type { CallSite } from '../functions/registry.ts';
import { SCALAR_FUNCTIONS } from '../functions/scalar.ts';
import type { UserFunction } from '../functions/user.ts';
import { LIMITS, overLimit } from '../limits.ts';
import type { CallNode, Node } from '../syntax/ast.ts';
import { resolveType, typeName } from '../types/types.ts';
import type { Zone } from '../values/zone.ts';
import { bindInterval, bindLiteral, bindNumber } from './literals.ts';
import type { Scope } from './scope.ts';

export interface Settings {
  zone: Zone;
  functions: ReadonlyMap<string, UserFunction>;
}

/** Binds what a clause gives its own meaning: an aggregate, a call with OVER, or a subquery. */
export type Extension = (node: Node, binder: ExpressionBinder) => Expression | undefined;

/** Forms such as BETWEEN repeat an argument, so that nesting them multiplies the size. */
const MAX_SIZE = 1_000_000;
const sizes = new WeakMap<Expression, number>();

export function sizeOf(value: Expression): number {
  if (value.kind !== 'call') return 1;
  if (!sizes.has(value))
    sizes.set(
      value,
      value.args.reduce((sum, arg) => sum + sizeOf(arg), 1),
    );
  return sizes.get(value)!;
}

/** Where a reference to a column was written. */
export const places = new WeakMap<Expression, Place>();

export function isAggregate({ name }: CallNode, { functions }: Settings): boolean {
  return functions.has(name) ? functions.get(name)!.kind === 'aggregate' : AGGREGATE_FUNCTIONS.has(name);
}

const MISPLACED: [RegExp, string][] = [
  [/^(ROW_NUMBER|RANK|DENSE_RANK|LAG|LEAD)$/, 'needs an OVER clause'],
  [/^(GROUPING|GROUPING_ID|GROUP_ID)$/, 'needs a GROUP BY'],
  [/^(TUMBLE|HOP|SESSION)_/, 'needs the same window, with the same arguments, in GROUP BY'],
  [/^(TUMBLE|HOP|CUMULATE|SESSION)$/, 'belongs in FROM or GROUP BY'],
  [/^SOURCE_WATERMARK$/, 'can only be the whole of a WATERMARK'],
];

export class ExpressionBinder {
  readonly scope: Scope;
  readonly settings: Settings;
  readonly #extension: Extension | undefined;
  readonly #bound = new Map<Node, Expression>();
  #depth = 0;

  constructor(scope: Scope, settings: Settings, extension?: Extension) {
    this.scope = scope;
    this.settings = settings;
    this.#extension = extension;
  }

  site(name: string, at: Place): CallSite {
    return { name, at, zone: this.settings.zone };
  }

  bind(node: Node): Expression {
    if (this.#bound.has(node)) return this.#bound.get(node)!;
    if (++this.#depth > LIMITS.expressionDepth)
      throw overLimit("The expression's depth", LIMITS.expressionDepth, node.at);
    const value = this.#extension?.(node, this) ?? this.#bindPlain(node);
    this.#depth--;
    if (sizeOf(value) > MAX_SIZE) throw overLimit("The expression's size", MAX_SIZE, node.at);
    this.#bound.set(node, value);
    return value;
  }

  condition(node: Node, clause: string): Expression {
    const value = this.bind(node);
    if (value.type.kind === 'BOOLEAN' || value.type.kind === 'NULL') return value;
    throw invalid(`${clause} needs a BOOLEAN, but this is ${typeName(value.type)}.`, node.at);
  }

  #bindPlain(node: Node): Expression {
    switch (node.kind) {
      case 'literal':
        return bindLiteral(node);
      case 'interval':
        return bindInterval(node);
      case 'name': {
        const value = { ...this.#resolve(node.parts, node.at) };
        places.set(value, node.at);
        return value;
      }
      case 'field':
        return fieldOf(this.bind(node.of), node.name, node.at);
      case 'call':
        return this.#bindCall(node);
      case 'subquery':
        throw unsupported('A subquery in this clause', node.at);
      case 'star':
        throw invalid('* can stand only in the SELECT list and in COUNT(*).', node.at);
      case 'table':
        throw invalid('Only a window function takes a TABLE.', node.at);
    }
  }

  #resolve(parts: string[], at: Place): Expression {
    const isPi =
      parts.length === 1 &&
      parts[0].toUpperCase() === 'PI' &&
      !this.scope.entries.some(({ name }) => name === parts[0]);
    return isPi ? SCALAR_FUNCTIONS.resolve([], this.site('PI', at)) : this.scope.resolve(parts, at);
  }

  #bindCall(node: CallNode): Expression {
    const { name, at } = node;
    const [first] = node.args;
    if (name === 'NEGATE' && first.kind === 'literal' && first.form === 'number') return bindNumber(first, true);
    if (node.over)
      throw invalid('OVER can be used only in the SELECT list and in QUALIFY, and not inside an aggregate.', at);
    const misplaced = MISPLACED.find(([names]) => names.test(name));
    const own = this.settings.functions.get(name);
    if (misplaced && !own) throw invalid(`${name} ${misplaced[1]}.`, at);
    if (isAggregate(node, this.settings)) {
      throw invalid(
        `The aggregate ${name} cannot be used here.`,
        at,
        'Filter on it with HAVING, or put it in a subquery.',
      );
    }
    if (own?.kind === 'table')
      throw invalid(`${name} is a table function.`, at, `Use FROM t, LATERAL TABLE(${name}(…)).`);
    if (!own && !SCALAR_FUNCTIONS.has(name)) {
      const names = [...SCALAR_FUNCTIONS.names(), ...AGGREGATE_FUNCTIONS.names(), ...this.settings.functions.keys()];
      throw invalid(`There is no function '${name}'.${suggest(name, names)}`, at);
    }
    if (node.distinct || node.filter)
      throw invalid(`${name} is not an aggregate, so it takes no DISTINCT or FILTER.`, at);
    if (node.argumentNames?.some(Boolean)) throw unsupported(`A named argument of ${name}`, at);
    const args = node.args.map((arg) => this.bind(arg));
    const site = { ...this.site(name, at), type: node.type && resolveType(node.type) };
    if (name === 'CASE') node.args.slice(0, -1).forEach((arg, index) => index % 2 === 0 && this.condition(arg, 'WHEN'));
    return own?.kind === 'scalar' ? own.bind(args, site) : SCALAR_FUNCTIONS.resolve(args, site);
  }
}

/** The outermost calls for which `test` holds, without looking into subqueries. */
export function findCalls(nodes: readonly (Node | undefined)[], test: (call: CallNode) => boolean): CallNode[] {
  const found: CallNode[] = [];
  const seen = new Set<Node>();
  const pending = nodes.toReversed();
  while (pending.length > 0) {
    const node = pending.pop();
    if (!node || seen.has(node)) continue;
    seen.add(node);
    if (node.kind === 'field') pending.push(node.of);
    else if (node.kind === 'subquery') pending.push(node.operand);
    else if (node.kind === 'call' && test(node)) found.push(node);
    else if (node.kind === 'call') {
      const { partitionBy = [], orderBy = [] } = node.over ?? {};
      for (const part of [...node.args, ...partitionBy, ...orderBy.map((item) => item.value)].reverse())
        pending.push(part);
    }
  }
  return found;
}
