import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowFinder, splitAny, splitRow } from './csv-syntax.ts';

const plain = { delimiter: ',', quote: '"', escape: '', comment: '', lineBreak: 10 };
const outcome = (split) => {
  try {
    return split();
  } catch (error) {
    return error.message;
  }
};

test('the short cuts split a row as the general code does, a damaged one too', () => {
  const row = fc.string({ unit: fc.constantFrom('"', '"a"', '","', ',', ' ', 'b', '\\') });
  const dialect = fc.constantFrom(plain, { ...plain, delimiter: ' ' }, { ...plain, escape: '\\' });
  const property = fc.property(row, dialect, (text, dialect) => {
    expect(outcome(() => splitRow(text, dialect))).toEqual(outcome(() => splitAny(text, dialect)));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});

test('a row ends after its quoted cells, however long they are', () => {
  const cell = fc.string({ unit: fc.constantFrom('"', '\n', ',', 'x', 'x'.repeat(15)) });
  const property = fc.property(fc.array(cell, { minLength: 1 }), (cells) => {
    const row = `${cells.map((text) => `"${text.replaceAll('"', '""')}"`)}\n`;
    expect(new RowFinder(plain).end(Buffer.from(`${row}"next"\n`), 0)).toBe(row.length);
    expect(new RowFinder(plain).end(Buffer.from(row.slice(0, -2)), 0)).toBe(-1);
  });
  fc.assert(property, { seed: 2, numRuns: 1000 });
});
