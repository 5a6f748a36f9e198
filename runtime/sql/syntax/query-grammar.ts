import { invalid, type Place, unsupported } from '../errors.ts';
import { LIMITS, overLimit } from '../limits.ts';
import type { Alias, From, Hint, JoinType, Name, Node, Option, Query, Select } from './ast.ts';
import { call, ExpressionGrammar } from './expression-grammar.ts';
import { Digits, Text } from './tokens.ts';

const JOIN_WORD = /^(,|JOIN|INNER|LEFT|RIGHT|FULL|CROSS|NATURAL)$/;
const DEFAULT_PATH = /^((default_catalog\.)?default_database)?$/;

export abstract class QueryGrammar extends ExpressionGrammar {
  readonly query: () => Query = this.RULE('query', (): Query => {
    const at = this.here();
    const tables = this.when('WITH', () => {
      this.when('RECURSIVE', () => this.refuse('WITH RECURSIVE'));
      return this.list(() => ({
        alias: { name: this.identifier(), columns: this.columnNames() },
        query: (this.expect('AS'), this.enclosed(() => this.subquery())),
      }));
    });
    const intersection = () => this.#setOperations(['INTERSECT'], () => this.SUBRULE(this.queryTerm));
    const body = this.#ordered(this.#setOperations(['UNION', 'EXCEPT'], intersection));
    return tables ? { kind: 'with', tables, body, at } : body;
  });

  readonly queryTerm: () => Query = this.RULE('queryTerm', () => {
    const at = this.here();
    const cells = (row: Node) => (row?.kind === 'call' && row.name === 'ROW' ? row.args : [row]);
    return this.choose<Query>({
      SELECT: () => this.#select(at),
      VALUES: () => ({ kind: 'values', rows: this.expressions().map(cells), at }),
      TABLE: () => {
        const items = [{ value: { kind: 'star', parts: [], at } as Node }];
        return { kind: 'select', distinct: false, hints: [], items, from: this.tableArgument(), windows: [], at };
      },
      '(': () => {
        const query = this.subquery();
        this.expect(')');
        return query;
      },
    });
  });

  readonly joined: () => From = this.RULE('joined', () => {
    let left = this.SUBRULE(this.source);
    let count = 0;
    this.repeat(
      () => JOIN_WORD.test(this.peek().key ?? ''),
      () => {
        const at = this.here();
        if (++count > LIMITS.planDepth) throw overLimit('The number of joins', LIMITS.planDepth, at);
        const cross = (): From => ({ kind: 'join', type: 'inner', left, right: this.SUBRULE(this.source), at });
        left = this.choose({ ',': cross, 'CROSS JOIN': cross }, () => this.#join(left, at));
      },
    );
    return left;
  });

  readonly source: () => From = this.RULE('source', () => {
    const at = this.here();
    const lateral = this.accept('LATERAL');
    const invoked = (): From => {
      const node = this.SUBRULE(this.invocation);
      return { kind: 'function', call: node, ordinality: this.accept('WITH ORDINALITY'), at };
    };
    const derived = (): From => ({ kind: 'derived', query: this.enclosed(() => this.subquery()), lateral, at });
    const source = this.either<From>(
      [
        [() => this.ahead('TABLE ('), () => (this.expect('TABLE'), this.enclosed(invoked))],
        [() => this.ahead('(') && (this.queryAhead(2) || (this.ahead('TABLE', 2) && !this.ahead('(', 3))), derived],
        [() => this.ahead('('), () => this.enclosed(() => this.nested(() => this.SUBRULE(this.joined)))],
        [() => this.nameAhead() && this.ahead('(', 2), invoked],
      ],
      () => ({ kind: 'named', name: this.tableName(), hints: this.hints(), at }),
    );
    const asOf = this.when('FOR SYSTEM_TIME AS OF', () => this.SUBRULE(this.postfixed));
    const refuseExtras = () => {
      const extra = this.maybeOneOf('MATCH_RECOGNIZE', 'PIVOT', 'UNPIVOT', 'TABLESAMPLE');
      if (extra) this.refuse(extra);
    };
    refuseExtras();
    const name = this.#alias();
    const hasColumns = () => name !== undefined && this.ahead('(');
    const columns = this.provided(hasColumns, () => this.identifiers());
    refuseExtras();
    return this.ACTION(() => {
      const alias: Alias | undefined = name && { name, columns };
      if (alias && source.kind === 'join') throw invalid('A join in parentheses cannot have an alias.', name!.at);
      return { ...source, ...(alias && { alias }), ...(asOf && { asOf }) };
    });
  });

  protected tableArgument(): From {
    const at = this.here();
    const derived = (): From => ({ kind: 'derived', query: this.enclosed(() => this.subquery()), lateral: false, at });
    return this.either([[() => this.ahead('('), derived]], () => {
      return { kind: 'named', name: this.tableName(), hints: this.hints(), at };
    });
  }

  protected tableName(): Name {
    const parts = [this.identifier()];
    this.repeat(
      () => this.ahead('.'),
      () => (this.expect('.'), parts.push(this.identifier())),
    );
    return this.ACTION(() => {
      const name = parts.pop()!;
      if (DEFAULT_PATH.test(parts.map((part) => part.text).join('.'))) return name;
      throw unsupported('A catalog or database other than the default', parts[0].at, 'Name the table alone.');
    });
  }

  protected columnNames(): Name[] | undefined {
    const gate = () => this.ahead('(') && this.nameAhead(2);
    return this.provided(gate, () => this.identifiers());
  }

  protected hints(): Hint[] {
    const atom = () =>
      this.either(
        [
          [() => this.peek().tokenType === Text, () => this.text()],
          [() => this.peek().tokenType === Digits, () => this.CONSUME(Digits).image],
        ],
        () => this.identifier().text,
      );
    const option = (): Option => this.filledIn({ at: this.here(), key: atom(), value: this.when('=', atom) ?? '' });
    const hint = (): Hint => {
      const name = this.identifier().text.toUpperCase();
      const hasOptions = () => this.ahead('(');
      return { name, options: this.provided(hasOptions, () => this.enclosed(() => this.list(option))) ?? [] };
    };
    const hints = this.when('/*+', () => {
      const all = this.list(hint);
      this.expect('*/');
      return all;
    });
    return hints ?? [];
  }

  #alias(): Name | undefined {
    return this.choose({ AS: () => this.identifier() }, () => {
      const bare = () => this.nameAhead();
      return this.provided(bare, () => this.identifier());
    });
  }

