// A shape is a list of field names. One that is met often gets its own compiled code, in which every access is monomorphic.
import type { Decoder } from './decoder.ts';
import type { Encoder } from './encoder.ts';
import { defineField } from './classes.ts';

export type Fields = Record<string, unknown>;

// An object that is used as a map has endless shapes. Past these limits it spells its names out.
const MAX_FIELDS = 256;
const MAX_NAME_LENGTH = 128;
const MAX_NODES = 32_768;
const MAX_FIRST_NAMES = 1024;
const MAX_NEXT_NAMES = 48;
const COMPILE_AFTER_USES = 32;

let shapeCount = 0;

export class Shape {
  /** Unique in this thread. */
  readonly serial: number = shapeCount++;
  readonly names: readonly string[];
  /** Each is false or undefined if the object turns out not to be plain, and has then done nothing. */
  write: (encoder: Encoder, value: Fields, depth: number) => boolean;
  copy: (copyValue: (value: unknown, depth: number) => unknown, value: Fields, depth: number) => Fields | undefined;
  read: (decoder: Decoder) => Fields;
  private uses = 0;

  constructor(names: readonly string[]) {
    this.names = names;
    this.write = (encoder, value, depth) => {
      if (Object.getPrototypeOf(value) !== Object.prototype) return false;
      this.used();
      encoder.shape(this);
      for (const name of names) encoder.value(value[name], depth);
      return true;
    };
    this.copy = (copyValue, value, depth) => {
      if (Object.getPrototypeOf(value) !== Object.prototype) return undefined;
      this.used();
      return Object.fromEntries(names.map((name) => [name, copyValue(value[name], depth)]));
    };
    this.read = (decoder) => {
      this.used();
      const value = {};
      for (const name of names) defineField(value, name, decoder.value());
      return value;
    };
  }

  private used(): void {
    if (++this.uses === COMPILE_AFTER_USES) Object.assign(this, compile(this));
  }
}

/** A name as it stands in an object literal. Unless computed, `__proto__` would set the prototype. */
export function literalKey(name: string): string {
  return name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
}

function compile(shape: Shape): Pick<Shape, 'write' | 'copy' | 'read'> {
  const each = (code: (name: string, variable: string) => string, separator = ''): string =>
    shape.names.map((name, index) => code(name, `v${index}`)).join(separator);
  const load = each((name, v) => `const ${v} = value[${JSON.stringify(name)}];`);
  const notPlain = 'Object.getPrototypeOf(value) !== Object.prototype';
  const source = `'use strict'; return {
    write(encoder, value, depth) {
      ${load}
      if (${notPlain}) return false;
      encoder.shape(shape);
      ${each(
        (_, v) => `if (typeof ${v} === 'number') encoder.number(${v});
          else if (typeof ${v} === 'string') encoder.string(${v});
          else encoder.value(${v}, depth);`,
      )}
      return true;
    },
    copy(copyValue, value, depth) {
      ${load}
      if (${notPlain}) return undefined;
      return { ${each(
        (name, v) =>
          `${literalKey(name)}: typeof ${v} === 'number' || typeof ${v} === 'string' ? ${v} : copyValue(${v}, depth)`,
        ',',
      )} };
    },
    read(decoder) {
      return { ${each((name) => `${literalKey(name)}: decoder.value()`, ',')} };
    },
  };`;
  return new Function('shape', source)(shape);
}

let nodeCount = 0;

class TrieNode {
  lastName = '';
  lastChild: TrieNode | undefined = undefined;
  shape: Shape | undefined = undefined;
  children: Map<string, TrieNode> | undefined = undefined;
  readonly depth: number;

  constructor(depth: number) {
    this.depth = depth;
  }

  child(name: string): TrieNode | undefined {
    let child = this.children?.get(name);
    if (!child) {
      const crowded = (this.children?.size ?? 0) >= (this.depth === 0 ? MAX_FIRST_NAMES : MAX_NEXT_NAMES);
      const isData = name.length > MAX_NAME_LENGTH || /^\d/.test(name);
      if (crowded || isData || this.depth >= MAX_FIELDS || nodeCount >= MAX_NODES) return undefined;
      nodeCount++;
      (this.children ??= new Map()).set(name, (child = new TrieNode(this.depth + 1)));
    }
    this.lastName = name;
    return (this.lastChild = child);
  }
}

const root = new TrieNode(0);

/** Undefined for an object that looks like a map. */
export function shapeOf(value: object): Shape | undefined {
  let node: TrieNode | undefined = root;
  for (const name in value) {
    node = name === node.lastName ? node.lastChild : node.child(name);
    if (node === undefined) return undefined;
  }
  if (node.shape !== undefined) return node.shape;
  const names = Object.keys(value);
  // They differ if the object inherits fields.
  return names.length === node.depth ? (node.shape = new Shape(names)) : undefined;
}

export function shapeNamed(names: string[]): Shape {
  return shapeOf(Object.fromEntries(names.map((name) => [name, 0]))) ?? new Shape(names);
}

/** Numbers the shapes of one stream of bytes. It only grows, so a later table reads all earlier bytes. */
export class ShapeTable {
  readonly shapes: Shape[] = [];
  private readonly idBySerial: number[] = [];

  idOf(shape: Shape): number {
    return (this.idBySerial[shape.serial] ??= this.shapes.push(shape) - 1);
  }
}
