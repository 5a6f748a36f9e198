// A copy equals what encoding and decoding would give, and refuses the same values.
import { defineField, registeredName } from './classes.ts';
import { type Fields, literalKey, type Shape, shapeOf } from './shapes.ts';
import { MAX_DEPTH } from './tags.ts';
import { explain, UNSUPPORTED } from './unsupported.ts';

function copyExotic(value: object, depth: number): unknown {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === Date.prototype) return new Date((value as Date).getTime());
  if (value instanceof Uint8Array) return Buffer.isBuffer(value) ? Buffer.from(value) : new Uint8Array(value);
  if (prototype === Map.prototype) {
    const map = new Map<unknown, unknown>();
    for (const [key, item] of value as Map<unknown, unknown>) map.set(copyAt(key, depth), copyAt(item, depth));
    return map;
  }
  if (prototype === Set.prototype) {
    const set = new Set<unknown>();
    for (const item of value as Set<unknown>) set.add(copyAt(item, depth));
    return set;
  }
  const plain = prototype === null || prototype === Object.prototype;
  if (!plain && registeredName(prototype) === undefined) throw UNSUPPORTED;
  const copy: Fields = plain ? {} : Object.create(prototype);
  for (const name of Object.keys(value)) {
    const item = copyAt((value as Fields)[name], depth);
    if (name in copy) defineField(copy, name, item);
    else copy[name] = item;
  }
  return copy;
}

function copyAt(value: unknown, depth: number): unknown {
  if (typeof value !== 'object') {
    if (typeof value === 'function' || typeof value === 'symbol') throw UNSUPPORTED;
    return value;
  }
  if (value === null) return value;
  if (depth >= MAX_DEPTH) throw UNSUPPORTED;
  if (Array.isArray(value)) {
    const items = new Array<unknown>(value.length);
    for (let i = 0; i < items.length; i++) items[i] = copyAt(value[i], depth + 1);
    return items;
  }
  if (ArrayBuffer.isView(value)) return copyExotic(value, depth + 1);
  return shapeOf(value)?.copy(copyAt, value as Fields, depth + 1) ?? copyExotic(value, depth + 1);
}

/** `subject` names the value in an error. */
export function copyValue<T>(value: T, subject = 'record'): T {
  try {
    return copyAt(value, 0) as T;
  } catch (error) {
    throw explain(error, value, subject);
  }
}

type Copier = (value: unknown) => unknown;

let siteCount = 0;

const isFlat = (v: string): string =>
  `(typeof ${v} === 'number' || typeof ${v} === 'string' || typeof ${v} === 'boolean' || ${v} == null)`;

/** Copies flat records of one shape without a call, and hands all else to `otherwise`. */
function compileSite({ names }: Shape, otherwise: Copier): Copier {
  const variables = names.map((_, index) => `v${index}`);
  const source = `'use strict'; /* ${siteCount++} */ return (value) => {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || Array.isArray(value)) return otherwise(value);
    let seen = 0;
    for (const name in value) if (name !== names[seen++]) return otherwise(value);
    if (seen !== ${names.length}) return otherwise(value);
    ${names.map((name, index) => `const v${index} = value[${JSON.stringify(name)}];`).join('')}
    if (Object.getPrototypeOf(value) !== Object.prototype) return otherwise(value);
    if (!(${variables.map(isFlat).join(' && ')})) return otherwise(value);
    return { ${names.map((name, index) => `${literalKey(name)}: v${index}`).join()} };
  };`;
  return new Function('names', 'otherwise', source)(names, otherwise);
}

/** For objects that are new and always have the same fields: only what those hold needs copying. */
export function shellCopier(): { copy: Copier } {
  const site = {
    copy(first: unknown): unknown {
      const fields = Object.keys(first as object).map((name) => `value[${JSON.stringify(name)}]`);
      const flat = fields.map(isFlat).join(' && ') || 'true';
      site.copy = new Function(
        'otherwise',
        `/* ${siteCount++} */ return (value) => ${flat} ? value : otherwise(value)`,
      )(copyValue);
      return site.copy(first);
    },
  };
  return site;
}

const WARM_AFTER_RECORDS = 64;

/** The copier of one place in a job. It adapts to the records that pass, so call `copy` through the object. */
export function siteCopier(): { copy: Copier } {
  let seen = 0;
  const site = {
    copy(value: unknown): unknown {
      if (++seen === WARM_AFTER_RECORDS) {
        const isPlain = typeof value === 'object' && value !== null && value.constructor === Object;
        const shape = isPlain ? shapeOf(value) : undefined;
        site.copy = shape?.names.length ? compileSite(shape, copyValue) : copyValue;
      }
      return copyValue(value);
    },
  };
  return site;
}
