// How built-in functions are declared, and how a call finds the form that fits its arguments.
import { invalid, type Place } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import { type Expression, type Implementation, nullAware, strict } from '../expressions/expression.ts';
import { commonType } from '../types/coercion.ts';
import {
  DOUBLE,
  INT,
  isBinary,
  isInteger,
  isNumeric,
  isString,
  isTemporal,
  isTimestamp,
  type Type,
  typeName,
  type Value,
} from '../types/types.ts';
import type { Zone } from '../values/zone.ts';

export interface CallSite {
  name: string;
  zone: Zone;
  at: Place | undefined;
  /** The target of a cast, or what a JSON function returns. */
  type?: Type;
}

export interface Form<R = Expression> {
  /** Names from PARAMETERS, with `?` after one that is optional and `*` after one that may repeat. */
  parameters: string;
  /** Undefined if the arguments do not fit after all. */
  bind(args: Expression[], site: CallSite): R | undefined;
}

/** The key is a name, or several with commas, of which the first is the one that state ids use. */
export type Functions<R = Expression> = Record<string, Form<R> | Form<R>[]>;

const is = (kind: Type['kind']) => (type: Type) => type.kind === kind;

const PARAMETERS: Record<string, { accepts(type: Type): boolean; as?: Type; shown?: string }> = {
  any: { accepts: () => true },
  symbol: { accepts: is('SYMBOL'), shown: 'KEYWORD' },
  boolean: { accepts: is('BOOLEAN') },
  string: { accepts: isString },
  bytes: { accepts: isBinary },
  int: { accepts: isInteger, as: INT },
  integer: { accepts: isInteger },
  numeric: { accepts: isNumeric },
  double: { accepts: isNumeric, as: DOUBLE, shown: 'NUMERIC' },
  timestamp: { accepts: isTimestamp },
  temporal: { accepts: isTemporal, shown: 'DATE, TIME or TIMESTAMP' },
  array: { accepts: is('ARRAY') },
  map: { accepts: is('MAP') },
};

export const form = <R = Expression>(parameters: string, bind: Form<R>['bind']): Form<R> => ({ parameters, bind });

type Returns = Type | ((...types: Type[]) => Type);

const resultOf = (returns: Returns, args: Expression[]) =>
  typeof returns === 'function' ? returns(...args.map((arg) => arg.type)) : returns;

/** A function that is NULL if any argument is. */
export const simple = (parameters: string, returns: Returns, run: Implementation): Form =>
  form(parameters, (args, { name }) => strict(name, args, resultOf(returns, args), run));

/** A function that is given its nulls. */
export const withNullArguments = (parameters: string, returns: Returns, run: Implementation): Form =>
  form(parameters, (args, { name }) => nullAware(name, args, resultOf(returns, args), run));

/** For the functions that answer bad input with NULL. */
export const orNull =
  (run: Implementation): Implementation =>
  (...values) => {
    try {
      return run(...values) ?? null;
    } catch {
      return null;
    }
  };

/** Casts them all to the type that they have in common. */
export function unify(args: readonly Expression[], site: CallSite): Expression[] {
  const type = commonType(args.map((arg) => arg.type));
  if (type) return args.map((arg) => cast(arg, type, site.zone, site.at));
  const types = [...new Set(args.map((arg) => typeName(arg.type)))].join(' and ');
  throw invalid(`${site.name} cannot mix ${types}.`, site.at, 'CAST them to one type.');
}

export function constantOf(arg: Expression, what: string, site: CallSite): Value {
  if (arg.kind !== 'literal' || arg.value === null)
    throw invalid(`${what} of ${site.name} must be a literal.`, site.at);
  return arg.value;
}

function fit(parameters: string, args: Expression[], site: CallSite): Expression[] | undefined {
  const slots = parameters.split(' ').filter(Boolean);
  const required = slots.filter((slot) => !/[?*]$/.test(slot)).length;
  if (args.length < required || (args.length > slots.length && !parameters.endsWith('*'))) return undefined;
  const wanted = args.map((_, index) => PARAMETERS[slots[Math.min(index, slots.length - 1)].replace(/[?*]$/, '')]);
  if (!args.every(({ type }, index) => type.kind === 'NULL' || wanted[index].accepts(type))) return undefined;
  return args.map((arg, index) => (wanted[index].as ? cast(arg, wanted[index].as, site.zone) : arg));
}

function describeForm(name: string, parameters: string): string {
  const shown = (slot: string) => {
    const plain = slot.replace(/[?*]$/, '');
    const text = PARAMETERS[plain].shown ?? plain.toUpperCase();
    return slot.endsWith('?') ? `[${text}]` : slot.endsWith('*') ? `${text}…` : text;
  };
  return `${name}(${parameters.split(' ').filter(Boolean).map(shown).join(', ')})`;
}

export class Registry<R> {
  readonly #entries = new Map<string, { name: string; forms: Form<R>[] }>();

  constructor(...groups: Functions<R>[]) {
    for (const [key, forms] of groups.flatMap((group) => Object.entries(group))) {
      const names = key.split(', ');
      for (const name of names) {
        const earlier = this.#entries.get(name)?.forms ?? [];
        this.#entries.set(name, { name: names[0], forms: earlier.concat(forms) });
      }
    }
  }

  has(name: string): boolean {
    return this.#entries.has(name);
  }

  names(): string[] {
    return [...this.#entries.keys()].filter((name) => /^\w+$/.test(name));
  }

  resolve(args: Expression[], site: CallSite): R {
    const { name, forms } = this.#entries.get(site.name)!;
    for (const { parameters, bind } of forms) {
      const fitted = fit(parameters, args, site);
      const bound = fitted && bind(fitted, { ...site, name });
      if (bound) return bound;
    }
    const types = args.filter((arg) => arg.type.kind !== 'SYMBOL').map((arg) => typeName(arg.type));
    const telling = forms.filter(({ parameters }) => /^\w+$/.test(name) && !/symbol|^any any$/.test(parameters));
    const fix = telling.map(({ parameters }) => describeForm(site.name, parameters)).join(' or ');
    throw invalid(`Cannot apply ${site.name} to (${types.join(', ')}).`, site.at, fix ? `It takes ${fix}.` : undefined);
  }
}
