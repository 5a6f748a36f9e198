import type { Script } from '../errors.ts';
import type { CreateTable, Insert, Option, Statement, TableElement, TypeNode } from './ast.ts';
import { QueryGrammar } from './query-grammar.ts';
import { Text } from './tokens.ts';

const NO_CATALOGS = 'Declare each table in the script, with CREATE TABLE … WITH.';

class StatementGrammar extends QueryGrammar {
  readonly script: () => Statement[] = this.RULE('script', () => {
    const statements: Statement[] = [];
    this.repeat(
      () => !this.atEnd(),
      () =>
        this.choose<unknown>({ ';': () => undefined }, () => {
          statements.push(this.SUBRULE(this.statement));
          this.ACTION(() => this.atEnd() || this.ahead(';') || this.fail());
        }),
    );
    return statements;
  });

  readonly statement: () => Statement = this.RULE('statement', () => {
    const at = this.here();
    const query = (): Statement => ({ kind: 'query', query: this.SUBRULE(this.query) });
    const refused = (what: string, fix?: string) => () => this.refuse(what, fix);
    const describe = (): Statement => ({ kind: 'describe', name: this.tableName() });
    const hasKey = () => this.peek().tokenType === Text;
    return this.choose<Statement>(
      {
        CREATE: () => this.#create(),
        INSERT: () => this.#insert(),
        'EXECUTE INSERT': () => this.#insert(),
        'EXECUTE STATEMENT SET BEGIN': () => this.#statementSet(),
        'STATEMENT SET BEGIN': () => this.#statementSet(),
        'BEGIN STATEMENT SET ;': () => this.#statementSet(),
        SET: () => ({ kind: 'set', option: this.keyAndValue() }),
        RESET: () => ({ kind: 'reset', key: this.provided(hasKey, () => this.text()) }),
        EXPLAIN: () => {
          const detail = () => this.maybeOneOf('PLAN FOR', 'CHANGELOG_MODE', 'ESTIMATED_COST', 'PLAN_ADVICE');
          this.list(detail);
          return { kind: 'explain', statement: this.nested(() => this.SUBRULE(this.statement)), at };
        },
        DROP: () => {
          this.accept('TEMPORARY');
          const what = this.oneOf('TABLE', 'VIEW') === 'TABLE' ? 'table' : 'view';
          return { kind: 'drop', what, ifExists: this.accept('IF EXISTS'), name: this.tableName() };
        },
        'SHOW TABLES': () => ({ kind: 'show', what: 'tables' }),
        'SHOW VIEWS': () => ({ kind: 'show', what: 'views' }),
        DESCRIBE: describe,
        DESC: describe,
        SHOW: refused('SHOW of anything but TABLES and VIEWS'),
        USE: refused('USE, like all else about catalogs, databases and modules,', NO_CATALOGS),
        ALTER: refused('ALTER', 'Change the CREATE statement instead.'),
        UPDATE: refused('UPDATE', 'Write to a table with a primary key by INSERT INTO.'),
        DELETE: refused('DELETE'),
        TRUNCATE: refused('TRUNCATE TABLE'),
        ANALYZE: refused('ANALYZE TABLE'),
        CALL: refused('CALL'),
        LOAD: refused('LOAD MODULE'),
        'ADD JAR': refused('ADD JAR', 'The connectors and formats are built in, so remove the statement.'),
        'COMPILE PLAN': refused('COMPILE PLAN', 'State ids are stable without it.'),
      },
      () => (
        this.ACTION(() => /^(SELECT|WITH|VALUES|TABLE|\()$/.test(this.peek().key ?? '') || this.#noStatement()),
        query()
      ),
    );
  });

  readonly elements: () => TableElement[] = this.RULE('elements', () => this.list(() => this.#element()));

  constructor() {
    super();
    this.performSelfAnalysis();
  }

  #noStatement(): never {
    this.maybeOneOf('SELECT', 'WITH', 'VALUES');
    return this.fail('a statement');
  }

  #create(): Statement {
    const replace = this.accept('OR REPLACE');
    const temporary = this.maybeOneOf('TEMPORARY SYSTEM', 'TEMPORARY') !== undefined;
    const creation = () => ({ replace, temporary, ifNotExists: this.accept('IF NOT EXISTS'), name: this.tableName() });
    return this.choose<Statement>({
      TABLE: () => ({ kind: 'createTable', ...creation(), ...this.#tableBody() }),
      VIEW: () => ({
        kind: 'createView',
        ...creation(),
        columns: this.columnNames(),
        query: (this.#comment(), this.expect('AS'), this.SUBRULE(this.query)),
      }),
      CATALOG: () => this.refuse('CREATE CATALOG', NO_CATALOGS),
      DATABASE: () => this.refuse('CREATE DATABASE', NO_CATALOGS),
      FUNCTION: () => this.refuse('CREATE FUNCTION', 'Write it in TypeScript, for tables(env).createFunction.'),
      MATERIALIZED: () => this.refuse('CREATE MATERIALIZED TABLE', 'Use INSERT INTO.'),
      MODEL: () => this.refuse('CREATE MODEL'),
    });
  }

  #comment(): void {
    this.when('COMMENT', () => this.text());
  }

  #tableBody(): Pick<CreateTable, 'elements' | 'partitionedBy' | 'options' | 'like' | 'query'> {
    const opens = () => this.ahead('(');
    const elements = this.provided(opens, () => this.enclosed(() => this.SUBRULE(this.elements))) ?? [];
    this.#comment();
    this.when('DISTRIBUTED', () => this.refuse('DISTRIBUTED BY'));
    const partitionedBy = this.when('PARTITIONED BY', () => this.identifiers()) ?? [];
    const options = this.choose(
      { 'WITH ( )': () => [], WITH: () => this.enclosed(() => this.list(() => this.keyAndValue())) },
      () => [],
    );
    const like = this.when('LIKE', () => {
      const name = this.tableName();
      const rules: { action: string; part: string }[] = [];
      const rule = () => {
        const action = this.oneOf('INCLUDING', 'EXCLUDING', 'OVERWRITING');
        const part = this.oneOf('ALL', 'CONSTRAINTS', 'PARTITIONS', 'GENERATED', 'METADATA', 'OPTIONS', 'WATERMARKS');
        rules.push({ action, part });
        this.accept(',');
      };
      this.provided(opens, () => this.enclosed(() => this.repeat(() => !this.ahead(')'), rule)));
      return { name, rules };
    });
    return { elements, partitionedBy, options, like, query: this.when('AS', () => this.SUBRULE(this.query)) };
  }

  #element(): TableElement {
    const at = this.here();
    const primaryKey = (): TableElement => {
      const columns = this.identifiers();
      this.expect('NOT ENFORCED');
      return { kind: 'primaryKey', columns, at };
    };
    const element = this.choose<TableElement>(
      {
        'WATERMARK FOR': () => ({
          kind: 'watermark',
          name: this.identifier(),
          value: (this.expect('AS'), this.expression()),
        }),
        'PRIMARY KEY': primaryKey,
        CONSTRAINT: () => (this.identifier(), this.expect('PRIMARY KEY'), primaryKey()),
        'UNIQUE (': () => this.refuse('UNIQUE'),
      },
      () => this.#column(),
    );
    this.#comment();
    return element;
  }

  #column(): TableElement {
    const name = this.identifier();
    return this.choose<TableElement>({ AS: () => ({ kind: 'computed', name, value: this.expression() }) }, () => {
      const type = this.SUBRULE(this.dataType);
      const key = (): TableElement => (this.expect('NOT ENFORCED'), { kind: 'physical', name, type, primaryKey: true });
      return this.choose<TableElement>(
        {
          METADATA: () => {
            const from = this.when('FROM', () => this.text());
            return { kind: 'metadata', name, type, key: from ?? name.text, virtual: this.accept('VIRTUAL') };
          },
          'PRIMARY KEY': key,
          CONSTRAINT: () => (this.identifier(), this.expect('PRIMARY KEY'), key()),
        },
        () => ({ kind: 'physical', name, type, primaryKey: false }),
      );
    });
  }

  #insert(): Insert {
    this.choose({ INTO: () => undefined, OVERWRITE: () => this.refuse('INSERT OVERWRITE', 'Use INSERT INTO.') });
    const part = () => ({ name: this.identifier(), value: this.when('=', () => this.expression()) });
    return {
      kind: 'insert',
      table: this.tableName(),
      hints: this.hints(),
      partition: this.when('PARTITION', () => this.enclosed(() => this.list(part))) ?? [],
      columns: this.columnNames(),
      query: [this.SUBRULE(this.query), this.#onConflict()][0]!,
    };
  }

  /** The last row of a key wins, which is what DEDUPLICATE asks for. */
  #onConflict(): undefined {
    this.when('ON CONFLICT DO', () =>
      this.choose({ DEDUPLICATE: () => undefined }, () => this.refuse('ON CONFLICT DO ERROR or NOTHING')),
    );
  }

  #statementSet(): Statement {
    const inserts: Insert[] = [];
    this.repeat(
      () => this.ahead('INSERT'),
      () => (this.expect('INSERT'), inserts.push(this.#insert()), this.expect(';')),
    );
    this.expect('END');
    return { kind: 'statementSet', inserts };
  }
}

let grammar: StatementGrammar | undefined;

function parse<T>(
  script: Script,
  rule: (grammar: StatementGrammar) => () => T,
  fillIn?: (option: Option) => Option,
): T {
  grammar ??= new StatementGrammar();
  return grammar.read(script, rule(grammar), fillIn);
}

/** `fillIn` is applied to every option. */
export const parseScript = (script: Script, fillIn?: (option: Option) => Option): Statement[] =>
  parse(script, (rules) => rules.script, fillIn);

/** The columns and constraints of a table, without their parentheses. */
export const parseElements = (text: string): TableElement[] => parse({ text }, (rules) => rules.elements);

export const parseType = (text: string): TypeNode => parse({ text }, (rules) => rules.dataType);
