import { type Duration, type Source, toMillis } from '../../api/index.ts';
import { checkOptions, invalidOption, oneOf, wholeNumber } from '../common/options.ts';
import { indexedSource, type SequenceOptions } from './sequence.ts';

type Make<T> = (index: number, random: () => number) => T;

type Described =
  | { type: 'sequence'; start?: number }
  /** From `min` (default 0) to `max` (default 1,000,000 for an int, which may be reached, and 1 for a number). */
  | { type: 'int' | 'number'; min?: number; max?: number }
  | { type: 'string'; length?: number }
  | { type: 'boolean' }
  /** Epoch milliseconds: `start` plus a `step` (default 1s) for each record, less up to `jitter`. Else the clock. */
  | { type: 'timestamp'; start?: number | Date; step?: Duration; jitter?: Duration };

export type DatagenField = Described['type'] | Described | { oneOf: readonly unknown[] } | Make<unknown>;

type ValueOf<Field> =
  Field extends Make<infer Value>
    ? Value
    : Field extends { oneOf: readonly (infer Value)[] }
      ? Value
      : Field extends 'string' | { type: 'string' }
        ? string
        : Field extends 'boolean' | { type: 'boolean' }
          ? boolean
          : number;

export interface DatagenOptions<Fields> extends SequenceOptions {
  fields: Fields;
  /** Default: 1. */
  seed?: number;
}

const LETTERS = 'abcdefghijklmnopqrstuvwxyz0123456789';

function mix(x: number): number {
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return (x ^ (x >>> 16)) >>> 0;
}

function maker(name: string, given: DatagenField): Make<unknown> {
  if (typeof given === 'function') return given;
  const field = typeof given === 'string' ? ({ type: given } as Described) : given;
  checkOptions(`The field "${name}"`, field, 'type oneOf min max length start step jitter');
  if ('oneOf' in field) {
    if (field.oneOf.length === 0) throw invalidOption(`The field "${name}" has nothing to choose from.`);
    return (_, random) => structuredCopy(field.oneOf[Math.floor(random() * field.oneOf.length)]);
  }
  oneOf(field.type, ['sequence', 'int', 'number', 'string', 'boolean', 'timestamp'], `The type of field "${name}"`);
  switch (field.type) {
    case 'sequence':
      return (index) => (field.start ?? 0) + index;
    case 'int':
    case 'number': {
      const { type, min = 0, max = type === 'int' ? 1_000_000 : 1 } = field;
      if (!(min <= max)) throw invalidOption(`The field "${name}" has the min ${min}, above its max ${max}.`);
      if (type === 'number') return (_, random) => min + random() * (max - min);
      return (_, random) => min + Math.floor(random() * (max - min + 1));
    }
    case 'string': {
      const length = wholeNumber(field.length ?? 10, `The length of field "${name}"`, 0);
      return (_, random) => Array.from({ length }, () => LETTERS[Math.floor(random() * LETTERS.length)]).join('');
    }
    case 'boolean':
      return (_, random) => random() < 0.5;
    case 'timestamp': {
      const [step, jitter] = [toMillis(field.step ?? '1s', 'step'), toMillis(field.jitter ?? 0, 'jitter')];
      const { start } = field;
      return (index, random) =>
        (start === undefined ? Date.now() : Number(start) + index * step) - Math.floor(random() * jitter);
    }
  }
}

function structuredCopy(value: unknown): unknown {
  return typeof value === 'object' ? structuredClone(value) : value;
}

/** Random records. Each depends only on the seed and its index, so a restore or a rescale makes the same ones. */
export function datagen<const Fields extends Record<string, DatagenField>>(
  options: DatagenOptions<Fields>,
): Source<{ -readonly [Name in keyof Fields]: ValueOf<Fields[Name]> }, number> {
  checkOptions('datagen', options, 'fields! count rate seed splits');
  const makers = Object.entries(options.fields).map(([name, field]) => ({ name, make: maker(name, field) }));
  const seed = mix(options.seed ?? 1);
  let state = 0;
  const next = () => mix((state = (state + 0x9e3779b9) | 0));
  const random = () => (next() * 2 ** 21 + (next() >>> 11)) / 2 ** 53;
  return indexedSource('datagen', options, (index) => {
    state = mix(mix(seed + Math.floor(index / 2 ** 32)) ^ mix(index | 0));
    const record: Record<string, unknown> = {};
    for (const { name, make } of makers) record[name] = make(index, random);
    return record as never;
  });
}