  #setOperations(operators: ('UNION' | 'EXCEPT' | 'INTERSECT')[], operand: () => Query): Query {
    let left = operand();
    this.repeat(
      () => operators.some((operator) => this.ahead(operator)),
      () => {
        const at = this.here();
        const operator = this.oneOf(...operators);
        const all = this.maybeOneOf('ALL', 'DISTINCT') === 'ALL';
        left = { kind: 'set', operator, all, left, right: operand(), at };
      },
    );
    return left;
  }

  #ordered(body: Query): Query {
    const at = this.here();
    const orderBy = this.when('ORDER BY', () => this.orderItems());
    const limited = this.when('LIMIT', () => this.choose({ ALL: () => undefined }, () => this.integer()));
    const offset = this.when('OFFSET', () => [this.integer(), this.maybeOneOf('ROWS', 'ROW')] as const)?.[0];
    const fetched = this.when('FETCH', () => {
      this.oneOf('FIRST', 'NEXT');
      const count = this.integer();
      this.oneOf('ROWS ONLY', 'ROW ONLY');
      return count;
    });
    const limit = limited ?? fetched;
    if (!orderBy && limit === undefined && offset === undefined) return body;
    return { kind: 'ordered', body, orderBy: orderBy ?? [], limit, offset, at };
  }

  #select(at: Place): Select {
    const item = () => {
      const star: Node = { kind: 'star', parts: [], at: this.here() };
      return this.choose<Select['items'][0]>({ '*': () => ({ value: star }) }, () => {
        return { value: this.expression(), alias: this.#alias() };
      });
    };
    const window = () => ({ name: this.identifier(), window: (this.expect('AS ('), this.windowBody()) });
    return {
      kind: 'select',
      hints: this.hints(),
      distinct: this.maybeOneOf('DISTINCT', 'ALL') === 'DISTINCT',
      items: this.list(item),
      from: this.when('FROM', () => this.SUBRULE(this.joined)),
      where: this.when('WHERE', () => this.expression()),
      groupBy: this.when('GROUP BY', () => this.list(() => this.SUBRULE(this.grouping))),
      having: this.when('HAVING', () => this.expression()),
      windows: this.when('WINDOW', () => this.list(window)) ?? [],
      qualify: this.when('QUALIFY', () => this.expression()),
      at,
    };
  }

  readonly grouping: () => Node = this.RULE('grouping', () => {
    const at = this.here();
    const sets = () => this.enclosed(() => this.list(() => this.SUBRULE(this.grouping)));
    return this.choose<Node>(
      { '( )': () => call('ROW', [], at), 'GROUPING SETS': () => call('GROUPING SETS', sets(), at) },
      () => this.expression(),
    );
  });

  #join(left: From, at: Place): From {
    const natural = this.accept('NATURAL');
    const side = this.maybeOneOf('INNER', 'LEFT', 'RIGHT', 'FULL') ?? 'INNER';
    this.accept('OUTER');
    this.expect('JOIN');
    const right = this.SUBRULE(this.source);
    const condition = this.choose<{ on?: Node; using?: Name[] | 'natural' }>(
      { ON: () => ({ on: this.expression() }), USING: () => ({ using: this.identifiers() }) },
      () => (natural ? { using: 'natural' } : this.fail('ON or USING')),
    );
    return this.ACTION(() => ({ kind: 'join', type: side.toLowerCase() as JoinType, left, right, ...condition, at }));
  }
}
