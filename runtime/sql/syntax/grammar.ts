// The base of the grammar. Nearly every keyword of SQL can also be a name, so keywords are not token types: the
// helpers here match phrases such as 'GROUP BY' by gates.
//
// Chevrotain runs each rule once with dummy values to record it. So a rule reaches all its helpers whatever they
// return, and looks into a result only inside ACTION.
import { EmbeddedActionsParser, EOF, type ILookaheadStrategy } from 'chevrotain';
import { nearest, type Place, quoted, type Script, sqlError, unsupported } from '../errors.ts';
import { LIMITS, overLimit } from '../limits.ts';
import type { Name, Option } from './ast.ts';
import { Digits, QuotedName, RESERVED, Sign, Text, type Token, tokenize, VOCABULARY, Word } from './tokens.ts';

/** Computing lookahead sets would cost every job start a tenth of a second, and the gates decide each choice anyway. */
const BY_GATES: ILookaheadStrategy = {
  validate: () => [],
  buildLookaheadForOptional: () => () => true,
  buildLookaheadForAlternation: () => (branches) => branches!.findIndex(({ GATE }) => !GATE || GATE()),
};

const CLAUSES = [
  'FROM',
  'WHERE',
  'GROUP',
  'HAVING',
  'ORDER',
  'LIMIT',
  'JOIN',
  'UNION',
  'INNER',
  'LEFT',
  'RIGHT',
  'AND',
];

export class Grammar extends EmbeddedActionsParser {
  #script: Script = { text: '' };
  #tokens: Token[] = [];
  #depth = 0;
  #fillIn = (option: Option) => option;
  /** The phrases that were tried at one token, for the error. */
  #tried: string[] = [];
  #triedAt: Token | undefined;

  constructor() {
    super(VOCABULARY, { lookaheadStrategy: BY_GATES, skipValidations: true });
  }

  /** Parses the whole of `script` by `rule`. */
  read<T>(script: Script, rule: () => T, fillIn = (option: Option) => option): T {
    this.#fillIn = fillIn;
    this.#script = script;
    this.#depth = 0;
    this.input = this.#tokens = tokenize(script);
    const result = rule.call(this);
    if (this.errors.length > 0) throw this.#unexpected(this.errors[0].token);
    return result;
  }

  protected peek(distance = 1): Token {
    return this.RECORDING_PHASE ? ({} as Token) : this.LA(distance);
  }

  protected here(): Place {
    return this.#placeOf(this.peek());
  }

  protected atEnd(): boolean {
    return this.peek().tokenType === EOF;
  }

  protected ahead(phrase: string, distance = 1): boolean {
    if (!phrase.includes(' ')) return this.peek(distance).key === phrase;
    return phrase.split(' ').every((word, index) => this.peek(distance + index).key === word);
  }

  protected nameAhead(distance = 1): boolean {
    const { tokenType, key } = this.peek(distance);
    return tokenType === QuotedName || (tokenType === Word && !RESERVED.has(key!));
  }

  /** Whether a query starts here, maybe in parentheses of its own. */
  protected queryAhead(distance = 1): boolean {
    const { key = '', closer } = this.peek(distance);
    if (key !== '(') return /^(SELECT|WITH|VALUES)$/.test(key);
    const next = closer === undefined ? '' : (this.#tokens[closer + 1]?.key ?? '');
    return /^(UNION|INTERSECT|EXCEPT|ORDER|LIMIT|\))$/.test(next) && this.queryAhead(distance + 1);
  }

