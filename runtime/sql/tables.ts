// A catalog, and the statements that use it.
import { type DataStream, defineSink, defineSource, type Environment } from '../api/index.ts';
import { type Declaration, declareTable, inherit } from './binding/declare.ts';
import type { Settings } from './binding/expressions.ts';
import { renamed } from './binding/from.ts';
import { bindQuery, hintedOptions, lookUp, type Names } from './binding/query.ts';
import { checkKey, configure, DEFAULTS } from './configuration.ts';
import { filledIn } from './connectors/options.ts';
import { invalid, type Script, unsupported } from './errors.ts';
import * as user from './functions/user.ts';
import { type InsertPlan, planInsert, runInsert } from './insert.ts';
import { explain } from './planning/explain.ts';
import { type Plan, planQuery } from './planning/plan.ts';
import { Table } from './query-table.ts';
import { declarationOf, definitionOf, definitionsIn, type Schema, type TableDefinition } from './schema.ts';
import { buildContext } from './steps/build.ts';
import type { CreateTable, Insert, Name, Option, Query, Statement, TableElement } from './syntax/ast.ts';
import { parseScript, parseType } from './syntax/parse.ts';
import { type Table as Declared, withOptions } from './table.ts';
import { isTimestamp, typeName, type Value } from './types/types.ts';

export class Tables {
  readonly #env: Environment;
  readonly #functions = new Map<string, user.UserFunction>();
  /** Replaced, never changed, since a view holds the names as they were. */
  #names: Names = new Map();
  #set: Option[] = [];
  #configuration = DEFAULTS;
  #outputs = 0;
  readonly #shown: string[] = [];

  /** @internal */
  constructor(env: Environment) {
    this.#env = env;
  }

  /** Runs statements that are separated by semicolons. An INSERT adds to the job, and a bare SELECT prints. */
  execute(sql: string): void {
    this.runScript({ text: sql });
  }

  /** @internal Gives how many outputs the catalog's statements have added so far. */
  runScript(script: Script): number {
    for (const statement of this.#parse(script)) this.#run(statement);
    if (this.#shown.length > 0) this.#printShown();
    return this.#outputs;
  }

  query<Row = Record<string, unknown>>(sql: string): Table<Row> {
    const statements = this.#parse({ text: sql });
    if (statements.length !== 1 || statements[0].kind !== 'query')
      throw invalid('query() takes one SELECT.', undefined, 'Use execute() for other statements.');
    return this.#result(statements[0].query);
  }

  /** Names a stream or a list of objects. With `changelog`, each is a `{ kind, row }`. */
  createView(
    name: string,
    records: DataStream<Value> | Iterable<unknown>,
    schema: Schema | TableDefinition,
    { changelog = false } = {},
  ): void {
    const isStream = typeof (records as DataStream<Value>)?.keyBy === 'function';
    if (!isStream && !(Symbol.iterator in Object(records)))
      throw invalid(`The view '${name}' needs a stream or a list of rows.`, undefined);
    const table = this.#declare(declarationOf(name, definitionOf(schema)));
    const stray = table.columns.find(
      ({ metadata, type }) => metadata && (metadata.key !== 'rowtime' || !isTimestamp(type)),
    );
    if (stray)
      throw invalid(
        `The column '${stray.name}' is not TIMESTAMP_LTZ(3) METADATA FROM 'rowtime', which is all the metadata of a stream.`,
        undefined,
      );
    this.#add(table.name, {
      ...table,
      origin: { records: isStream ? (records as DataStream<Value>) : [...(records as Iterable<unknown>)], changelog },
    });
  }

  createTable(name: string, definition: TableDefinition): void {
    const table = this.#declare(declarationOf(name, definition));
    this.#add(table.name, table);
  }

  /** Takes YAML that maps each table's name to what `createTable` takes. */
  createTables(yaml: string): void {
    for (const [name, definition] of definitionsIn(yaml)) this.createTable(name, definition);
  }

  createFunction(name: string, definition: user.ScalarFunction): void {
    this.#functions.set(name.toUpperCase(), user.scalarFunction(name, definition));
  }

  createTableFunction(name: string, definition: user.TableFunction): void {
    this.#functions.set(name.toUpperCase(), user.tableFunction(name, definition));
  }

  createAggregateFunction<Accumulator>(name: string, definition: user.AggregateFunction<Accumulator>): void {
    this.#functions.set(name.toUpperCase(), user.aggregateFunction(name, definition));
  }

