import type { Place } from '../errors.ts';
import type { CallNode, FrameBound, From, LiteralForm, Node, OrderItem, Query, TypeNode, WindowNode } from './ast.ts';
import { Grammar } from './grammar.ts';
import { Digits, Sign, Text, Word } from './tokens.ts';

/** How tightly each infix operator binds. */
const PRECEDENCE = new Map<string | undefined, number>(
  ['OR', 'AND', '', 'IS', '= <> != < <= > >= NOT IN BETWEEN LIKE SIMILAR OVERLAPS', '+ -', '* / % ||'].flatMap(
    (operators, level) => operators.split(' ').map((operator) => [operator, level + 1] as const),
  ),
);
const [NEGATION, COMPARISON, UNARY] = [3, 5, 8];
const OPPOSITES: Record<string, string> = {
  '=': '<>',
  '<>': '=',
  '!=': '=',
  '<': '>=',
  '<=': '>',
  '>': '<=',
  '>=': '<',
};
const INTERVAL_UNIT = /^(YEAR|QUARTER|MONTH|WEEK|DAY|HOUR|MINUTE|SECOND)S?$/;
const BARE_FUNCTION = /^(CURRENT_(DATE|TIME|TIMESTAMP)|LOCALTIME|LOCALTIMESTAMP)$/;

export const call = (name: string, args: Node[], at: Place): CallNode => ({ kind: 'call', name, args, at });
const literal = (form: LiteralForm, text: string, at: Place): Node => ({ kind: 'literal', form, text, at });

export abstract class ExpressionGrammar extends Grammar {
  abstract readonly query: () => Query;
  protected abstract tableArgument(): From;

