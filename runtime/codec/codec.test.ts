import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { registerClass } from './classes.ts';
import { copyValue, siteCopier } from './copy.ts';
import { decodeValue } from './decoder.ts';
import { encodeValue } from './encoder.ts';
import { groupRange, hashKey, keyId, keyOfId, sameKey, subtaskOfGroup } from './key.ts';
import { toJson } from './show.ts';

class Money {
  constructor(cents) {
    this.cents = cents;
  }
  get dollars() {
    return this.cents / 100;
  }
}
registerClass(Money);

const anyText = fc
  .array(fc.integer({ min: 0, max: 0xffff }), { maxLength: 70 })
  .map((codes) => String.fromCharCode(...codes));
const name = fc.oneof(fc.constantFrom('a', 'b', 'c', '__proto__', 'toString', '0', '', '"]; throw 1; //'), fc.string());
const primitive = fc.oneof(
  fc.constantFrom(null, true, false, -0, NaN, 127, 128, 2 ** 31),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  fc.string({ maxLength: 80 }),
  anyText,
);
const objectOf = (value) => fc.array(fc.tuple(name, value), { maxLength: 4 }).map(Object.fromEntries);
const { value: anyValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    primitive,
    fc.constant(undefined),
    fc.date(),
    fc.uint8Array(),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.integer().map((cents) => new Money(cents)),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
    fc.array(fc.tuple(primitive, tie('value')), { maxLength: 3 }).map((pairs) => new Map(pairs)),
    objectOf(tie('value')),
  ),
}));
const { key: anyKey } = fc.letrec((tie) => ({
  key: fc.oneof({ maxDepth: 2 }, primitive, fc.date(), fc.array(tie('key'), { maxLength: 3 }), objectOf(tie('key'))),
}));

const warmSite = () => {
  const site = siteCopier();
  for (let n = 0; n < 100; n++) site.copy({ a: n, b: 'x' });
  return site;
};

describe('values', () => {
  const site = warmSite();
  test.each([
    ['encoding', (value) => decodeValue(encodeValue(value))],
    ['copying', copyValue],
    ['copying at a place that has seen another shape', (value) => site.copy(value)],
  ])('%s gives an equal value, before and after its shape is compiled', (_, pass) => {
    const check = (value) => {
      for (let round = 0; round < 40; round += 1) {
        const passed = pass(value);
        if (round % 39 === 0) expect(passed).toStrictEqual(value);
        if (typeof value === 'object' && value !== null && round === 39) expect(passed).not.toBe(value);
      }
    };
    fc.assert(fc.property(anyValue, check), { seed: 1, numRuns: 400 });
  });

  test('a compiled copy shares nothing, and keeps a class', () => {
    const nested = { a: { n: 1 }, b: 'x' };
    expect(site.copy(nested).a).not.toBe(nested.a);
    class Pair {
      a = 1;
      b = 'x';
    }
    expect(site.copy(new (registerClass(Pair))())).toBeInstanceOf(Pair);
  });

  test('objects that are used as maps survive past the limit on shapes', () => {
    const values = Array.from({ length: 3000 }, (_, n) => ({ [`user${n}`]: n, [`k${n % 7}`]: 1 }));
    expect(decodeValue(encodeValue(values))).toEqual(values);
  });

  const cycle = { list: [] };
  cycle.list.push(cycle);
  const deep = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 0);
  test.each([
    [{ user: { greet() {} } }, 'The field "user.greet" of the record is a function'],
    [{ tags: [1, Symbol()] }, 'The field "tags[1]" of the record is a symbol'],
    [{ at: new URL('file:///') }, 'The field "at" of the record is an instance of URL'],
    [new (class Order {})(), 'The record is an instance of Order'],
    [{ floats: new Float64Array(1) }, 'an instance of Float64Array'],
    [Promise.resolve(1), 'The record is a Promise'],
    [cycle, 'The field "list[0]" of the record is a cycle'],
    [deep(201), 'nested more than 200 deep'],
  ])('refuses case %#, and names the field', (value, message) => {
    expect(() => copyValue(value)).toThrow(message);
    expect(() => encodeValue(value)).toThrow();
  });

  test('accepts the deepest nesting that is documented', () => {
    expect(decodeValue(encodeValue(copyValue(deep(200))))).toEqual(deep(200));
  });

  test('two different classes cannot share a name', () => {
    expect(() => registerClass(class {}, 'Money')).toThrow('Two different classes are registered as "Money"');
  });

  test('shows every kind as JSON without rounding', () => {
    const value = {
      big: 2n ** 60n,
      small: 5n,
      none: NaN,
      map: new Map([[1, new Set([2])]]),
      bytes: Buffer.of(1),
      at: new Date(0),
    };
    expect(toJson(value)).toBe(
      '{"big":"1152921504606846976","small":5,"none":"NaN","map":[[1,[2]]],"bytes":"AQ==","at":"1970-01-01T00:00:00.000Z"}',
    );
  });
});

describe('keys', () => {
  test.each([
    [1, '1', false],
    [1, 1n, false],
    [0, -0, true],
    [NaN, NaN, true],
    [null, 'null', false],
    [new Date(5), new Date(5), true],
    [new Date(5), 5, false],
    [[1, [0]], [1, [-0]], true],
    [[], {}, false],
    [{ a: 1, b: 2 }, { b: 2, a: 1 }, true],
    [{ a: 1, b: 2 }, { a: 2, b: 1 }, false],
    [[], keyId([]), false],
  ])('%o and %o: %s', (a, b, same) => {
    expect(sameKey(a, b)).toBe(same);
    expect(new Set([keyId(a), keyId(b)]).size).toBe(same ? 1 : 2);
    if (same) expect(hashKey(a)).toBe(hashKey(b));
  });

  test('a key is itself after a trip through bytes or an id', () => {
    const check = (key) =>
      [decodeValue(encodeValue(key)), keyOfId(keyId(key))].every(
        (back) => sameKey(key, back) && hashKey(key) === hashKey(back),
      );
    fc.assert(fc.property(anyKey, check), { seed: 2, numRuns: 500 });
  });

  test.each([undefined, [1, undefined], { a: undefined }, new Map(), new Money(1), () => 1].map((key) => [key]))(
    '%o is no key',
    (key) => {
      expect(() => hashKey(key)).toThrow(/key is/);
    },
  );

  test('the hash is that of the stored format', () => {
    const keys = [
      0,
      1,
      -7,
      1.5,
      2 ** 40,
      '',
      'user-1',
      'żółw',
      true,
      null,
      9n,
      new Date(1),
      [1, 'a'],
      { a: 1, b: [2] },
    ];
    expect(keys.map(hashKey)).toMatchInlineSnapshot(`
      [
        0,
        682038363,
        107220913,
        1841496933,
        1856265171,
        1436499461,
        1002947958,
        1439312165,
        857653808,
        1413519675,
        331543638,
        2047544147,
        1117674847,
        1227725667,
      ]
    `);
  });

  test('the ranges of groups are those of Flink, and agree with the owner of each group', () => {
    expect([0, 1, 2].map((subtask) => groupRange(subtask, 3, 128))).toEqual([
      { first: 0, end: 43 },
      { first: 43, end: 86 },
      { first: 86, end: 128 },
    ]);
    for (let parallelism = 1; parallelism <= 120; parallelism++) {
      const owned = (group) => {
        const { first, end } = groupRange(subtaskOfGroup(group, parallelism, 120), parallelism, 120);
        return first <= group && group < end;
      };
      expect(Array.from({ length: 120 }, (_, group) => owned(group))).not.toContain(false);
    }
  });
});