  #parse(script: Script): Statement[] {
    if (typeof script.text !== 'string') throw invalid('SQL must be given as a string.', undefined);
    return parseScript(script, (option) => filledIn(option, this.#env.params));
  }

  #settings(): Settings {
    return { zone: this.#configuration.zone, functions: this.#functions };
  }

  #context() {
    const { ttl, idleAfter } = this.#configuration;
    return buildContext(this.#env, { ttl, idleAfter });
  }

  #plan(query: Query): Plan {
    return planQuery(bindQuery(query, this.#settings(), this.#names));
  }

  #result<Row>(query: Query): Table<Row> {
    const plan = this.#plan(query);
    const untyped = plan.fields.find((field) => field.type.kind === 'NULL');
    if (untyped)
      throw invalid(`The column '${untyped.name}' is a NULL without a type.`, query.at, 'Write CAST(NULL AS …).');
    return new Table(plan, this.#context());
  }

  #declare(declaration: Declaration): Declared {
    const options = declaration.options.map((option) => filledIn(option, this.#env.params));
    return declareTable({ ...declaration, options }, this.#settings());
  }

  #add(name: Name, entry: Declared | { query: Query; columns?: Name[]; names: Names }, replace = false): void {
    if (this.#names.has(name.text) && !replace)
      throw invalid(`There is a table or view '${name.text}' already.`, name.at);
    this.#names = new Map(this.#names).set(name.text, entry);
  }

  #table(name: Name): Declared {
    const found = lookUp(this.#names, name);
    if ('query' in found) throw invalid(`'${name.text}' is a view, but a table is needed here.`, name.at);
    return found;
  }

  #planInsert(insert: Insert): InsertPlan {
    const table = withOptions(this.#table(insert.table), hintedOptions(insert.hints));
    return planInsert(insert, table, this.#plan(insert.query), this.#settings());
  }

  #insert(inserts: Insert[]): void {
    for (const insert of inserts.map((each) => this.#planInsert(each)))
      runInsert(insert, this.#configuration.dropsNulls, this.#context());
    this.#outputs += inserts.length;
  }

  #createTable(statement: CreateTable): void {
    const { name, like, query } = statement;
    if (statement.ifNotExists && this.#names.has(name.text)) return;
    const declaration = like ? inherit(statement, this.#table(like.name), like.rules) : statement;
    const selected = (query ? this.#plan(query).fields : []).map(({ name: text, type }): TableElement => {
      return { kind: 'physical', name: { text, at: name.at }, type: parseType(typeName(type)), primaryKey: false };
    });
    const table = declareTable({ ...declaration, elements: [...declaration.elements, ...selected] }, this.#settings());
    if (table.columns.length === 0) throw invalid('A table needs a column.', name.at);
    this.#add(name, table, statement.replace);
    if (query) this.#insert([{ kind: 'insert', table: name, hints: [], partition: [], query }]);
  }

  #explain(statement: Statement, at: Name['at']): string {
    if (statement.kind === 'query') return explain(this.#plan(statement.query).relation);
    if (statement.kind === 'statementSet')
      return statement.inserts.map((insert) => this.#explain(insert, at)).join('\n\n');
    if (statement.kind !== 'insert') throw unsupported('EXPLAIN of anything but a query or an INSERT', at);
    const { plan, table, key } = this.#planInsert(statement);
    return `Sink(table=${table.name.text}${key.length > 0 ? `, key=[${key.map((column) => column.name).join(', ')}]` : ''})\n${explain(plan.relation, '  ')}`;
  }

  #show(text: string): void {
    this.#shown.push(text && `${text}\n`);
    this.#outputs++;
  }

  /** Every process builds the job, so a sink prints the text, once. A source of its own would be state to restore. */
  #printShown(): void {
    const text = this.#shown.splice(0).join('');
    const { operators } = this.#context();
    const id = operators.numbered('sql:Show');
    const noSplits = defineSource({ name: 'Show', splits: () => [], read: () => [] });
    const nothing = operators.someSource?.filter(() => false) ?? this.#env.source(noSplits).uid(id);
    const printing = defineSink(({ subtask }) => {
      if (subtask.index === 0 && subtask.attempt === 0) process.stdout.write(text);
      return { write() {} };
    });
    nothing.sink(printing).uid(`${id}:print`).name('print');
  }

  #run(statement: Statement): void {
    switch (statement.kind) {
      case 'createTable':
        return this.#createTable(statement);
      case 'createView': {
        const { name, query, columns } = statement;
        if (statement.ifNotExists && this.#names.has(name.text)) return;
        renamed(bindQuery(query, this.#settings(), this.#names).fields, columns);
        return this.#add(name, { query, columns, names: this.#names }, statement.replace);
      }
      case 'drop':
        if (!statement.ifExists) lookUp(this.#names, statement.name);
        this.#names = new Map([...this.#names].filter(([name]) => name !== statement.name.text));
        return;
      case 'set':
      case 'reset':
        if (statement.kind === 'set') checkKey(statement.option);
        this.#set =
          statement.kind === 'set'
            ? [...this.#set, statement.option]
            : this.#set.filter(({ key }) => statement.key && key !== statement.key);
        this.#configuration = configure(this.#set);
        return;
      case 'insert':
        return this.#insert([statement]);
      case 'statementSet':
        return this.#insert(statement.inserts);
      case 'query': {
        const table = this.#result(statement.query);
        (table.appendOnly ? table.toStream() : table.toChangelog()).print();
        this.#outputs++;
        return;
      }
      case 'explain':
        return this.#show(this.#explain(statement.statement, statement.at));
      case 'show':
        return this.#show(
          [...this.#names]
            .flatMap(([name, entry]) => (statement.what === 'tables' || 'query' in entry ? name : []))
            .sort()
            .join('\n'),
        );
      case 'describe': {
        const found = lookUp(this.#names, statement.name);
        const fields =
          'query' in found
            ? renamed(bindQuery(found.query, this.#settings(), found.names).fields, found.columns)
            : found.columns;
        return this.#show(fields.map(({ name, type }) => `${name} ${typeName(type)}`).join('\n'));
      }
    }
  }
}
