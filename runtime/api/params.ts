import { toMillis } from '../base/duration.ts';
import { JobError } from '../base/errors.ts';
import type { Params } from '../operators/context.ts';

const BOOLEANS: Record<string, boolean> = {
  true: true,
  yes: true,
  on: true,
  1: true,
  false: false,
  no: false,
  off: false,
  0: false,
};

/** A value is never shown in an error: it may be a secret. */
export function createParams(values: Readonly<Record<string, unknown>>): Params {
  const read = <T>(name: string, fallback: T | undefined, what: string, parse: (text: string) => T | undefined): T => {
    const given = Object.hasOwn(values, name) ? values[name] : undefined;
    if (given === undefined && fallback !== undefined) return fallback;
    const value = given === undefined ? undefined : parse(String(given));
    if (value !== undefined) return value;
    throw new JobError(`The param "${name}" is ${given === undefined ? 'missing' : `not ${what}`}.`, {
      code: given === undefined ? 'MissingParam' : 'InvalidParam',
      fix: `Give it ${what}, with --param ${name}=… or under spec.job.params.`,
    });
  };
  const parseDuration = (text: string): number | undefined => {
    try {
      return toMillis(text.trim());
    } catch {
      return undefined;
    }
  };
  return {
    string: (name, fallback) => read(name, fallback, 'a value', (text) => text),
    number: (name, fallback) =>
      read(name, fallback, 'a number', (text) =>
        text.trim() === '' || Number.isNaN(Number(text)) ? undefined : Number(text),
      ),
    boolean: (name, fallback) =>
      read(name, fallback, 'true or false', (text) => {
        const word = text.trim().toLowerCase();
        return Object.hasOwn(BOOLEANS, word) ? BOOLEANS[word] : undefined;
      }),
    duration: (name, fallback) =>
      read(name, fallback === undefined ? undefined : toMillis(fallback), 'a duration such as 10s', parseDuration),
  };
}