  readonly dataType: () => TypeNode = this.RULE('dataType', () =>
    this.nested(() => {
      const at = this.here();
      const typed = (name: string, children: TypeNode['children'] = []): TypeNode => {
        return { name, sizes: [], children, notNull: false, at };
      };
      const child = () => ({ type: this.SUBRULE(this.dataType) });
      const field = () => {
        const result = { name: this.identifier().text, ...child() };
        this.provided(this.#textAhead, () => this.text());
        return result;
      };
      const closed = (name: string, closer: string, item: () => TypeNode['children'][0]) => () => {
        const children = this.list(item);
        this.expect(closer);
        return typed(name, children);
      };
      let type = this.choose(
        {
          'ARRAY <': closed('ARRAY', '>', child),
          'MULTISET <': closed('MULTISET', '>', child),
          'MAP <': closed('MAP', '>', child),
          'ROW <': closed('ROW', '>', field),
          'ROW (': closed('ROW', ')', field),
          'DOUBLE PRECISION': () => typed('DOUBLE'),
          'CHARACTER VARYING': () => this.#sized(typed('VARCHAR')),
          INTERVAL: () => typed(`INTERVAL ${this.#intervalUnits().from}`),
        },
        () => {
          this.ACTION(() => this.peek().tokenType === Word || this.fail('a type'));
          const simple = this.#sized(typed(this.CONSUME(Word).image.toUpperCase()));
          const zone = this.maybeOneOf('WITH LOCAL TIME ZONE', 'WITHOUT TIME ZONE', 'WITH TIME ZONE');
          if (zone === 'WITH TIME ZONE') this.refuse('WITH TIME ZONE', 'Use TIMESTAMP_LTZ.');
          return zone === 'WITH LOCAL TIME ZONE' ? { ...simple, name: `${simple.name}_LTZ` } : simple;
        },
      );
      const nullability = () => (type = { ...type, notNull: this.maybeOneOf('NOT NULL', 'NULL') === 'NOT NULL' });
      nullability();
      let wrappers = 0;
      this.repeat(
        () => (this.ahead('ARRAY') || this.ahead('MULTISET')) && wrappers++ < 8,
        () => ((type = typed(this.oneOf('ARRAY', 'MULTISET'), [{ type }])), nullability()),
      );
      return type;
    }),
  );

  /** An expression whose operators bind more tightly than `floor`. */
  readonly operation: (floor: number) => Node = this.RULE('operation', (floor: number) => {
    const at = this.here();
    const prefixed = (name: string, level: number) => () => call(name, [this.nested(() => this.#above(level))], at);
    let left = this.choose<Node>(
      { NOT: prefixed('NOT', NEGATION), '-': prefixed('NEGATE', UNARY), '+': prefixed('POSITIVE', UNARY) },
      () => this.SUBRULE(this.postfixed),
    );
    const level = () => PRECEDENCE.get(this.peek().key) ?? 0;
    this.repeat(
      () => level() > floor && !this.ahead('NOT NULL'),
      () => (left = this.#infix(left, level())),
    );
    return left;
  });

  readonly postfixed: () => Node = this.RULE('postfixed', () => {
    let value = this.SUBRULE(this.primary);
    this.repeat(
      () => this.ahead('[') || this.ahead('.'),
      () => {
        const at = this.here();
        value = this.choose<Node>({
          '[': () => call('ITEM', [value, ...this.#bracketed()], at),
          '.': () => {
            const name = this.choose({ '*': () => undefined }, () => this.#anyName());
            return this.ACTION((): Node => {
              if (value.kind !== 'name') return { kind: 'field', of: value, name: name ?? this.fail('a name'), at };
              return name === undefined ? { ...value, kind: 'star' } : { ...value, parts: [...value.parts, name] };
            });
          },
        });
      },
    );
    return value;
  });

  readonly primary: () => Node = this.RULE('primary', () => {
    const at = this.here();
    const { key = '', tokenType } = this.peek();
    const beforeText = (words: RegExp) => () => this.#textAhead(2) && words.test(key);
    const prefixedText = (form: LiteralForm) => () => (this.CONSUME(Word), literal(form, this.text(), at));
    return this.either<Node>(
      [
        [() => tokenType === Digits, () => literal('number', this.CONSUME(Digits).image, at)],
        [() => tokenType === Text, () => literal('string', this.#joinedText(), at)],
        [beforeText(/^(DATE|TIME|TIMESTAMP)$/), prefixedText(key.toLowerCase() as LiteralForm)],
        [beforeText(/^X$/), prefixedText('binary')],
        [() => this.ahead('U &'), () => (this.expect('U &'), literal('string', this.#unicodeText(), at))],
        [() => key === '(', () => this.enclosed(() => this.#parenthesized(at))],
        [() => BARE_FUNCTION.test(key) && !this.ahead('(', 2), () => (this.CONSUME(Word), call(key, [], at))],
        [() => this.nameAhead() && this.ahead('(', 2), () => this.SUBRULE(this.invocation)],
        [() => this.ahead('LEFT (') || this.ahead('RIGHT ('), () => this.SUBRULE(this.invocation)],
        [
          () => this.nameAhead() && !this.ahead('ARRAY [') && !this.ahead('MAP ['),
          () => ({ kind: 'name', parts: [this.identifier().text], at }),
        ],
      ],
      () =>
        this.choose<Node>(
          {
            NULL: () => literal('null', '', at),
            TRUE: () => literal('boolean', key, at),
            FALSE: () => literal('boolean', key, at),
            UNKNOWN: () => literal('boolean', key, at),
            'ARRAY [': () => call('ARRAY', this.#bracketed(), at),
            'MAP [': () => call('MAP', this.#bracketed(), at),
            CASE: () => this.#caseExpression(at),
            INTERVAL: () => this.#interval(at),
            EXISTS: () => ({ kind: 'subquery', form: 'exists', query: this.enclosed(() => this.subquery()), at }),
          },
          () => this.fail('an expression'),
        ),
    );
  });

  readonly invocation: () => CallNode = this.RULE('invocation', () => {
    const at = this.here();
    const node = call(this.#anyName().toUpperCase(), [], at);
    this.enclosed(() => this.#arguments(node));
    const nulls = this.maybeOneOf('IGNORE NULLS', 'RESPECT NULLS');
    if (nulls) node.ignoreNulls = nulls === 'IGNORE NULLS';
    this.when('WITHIN GROUP', () => this.refuse('WITHIN GROUP'));
    node.filter = this.when('FILTER ( WHERE', () => {
      const condition = this.expression();
      this.expect(')');
      return condition;
    });
    node.over = this.when('OVER', () =>
      this.choose<WindowNode>({ '(': () => this.windowBody() }, () => {
        return { base: this.identifier(), partitionBy: [], orderBy: [], at };
      }),
    );
    return node;
  });

  protected expression(): Node {
    return this.nested(() => this.#above(0));
  }

  protected expressions(): Node[] {
    return this.list(() => this.expression());
  }

  protected subquery(): Query {
    return this.nested(() => this.SUBRULE(this.query));
  }

  protected orderItems(): OrderItem[] {
    return this.list(() => {
      const value = this.expression();
      const descending = this.maybeOneOf('ASC', 'DESC') === 'DESC';
      const nulls = this.when('NULLS', () => (this.oneOf('FIRST', 'LAST') === 'FIRST' ? 'first' : 'last'));
      return { value, descending, nulls };
    });
  }

  /** What follows the opening parenthesis of a window. */
  protected windowBody(): WindowNode {
    const at = this.here();
    const named = () => this.nameAhead() && !this.ahead('ROWS') && !this.ahead('RANGE');
    const base = this.provided(named, () => this.identifier());
    const partitionBy = this.when('PARTITION BY', () => this.expressions()) ?? [];
    const orderBy = this.when('ORDER BY', () => this.orderItems()) ?? [];
    const bound = () =>
      this.choose<FrameBound>(
        {
          'UNBOUNDED PRECEDING': () => 'unbounded',
          'UNBOUNDED FOLLOWING': () => 'following',
          'CURRENT ROW': () => 'current',
        },
        () => {
          const extent = this.#above(COMPARISON);
          return this.oneOf('PRECEDING', 'FOLLOWING') === 'PRECEDING' ? extent : 'following';
        },
      );
    const extent = (unit: 'rows' | 'range') => () =>
      this.choose<WindowNode['frame']>(
        { BETWEEN: () => ({ unit, from: bound(), to: (this.expect('AND'), bound()) }) },
        () => ({ unit, from: bound(), to: 'current' }),
      );
    const frame = this.choose({ ROWS: extent('rows'), RANGE: extent('range') }, () => undefined);
    this.expect(')');
    return { base, partitionBy, orderBy, frame, at };
  }

  readonly #textAhead = (distance = 1) => this.peek(distance).tokenType === Text;

  #above(level: number): Node {
    return this.SUBRULE(this.operation, { ARGS: [level] });
  }

  #anyName(): string {
    const word = () => this.peek().tokenType === Word;
    return String(this.either([[word, () => this.CONSUME(Word).image]], () => this.identifier().text));
  }

  #symbol(read: () => string): Node {
    const at = this.here();
    return literal('symbol', read(), at);
  }

  #sized(type: TypeNode): TypeNode {
    return { ...type, sizes: this.#sizes() ?? [] };
  }

  #sizes(): number[] | undefined {
    const gate = () => this.ahead('(');
    return this.provided(gate, () => this.enclosed(() => this.list(() => this.integer())));
  }

  #bracketed(): Node[] {
    const items = this.expressions();
    this.expect(']');
    return items;
  }

  #joinedText(): string {
    const parts = [this.text()];
    this.repeat(this.#textAhead, () => parts.push(this.text()));
    return parts.join('');
  }

  #unicodeText(): string {
    const text = this.text();
    const mark = this.when('UESCAPE', () => this.text()) ?? '\\';
    const decode = (part: string) => part.replace(/^[\da-f]{4}/i, (hex) => String.fromCharCode(parseInt(hex, 16)));
    const unescape = (run: string) => run.split(mark).reduce((done, part) => done + decode(part));
    return this.ACTION(() => text.split(mark.repeat(2)).map(unescape).join(mark));
  }

  #parenthesized(at: Place): Node {
    return this.either<Node>(
      [[() => this.queryAhead(), () => ({ kind: 'subquery', form: 'scalar', query: this.subquery(), at })]],
      () => {
        const items = this.expressions();
        return items.length === 1 ? items[0] : call('ROW', items, at);
      },
    );
  }

  #infix(left: Node, level: number): Node {
    const at = this.here();
    const binary = (name: string) => () => call(name === '!=' ? '<>' : name, [left, this.#above(level)], at);
    const connective = (name: string) => () => {
      const right = this.#above(level);
      if (left.kind !== 'call' || left.name !== name) return call(name, [left, right], at);
      left.args.push(right);
      return left;
    };
    const quantifies = () =>
      level === COMPARISON && /^(ALL|ANY|SOME)$/.test(this.peek().key ?? '') && this.queryAhead(3);
    const negatable = (test: () => Node) => () => (this.accept('NOT') ? call('NOT', [test()], at) : test());
    const { key = '' } = this.peek();
    return this.either(
      [
        [
          () => this.peek().tokenType === Sign,
          () => (this.CONSUME(Sign), this.either([[quantifies, () => this.#quantified(left, key, at)]], binary(key))),
        ],
      ],
      () =>
        this.choose<Node>(
          {
            AND: connective('AND'),
            OR: connective('OR'),
            OVERLAPS: binary('OVERLAPS'),
            IS: negatable(() => this.#test(left, at)),
          },
          negatable(() => this.#predicate(left, at)),
        ),
    );
  }

  /** `a < ALL (…)` is `NOT (a >= ANY (…))`, and `a = ANY (…)` is IN. */
  #quantified(operand: Node, sign: string, at: Place): Node {
    const all = this.oneOf('ALL', 'ANY', 'SOME') === 'ALL';
    const operator = all ? OPPOSITES[sign] : sign.replace('!=', '<>');
    const query = this.enclosed(() => this.subquery());
    const any: Node = {
      kind: 'subquery',
      form: 'in',
      operand,
      operator: operator === '=' ? undefined : operator,
      query,
      at,
    };
    return all ? call('NOT', [any], at) : any;
  }

  #test(value: Node, at: Place): Node {
    const is = (name: string) => () => call(name, [value], at);
    const shape = () => this.#symbol(() => this.maybeOneOf('VALUE', 'OBJECT', 'ARRAY', 'SCALAR') ?? 'VALUE');
    return this.choose({
      NULL: is('IS NULL'),
      UNKNOWN: is('IS UNKNOWN'),
      TRUE: is('IS TRUE'),
      FALSE: is('IS FALSE'),
      'DISTINCT FROM': () => call('IS DISTINCT FROM', [value, this.#above(COMPARISON)], at),
      JSON: () => call('IS JSON', [value, shape()], at),
    });
  }

  #predicate(value: Node, at: Place): Node {
    const operand = () => this.#above(COMPARISON);
    const pattern = (name: string) => () => {
      const node = call(name, [value, operand()], at);
      this.when('ESCAPE', () => node.args.push(operand()));
      return node;
    };
    const inQuery = (): Node => ({ kind: 'subquery', form: 'in', operand: value, query: this.subquery(), at });
    return this.choose<Node>({
      LIKE: pattern('LIKE'),
      'SIMILAR TO': pattern('SIMILAR TO'),
      BETWEEN: () => {
        const name = this.maybeOneOf('SYMMETRIC', 'ASYMMETRIC') === 'SYMMETRIC' ? 'BETWEEN SYMMETRIC' : 'BETWEEN';
        return call(name, [value, operand(), (this.expect('AND'), operand())], at);
      },
      IN: () =>
        this.enclosed(() =>
          this.either([[() => this.queryAhead(), inQuery]], () => call('IN', [value, ...this.expressions()], at)),
        ),
    });
  }

  #caseExpression(at: Place): Node {
    const hasSubject = () => !this.ahead('WHEN');
    const subject = this.provided(hasSubject, () => this.expression());
    const args: Node[] = [];
    const branch = () => {
      this.expect('WHEN');
      const tests = this.expressions();
      this.expect('THEN');
      args.push(subject ? call('IN', [subject, ...tests], at) : call('OR', tests, at), this.expression());
    };
    branch();
    this.repeat(() => this.ahead('WHEN'), branch);
    args.push(this.when('ELSE', () => this.expression()) ?? literal('null', '', at));
    this.expect('END');
    return call('CASE', args, at);
  }

  #interval(at: Place): Node {
    const negative = this.maybeOneOf('-', '+') === '-';
    const count = () => this.peek().tokenType === Digits;
    const text = this.either([[count, () => this.CONSUME(Digits).image]], () => this.text());
    const node: Node = { kind: 'interval', text, ...this.#intervalUnits(), at };
    return negative ? call('NEGATE', [node], at) : node;
  }

  #intervalUnits(): { from: string; to?: string; precision?: number } {
    const unit = () => {
      this.ACTION(() => INTERVAL_UNIT.test(this.peek().key ?? '') || this.oneOf('SECOND', 'MINUTE', 'HOUR', 'DAY'));
      return { name: this.CONSUME(Word).image.toUpperCase().replace(/S$/, ''), precision: this.#sizes()?.[0] };
    };
    const { name, precision } = unit();
    return { from: name, precision, to: this.when('TO', () => unit().name) };
  }

  #arguments(node: CallNode): void {
    const { args } = node;
    const named = (names: RegExp) => () => names.test(node.name);
    const value = () => args.push(this.expression());
    const unit = () => args.push(this.#symbol(() => this.#anyName().toUpperCase()));
    const separated = (word: string, item: () => unknown) =>
      this.choose<unknown>({ [word]: item, ',': item }, () => undefined);
    this.either<unknown>(
      [
        [() => this.ahead(')') && !/^JSON_(OBJECT|ARRAY)$/.test(node.name), () => undefined],
        [named(/^(TRY_)?CAST$/), () => (value(), this.expect('AS'), (node.type = this.SUBRULE(this.dataType)))],
        [named(/^EXTRACT$/), () => (unit(), this.expect('FROM'), value())],
        [named(/^TIMESTAMP(ADD|DIFF)$/), () => (unit(), this.expect(','), this.list(value))],
        [named(/^(FLOOR|CEIL|CEILING)$/), () => (value(), this.when('TO', unit))],
        [named(/^SUBSTRING$/), () => (value(), separated('FROM', value), separated('FOR', value))],
        [
          named(/^POSITION$/),
          () => (args.push(this.#above(COMPARISON)), this.expect('IN'), value(), this.when('FROM', value)),
        ],
        [
          named(/^OVERLAY$/),
          () => (value(), this.expect('PLACING'), value(), this.expect('FROM'), value(), this.when('FOR', value)),
        ],
        [named(/^TRIM$/), () => this.#trimArguments(node)],
        [named(/^JSON_(VALUE|QUERY|EXISTS)$/), () => this.#jsonPathArguments(node)],
        [named(/^JSON_(OBJECT|ARRAY)(AGG)?$/), () => this.#jsonBuilderArguments(node)],
        [() => this.ahead('*'), () => (args.push({ kind: 'star', parts: [], at: this.here() }), this.expect('*'))],
      ],
      () => {
        node.distinct = this.maybeOneOf('DISTINCT', 'ALL') === 'DISTINCT';
        node.argumentNames = this.list(() => {
          const arrow = () => this.ahead('=>', 2);
          const name = this.provided(arrow, () => [this.#anyName(), this.expect('=>')][0]);
          args.push(this.choose({ TABLE: () => this.#table() }, () => this.expression()));
          return name ?? undefined;
        });
        this.when('IGNORE NULLS', () => (node.ignoreNulls = true));
        this.accept('RESPECT NULLS');
        this.when('ORDER BY', () => this.refuse('ORDER BY inside an aggregate'));
      },
    );
  }

  #table(): Node {
    const at = this.here();
    const source = this.tableArgument();
    const partitionBy: Node[] = [];
    const column = () => partitionBy.push(this.expression());
    const more = () => this.ahead(',') && !this.ahead('DESCRIPTOR (', 2) && !this.ahead('=>', 3);
    this.when('PARTITION BY', () => {
      column();
      this.repeat(more, () => (this.expect(','), column()));
    });
    const flat = partitionBy.flatMap((each) => (each?.kind === 'call' && each.name === 'ROW' ? each.args : each));
    return { kind: 'table', source, partitionBy: flat, at };
  }

  #trimArguments({ args, at }: CallNode): void {
    args.push(this.#symbol(() => this.maybeOneOf('BOTH', 'LEADING', 'TRAILING') ?? 'BOTH'));
    const hasFirst = () => !this.ahead('FROM');
    this.provided(hasFirst, () => args.push(this.expression()));
    this.when('FROM', () => args.push(this.expression()));
    if (args.length === 2) args.splice(1, 0, literal('string', ' ', at));
  }

  /** Gives the text, the path, the wrapper, and then what to do and the default value on empty and on error. */
  #jsonPathArguments(node: CallNode): void {
    const none = literal('symbol', '', node.at);
    node.args.push(this.expression(), (this.expect(','), this.expression()), none, none, none, none, none);
    node.type = this.when('RETURNING', () => this.SUBRULE(this.dataType));
    const wrapper = this.maybeOneOf('WITHOUT', 'WITH CONDITIONAL', 'WITH UNCONDITIONAL', 'WITH');
    node.args[2] = literal('symbol', wrapper ?? '', node.at);
    this.provided(
      () => wrapper !== undefined,
      () => (this.accept('ARRAY'), this.expect('WRAPPER')),
    );
    this.repeat(
      () => !this.ahead(')') && !this.atEnd(),
      () => {
        const action = this.oneOf(
          'NULL',
          'ERROR',
          'DEFAULT',
          'EMPTY ARRAY',
          'EMPTY OBJECT',
          'TRUE',
          'FALSE',
          'UNKNOWN',
        );
        const hasValue = () => action === 'DEFAULT';
        const fallback = this.provided(hasValue, () => this.expression());
        const index = this.oneOf('ON EMPTY', 'ON ERROR') === 'ON EMPTY' ? 3 : 5;
        node.args.splice(index, 2, literal('symbol', action, node.at), fallback ?? none);
      },
    );
  }

  /** Gives what to do with a null, and then the values, or the keys and values. */
  #jsonBuilderArguments({ name, args, at }: CallNode): void {
    const isObject = () => name.includes('OBJECT');
    const hasItems = () => !this.ahead(')') && !this.ahead('NULL ON') && !this.ahead('ABSENT ON');
    const marked = () => isObject() && this.ahead('KEY') && !this.ahead('VALUE', 2);
    this.provided(hasItems, () =>
      this.list(() => {
        this.provided(marked, () => this.expect('KEY'));
        args.push(this.expression());
        this.provided(isObject, () => (this.expect('VALUE'), args.push(this.expression())));
      }),
    );
    const onNull =
      this.maybeOneOf('NULL ON NULL', 'ABSENT ON NULL') ?? (isObject() ? 'NULL ON NULL' : 'ABSENT ON NULL');
    args.unshift(literal('symbol', onNull, at));
  }
}
