import { JobError } from '../base/errors.ts';
import { registeredName } from './classes.ts';
import { MAX_DEPTH } from './tags.ts';

/** Thrown by the fast paths, which track no field names. `explain` then finds the place. */
export const UNSUPPORTED = new Error('A value cannot be encoded.');

const ALLOWED =
  'Use null, booleans, numbers, bigint, strings, Date, Uint8Array, arrays, Map, Set, plain objects and registered classes.';

interface Fault {
  path: string;
  what: string;
  fix: string;
}

function childrenOf(value: object): [string, unknown][] | undefined {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (Array.isArray(value)) return value.map((item, index) => [`[${index}]`, item]);
  if (prototype === Date.prototype || value instanceof Uint8Array) return [];
  if (prototype === Set.prototype) return [...(value as Set<unknown>)].map((item) => ['[an item]', item]);
  if (prototype === Map.prototype) {
    return [...(value as Map<unknown, unknown>)].flatMap<[string, unknown]>(([key, item]) => [
      ['[a key]', key],
      ['[a value]', item],
    ]);
  }
  if (prototype !== null && prototype !== Object.prototype && !registeredName(prototype)) return undefined;
  return Object.entries(value).map(([name, item]) => [`.${name}`, item]);
}

function findFault(value: unknown, path: string, above: object[]): Fault | undefined {
  if (typeof value === 'function' || typeof value === 'symbol')
    return { path, what: `a ${typeof value}`, fix: ALLOWED };
  if (typeof value !== 'object' || value === null) return undefined;
  if (above.includes(value)) return { path, what: 'a cycle', fix: 'Refer to the outer object by an id instead.' };
  if (above.length >= MAX_DEPTH) {
    return { path: `${path.slice(0, 40)}…`, what: `nested more than ${MAX_DEPTH} deep`, fix: 'Flatten the value.' };
  }
  if (value instanceof Promise) {
    return { path, what: 'a Promise', fix: 'Await it, and use mapAsync for a function that is async.' };
  }
  const children = childrenOf(value);
  if (!children) {
    const name = value.constructor?.name || 'an unnamed class';
    const fix = name in globalThis ? ALLOWED : `Call registerClass(${name}), or use a plain object.`;
    return { path, what: `an instance of ${name}`, fix };
  }
  for (const child of children) {
    const fault = child && findFault(child[1], path + child[0], [...above, value]);
    if (fault) return fault;
  }
  return undefined;
}

/** Turns UNSUPPORTED into an error that names the field of `value`. `subject` is, say, `record`. */
export function explain(error: unknown, value: unknown, subject: string): unknown {
  if (error !== UNSUPPORTED) return error;
  const { path, what, fix } = findFault(value, '', []) ?? { path: '', what: 'nested too deep', fix: 'Flatten it.' };
  const place = path ? `The field "${path.replace(/^\./, '')}" of the ${subject}` : `The ${subject}`;
  return new JobError(`${place} is ${what}, which cannot be sent or stored.`, { code: 'UnsupportedValue', fix });
}
