import fc from 'fast-check';
import { expect, test } from 'vitest';
import { json } from './index.ts';
import { jsonParser } from './json-shape.ts';
import { parseJson } from './json-text.ts';

const decode = (text, options) => json(options).decode(Buffer.from(text), {});
const outcome = (parse) => {
  try {
    return parse();
  } catch {
    return 'refused';
  }
};

test('reads what JSON.stringify wrote as JSON.parse does', () => {
  const format = json({ inexact: 'round' });
  const property = fc.property(fc.json(), (text) => {
    expect(format.decode(Buffer.from(text), {})).toEqual(JSON.parse(text));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('the compiled parser agrees with the general one, on damaged text too', () => {
  const rules = { maxDepth: 100, inexact: 'fail' };
  const parse = jsonParser(rules);
  const token = fc.oneof(
    fc.stringMatching(/^-?\d{0,18}(\.\d{0,5})?(e-?\d)?$/),
    fc.constantFrom('null', 'true', 'false', 'nul', '-0', '"\t"', '[1]', '"', '1}', '"a","a":2'),
    fc.string({ unit: 'binary' }).map((text) => JSON.stringify(text)),
  );
  parse('{"a":1,"ü`${":2}');
  const property = fc.property(token, token, (a, b) => {
    const text = `{"a":${a},"ü\`\${":${b}}`;
    expect(outcome(() => parse(text))).toEqual(outcome(() => parseJson(text, rules)));
    parse('{"a":1,"ü`${":2}');
  });
  fc.assert(property, { seed: 2, numRuns: 3000 });
});

test('takes every printed double as exact', () => {
  const property = fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (value) => {
    expect(decode(value.toExponential(16)) + 0).toBe(value + 0);
    expect(decode(value.toExponential()) + 0).toBe(value + 0);
  });
  fc.assert(property, { seed: 3, numRuns: 500 });
});

test('rounds no number in silence', () => {
  expect(decode('[9007199254740991,-9007199254740993,"9007199254740993"]')).toEqual([
    9007199254740991,
    -9007199254740993n,
    '9007199254740993',
  ]);
  for (const text of ['1234567890123456.789', '1e999', '1e-999']) {
    expect(() => decode(text)).toThrow(/would be rounded/);
    expect(decode(text, { inexact: 'string' })).toBe(text);
    expect(decode(text, { inexact: 'round' })).toBe(Number(text));
  }
});

test('refuses a record past its depth or size', () => {
  expect(() => decode('['.repeat(1e6))).toThrow(/nested more than 100/);
  expect(() => decode(`"${'x'.repeat(2000)}"`, { maxRecordSize: '1kb' })).toThrow(/larger than 1024 bytes/);
});

test('keeps __proto__ a field', () => {
  const format = json();
  const keys = () => Object.keys(format.decode(Buffer.from('{"__proto__":1}'), {}));
  expect([keys(), keys()]).toEqual([['__proto__'], ['__proto__']]);
});

test('writes what JSON.stringify would lose', () => {
  const record = {
    big: 2n ** 70n,
    nan: NaN,
    bytes: Uint8Array.of(1, 2),
    map: new Map([['a', new Set([1])]]),
    at: new Date(0),
  };
  expect(json().encode(record, {})).toBe(
    '{"big":1180591620717411303424,"nan":"NaN","bytes":"AQI=","map":{"a":[1]},"at":"1970-01-01T00:00:00.000Z"}',
  );
});
