import { expect, test } from 'vitest';
import { returnsNewObject } from './new-object.ts';

const compiled = (source) => new Function(`return ${source}`)();

test.each([
  'x => ({ a: 1 })',
  '({ a, b }) => ({ a, b: f(b, [1, 2]) / 2, "c d": `n-${a.b}`, })',
  '(x, { key }) => ({ key, text: "})", inner: { ...x } })',
  '(x) => { const n = x.a; if (n) { log(n); } return { n }; }',
])('%s returns a new object', (source) => expect(returnsNewObject(compiled(source))).toBe(true));

test.each([
  'x => x',
  'x => ({ a: 1 }).a || ({ b: 2 })',
  'x => (kept = { a: 1 })',
  'x => ({ a: 1 }, kept = { b: 2 })',
  'x => kept || (y => ({ a: 1 }))(x) || ({})',
  'x => y => ({ a: 1 })',
  'x => ({ ...x })',
  'x => ({ [x.name]: 1 })',
  'x => ({ get a() { kept = this; } })',
  'x => ({ __proto__: x })',
  'x => ({ a: /{/ }).a || ({ b: /}/ })',
  'x => ({ a: 1 /* { */ }).a || ({ /* } */ b: 1 })',
  'x => { if (x) return kept; return { a: 1 }; }',
  'x => { if (x) return { a: 1 }; }',
  'x => { if (x) { return { a: 1 }; } }',
  'x => { const o = { a: 1 }; return o; }',
  'x => { return { a: 1 }.a || {}; }',
  '((x) => ({ a: 1 })).bind(null)',
  'function (x) { return { a: 1 }; }',
])('%s is not known to', (source) => expect(returnsNewObject(compiled(source))).toBe(false));
