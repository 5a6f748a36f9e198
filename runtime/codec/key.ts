// Keys compare by value. The hash picks a key's group, so it is part of the stored format: see docs/format.md.
import { JobError } from '../base/errors.ts';
import { Decoder } from './decoder.ts';
import { Encoder } from './encoder.ts';
import type { Fields } from './shapes.ts';
import { ARRAY, DICTIONARY } from './tags.ts';

const MAX_KEY_DEPTH = 32;
const floatBits = new DataView(new ArrayBuffer(8));

/** MurmurHash3's finalizer, cut to 31 bits. */
function mix(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 1;
}

/** FNV-1a over UTF-16 code units. */
function hashString(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return mix(hash);
}

function hashFloat(value: number): number {
  if (Number.isNaN(value)) return mix(0x7ff80000);
  floatBits.setFloat64(0, value + 0, true);
  return mix(Math.imul(floatBits.getInt32(4, true), 31) + floatBits.getInt32(0, true));
}

function invalidKey(what: string, depth: number): JobError {
  return new JobError(`${depth === 0 ? 'The key' : 'A part of the key'} is ${what}.`, {
    code: 'InvalidKey',
    fix: 'A key is null, a boolean, number, bigint, string or Date, or an array or plain object of these. Check the field name in keyBy, or give a default with ??.',
  });
}

function hashOther(key: unknown, depth: number): number {
  if (typeof key === 'string') return hashString(key);
  if (typeof key === 'number') return (key | 0) === key ? mix(key | 0) : hashFloat(key);
  if (typeof key === 'bigint') return hashString(`${key}n`);
  if (typeof key === 'boolean' || key === null) return hashString(String(key));
  if (typeof key !== 'object') throw invalidKey(key === undefined ? 'undefined' : `a ${typeof key}`, depth);
  if (depth >= MAX_KEY_DEPTH) throw invalidKey(`nested more than ${MAX_KEY_DEPTH} deep`, depth);
  let hash = 1;
  if (Array.isArray(key)) {
    for (let i = 0; i < key.length; i++) hash = (Math.imul(hash, 31) + hashOther(key[i], depth + 1)) | 0;
    return mix(hash);
  }
  const prototype: object | null = Object.getPrototypeOf(key);
  if (prototype === Date.prototype) return hashFloat((key as Date).getTime());
  if (prototype !== Object.prototype && prototype !== null) {
    throw invalidKey(`an instance of ${key.constructor?.name}`, depth);
  }
  // A sum, so that the order of the fields does not count.
  for (const name in key) hash = (hash + mix(hashString(name) ^ hashOther((key as Fields)[name], depth + 1))) | 0;
  return mix(hash);
}

/** From 0 to 2^31 - 1. Throws for what cannot be a key. */
export function hashKey(key: unknown): number {
  if (typeof key === 'number' && (key | 0) === key) return mix(key | 0);
  return typeof key === 'string' ? hashString(key) : hashOther(key, 0);
}

/** For keys that `hashKey` has accepted. */
export function sameKey(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return a !== a && b !== b;
  if (Array.isArray(a) || Array.isArray(b)) {
    return Array.isArray(a) && Array.isArray(b) && a.length === b.length && a.every((item, i) => sameKey(item, b[i]));
  }
  if (a instanceof Date || b instanceof Date) return a instanceof Date && b instanceof Date && sameKey(+a, +b);
  const names = Object.keys(a);
  if (names.length !== Object.keys(b).length) return false;
  return names.every((name) => Object.hasOwn(b, name) && sameKey((a as Fields)[name], (b as Fields)[name]));
}

/** Writes equal keys as equal bytes. */
function writeCanonical(encoder: Encoder, key: unknown): void {
  if (Array.isArray(key)) {
    encoder.byte(ARRAY);
    encoder.count(key.length);
    for (const item of key) writeCanonical(encoder, item);
  } else if (typeof key === 'object' && key !== null && !(key instanceof Date)) {
    const names = Object.keys(key).sort();
    encoder.byte(DICTIONARY);
    encoder.count(names.length);
    for (const name of names) {
      encoder.string(name);
      writeCanonical(encoder, (key as Fields)[name]);
    }
  } else {
    encoder.value(typeof key !== 'number' ? key : Number.isNaN(key) ? NaN : key + 0, 0);
  }
}

const scratch = new Encoder();

/** Valid until the next call. */
export function keyBytes(key: unknown): Buffer {
  scratch.reset();
  writeCanonical(scratch, key);
  return scratch.written();
}

const needsId = (key: unknown): boolean =>
  typeof key === 'string' ? key.charCodeAt(0) === 0 : typeof key === 'object' && key !== null;

/** Stands for a key in a Map, which would compare objects by identity. */
export function keyId(key: unknown): unknown {
  if (!needsId(key)) return key;
  hashKey(key);
  return `\0${keyBytes(key).toString('latin1')}`;
}

export function keyOfId(id: unknown): unknown {
  return needsId(id) ? new Decoder(Buffer.from((id as string).slice(1), 'latin1')).value() : id;
}

export function subtaskOfGroup(group: number, parallelism: number, groups: number): number {
  return Math.floor((group * parallelism) / groups);
}

/** The subtask owns the groups from `first` up to, but not including, `end`. */
export function groupRange(subtask: number, parallelism: number, groups: number): { first: number; end: number } {
  return { first: Math.ceil((subtask * groups) / parallelism), end: Math.ceil(((subtask + 1) * groups) / parallelism) };
}
