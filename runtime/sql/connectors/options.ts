// The options of WITH and of SET. An error never shows a value that may be a secret.
import type { JobError, Params } from '../../api/index.ts';
import { nearest, type Place, sqlError, suggest } from '../errors.ts';
import type { Option } from '../syntax/ast.ts';

export const optionError = (message: string, at: Place | undefined, fix?: string): JobError =>
  sqlError('SqlOption', message, at, fix);

const UNITS: [RegExp, number][] = [
  [/^(|ms|milli|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

export function parseDuration({ key, value, at }: Option): number {
  const [, amount, unit] = /^(\d{1,15})\s*([a-z]*)$/.exec(value.trim().toLowerCase()) ?? [];
  const millis = amount && UNITS.find(([names]) => names.test(unit))?.[1];
  if (!millis)
    throw optionError(`'${key}' is not a duration.`, at, "Write it like '500 ms', '10 s', '5 min', '2 h' or '7 d'.");
  return Number(amount) * millis;
}

const PLACEHOLDER = /\$\$\{|\$\{(?:(env|param):)?([\w.-]+)(?::-([^}]*))?\}/g;

/** Fills in `${name}` from the job's params, or else from the environment. */
export function filledIn(option: Option, params: Params): Option {
  const absent = '\0';
  const value = option.value.replace(PLACEHOLDER, (whole, source?: string, name?: string, fallback?: string) => {
    if (name === undefined) return whole.slice(1);
    const param = source === 'env' ? absent : params.string(name, absent);
    const variable = source !== 'param' && Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    const found = param !== absent ? param : (variable ?? fallback);
    if (found !== undefined) return found;
    const fix = `Give it with --param ${name}=…, under spec.job.params or spec.env, or write a default: \${${name}:-value}.`;
    throw optionError(
      `'${option.key}' needs ${name}, which is neither a param nor an environment variable.`,
      option.at,
      fix,
    );
  });
  return { ...option, value };
}

export class Options {
  readonly at: Place;
  readonly #all: ReadonlyMap<string, Option>;
  readonly #prefix: string;

  constructor(options: Iterable<Option>, at: Place, prefix = '') {
    this.#all = new Map([...options].map((option) => [option.key, option]));
    this.at = at;
    this.#prefix = prefix;
  }

  /** The options that start with `prefix`, by the rest of their names. */
  under(prefix: string): Options {
    return new Options(this.#all.values(), this.at, this.#prefix + prefix);
  }

  /** Refuses an option that is not in `valid`, where a final `*` stands for anything. */
  check(valid: readonly string[], owner: string): void {
    for (const { key, at } of this.#all.values()) {
      if (valid.some((name) => (name.endsWith('*') ? key.startsWith(name.slice(0, -1)) : name === key))) continue;
      const meant = nearest(key, valid);
      throw optionError(
        `${owner} has no option '${key}'.${meant ? ` Did you mean '${meant}'?` : ''}`,
        at,
        `Its options are: ${valid.toSorted().join(', ')}.`,
      );
    }
  }

  wrong(key: string, complaint: string, fix?: string): JobError {
    return optionError(`'${this.#prefix}${key}' ${complaint}`, this.#find(key)?.at ?? this.at, fix);
  }

  text(key: string): string | undefined {
    return this.#find(key)?.value;
  }

  required(key: string): string {
    const value = this.text(key);
    if (!value) throw optionError(`The table needs the option '${this.#prefix}${key}'.`, this.at);
    return value;
  }

  /** In any letter case. */
  oneOf<const T extends string>(key: string, choices: readonly T[]): T | undefined {
    const value = this.text(key);
    const choice = choices.find((each) => each.toLowerCase() === value?.toLowerCase());
    if (value === undefined || choice) return choice;
    throw this.wrong(key, `cannot be '${value}'.${suggest(value, choices)}`, `Use one of: ${choices.join(', ')}.`);
  }

  flag(key: string): boolean | undefined {
    const value = this.oneOf(key, ['true', 'false']);
    return value && value === 'true';
  }

  number(key: string, least = 0, whole = true): number | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    const value = text.trim() === '' ? NaN : Number(text);
    if (value >= least && (whole ? Number.isSafeInteger(value) : Number.isFinite(value))) return value;
    throw this.wrong(key, `must be a ${whole ? 'whole ' : ''}number from ${least}.`);
  }

  duration(key: string): number | undefined {
    const option = this.#find(key);
    return option && parseDuration(option);
  }

  bytes(key: string): number | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    const match = /^(\d{1,15})\s*(?:([kmg])b?|b|bytes)?$/.exec(text.trim().toLowerCase());
    if (!match) throw this.wrong(key, 'is not a size.', "Write it like '64kb' or '2mb'.");
    return Number(match[1]) * 1024 ** (match[2] ? 'kmg'.indexOf(match[2]) + 1 : 0);
  }

  list(key: string): string[] | undefined {
    return this.text(key)
      ?.split(';')
      .map((item) => item.trim())
      .filter(Boolean);
  }

  #find(key: string): Option | undefined {
    return this.#all.get(this.#prefix + key);
  }
}

/** The names of options, from text in which white space separates them. */
export const names = (text: string): string[] => text.trim().split(/\s+/);