  protected expect(phrase: string): void {
    for (const word of phrase.split(' ')) {
      this.ACTION(() => this.#try(word) || this.fail(/^\w/.test(word) ? word : `'${word}'`));
      this.CONSUME(/^\w/.test(word) ? Word : Sign);
    }
  }

  protected provided<T>(gate: () => boolean, body: () => T): T | undefined {
    return this.OPTION({ GATE: gate, DEF: body });
  }

  protected either<T>(branches: [gate: () => boolean, body: () => T][], otherwise: () => T): T {
    return this.OR([...branches.map(([GATE, ALT]) => ({ GATE, ALT })), { ALT: otherwise }]);
  }

  protected repeat(gate: () => boolean, body: () => void): void {
    this.MANY({ GATE: gate, DEF: body });
  }

  protected when<T>(phrase: string, body: () => T): T | undefined {
    return this.provided(
      () => this.#try(phrase),
      () => (this.expect(phrase), body()),
    );
  }

  protected accept(phrase: string): boolean {
    return this.when(phrase, () => true) ?? false;
  }

  /** Takes the first of the phrases that stands here, and goes on with its branch. */
  protected choose<T>(branches: Record<string, () => T>, otherwise?: () => T): T {
    const phrases = Object.keys(branches);
    return this.either(
      phrases.map((phrase) => [() => this.#try(phrase), () => (this.expect(phrase), branches[phrase]())]),
      otherwise ?? (() => this.fail(phrases.length <= 6 ? phrases.join(' or ') : undefined)),
    );
  }

  protected oneOf<T extends string>(...phrases: T[]): T {
    return this.choose(Object.fromEntries(phrases.map((phrase) => [phrase, () => phrase])));
  }

  protected maybeOneOf<T extends string>(...phrases: T[]): T | undefined {
    const gate = () => phrases.some((phrase) => this.#try(phrase));
    return this.provided(gate, () => this.oneOf(...phrases));
  }

  protected list<T>(item: () => T): T[] {
    const items = [item()];
    this.repeat(
      () => this.ahead(','),
      () => (this.expect(','), items.push(item())),
    );
    return items;
  }

  protected enclosed<T>(body: () => T): T {
    this.expect('(');
    const result = body();
    this.expect(')');
    return result;
  }

  protected nested<T>(body: () => T): T {
    this.ACTION(() => {
      if (++this.#depth > LIMITS.nesting + 2) throw overLimit('Nesting', LIMITS.nesting, this.here());
    });
    const result = body();
    this.ACTION(() => this.#depth--);
    return result;
  }

  /** For a phrase that was just read. */
  protected refuse(what: string, fix?: string): never {
    return this.ACTION(() => {
      throw unsupported(what, this.#placeOf(this.peek(0)), fix);
    });
  }

  protected fail(expected?: string): never {
    return this.ACTION(() => {
      throw this.#unexpected(this.peek(), expected);
    });
  }

  protected identifier(): Name {
    const at = this.here();
    const text = this.either(
      [
        [() => this.peek().tokenType === QuotedName, () => this.CONSUME(QuotedName).image.slice(1, -1)],
        [() => this.nameAhead(), () => this.CONSUME(Word).image],
      ],
      () => this.fail('a name'),
    );
    return { text: String(text).replaceAll('``', '`'), at };
  }

  protected identifiers(): Name[] {
    return this.enclosed(() => this.list(() => this.identifier()));
  }

  protected text(): string {
    this.ACTION(() => this.peek().tokenType === Text || this.fail('a string in single quotes'));
    return this.CONSUME(Text).image.slice(1, -1).replaceAll("''", "'");
  }

  protected integer(): number {
    this.ACTION(() => /^\d+$/.test(this.peek().image) || this.fail('a whole number'));
    return Number(this.CONSUME(Digits).image);
  }

  protected keyAndValue(): Option {
    const at = this.here();
    const key = this.text();
    this.expect('=');
    return this.filledIn({ key, value: this.text(), at });
  }

  protected filledIn(option: Option): Option {
    return this.ACTION(() => this.#fillIn(option));
  }

  #try(phrase: string): boolean {
    if (this.#triedAt !== this.peek()) [this.#triedAt, this.#tried] = [this.peek(), []];
    this.#tried.push(phrase);
    return this.ahead(phrase);
  }

  #placeOf(token: Token): Place {
    const offset = token.tokenType === EOF ? this.#script.text.trimEnd().length : token.startOffset;
    return { script: this.#script, offset };
  }

  #unexpected(token: Token, expected?: string): Error {
    // A string is not shown: it may be a password.
    const found = token.tokenType === EOF ? 'the end' : token.tokenType === Text ? 'a string' : quoted(token.image);
    const message = expected ? `Expected ${expected}, but found ${found}.` : `Did not expect ${found} here.`;
    const fail = (text: string, at: Token, fix?: string) => sqlError('SqlSyntax', text, this.#placeOf(at), fix);
    const isName = (each?: Token) => each?.tokenType === Word && !RESERVED.has(each.key!) && each.image.length > 2;
    const tried = this.#triedAt === token ? this.#tried.map((phrase) => phrase.split(' ')[0]) : [];
    const meant = isName(token) ? nearest(token.image, tried) : undefined;
    if (meant && meant !== token.key) return fail(`${message} Did you mean ${meant}?`, token);
    // A misspelt clause reads as an alias, and the token after it takes the blame.
    const before = this.#tokens[(token.tokenType === EOF ? this.#tokens.length : this.#tokens.indexOf(token)) - 1];
    const clause = isName(before) ? nearest(before.image, CLAUSES) : undefined;
    if (clause) return fail(`Did not expect ${found} after ${quoted(before.image)}. Did you mean ${clause}?`, before);
    const reserved = token.tokenType === Word && RESERVED.has(token.key!) && expected === 'a name';
    return fail(
      message,
      token,
      reserved ? `${token.key} is a reserved word. As a name, put it in backticks.` : undefined,
    );
  }
}
