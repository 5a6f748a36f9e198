import { expect, test } from 'vitest';
import { csv } from './index.ts';

const cell = (type, text, options) =>
  csv({ columns: { value: type }, delimiter: '|', ...options }).decode(Buffer.from(text), {}).value;

test.each([
  ['number', '-12.50', -12.5],
  ['number', ' +1e3 ', 1000],
  ['number', '1,234.5', 1234.5],
  ['number', '1.234,5', 1234.5, { decimal: ',' }],
  ['number', '1 234', 1234, { decimal: ',' }],
  ['number?', '', null],
  ['number?', 'N/A', null],
  ['bigint', '9007199254740993', 9007199254740993n],
  ['boolean', 'FALSE', false],
  ['string', ' "a ""b"" | c" ', 'a "b" | c'],
  ['string', '"a\\"b"', 'a"b', { escape: '\\' }],
  ['string', '5" disk', '5" disk'],
])('reads the %s %j', (type, text, value, options) => expect(cell(type, text, options)).toEqual(value));

test.each([
  ['2019-03-04 17:06:07', '2019-03-04T17:06:07Z'],
  ['2019-03-04T17:06:07.250Z', '2019-03-04T17:06:07.250Z'],
  ['2019-03-04T17:06:07.123456-05:30', '2019-03-04T22:36:07.123Z'],
  ['0019-03-04', '0019-03-04T00:00Z'],
  ['20190304', '2019-03-04T00:00Z'],
  ['2019/3/4 7:06', '2019-03-04T07:06Z'],
  ['04.03.2019 17:06', '2019-03-04T17:06Z'],
  ['3/14/2019 12:06:07 AM', '2019-03-14T00:06:07Z'],
  ['4/3/19 5:06 pm', '2019-03-04T17:06Z', { dateOrder: 'dmy' }],
  ['04-Mar-19', '2019-03-04T00:00Z'],
  ['March 4th, 2019', '2019-03-04T00:00Z'],
  ['Mon, 04 Mar 2019 17:06:07 GMT', '2019-03-04T17:06:07Z'],
])('reads the date %j', (text, iso, options) => expect(cell('date', text, options)).toEqual(new Date(iso)));

test.each([
  ['number', '', /not a number/, /'number\?'/],
  ['number', '0x10', /not a number/],
  ['number', '9007199254740993', /would be rounded/, /bigint/],
  ['number', '1,5', /not a number/, /decimal/],
  ['bigint', '1.2E+15', /not a whole number/],
  ['date', '03/04/2019', /which part is the day/, /dateOrder/],
  ['date', '2019-02-29 00:00:00', /not a date/],
  ['date', '2019-03-04 10:00 EST', /not a date/],
  ['number', 'Value', /not a number/, /header: true/],
  ['string', '"open', /never closed/],
  ['string', '"a"b', /after its closing quote/, /escape/],
  ['string', 'a|b', /2 cells where 1/],
])('refuses the %s %j', (type, text, message, fix) => {
  const expected = { message: expect.stringMatching(message), ...(fix && { fix: expect.stringMatching(fix) }) };
  expect(() => cell(type, text)).toThrow(expect.objectContaining(expected));
});

test('keeps a cell that starts like a formula as text, unless told not to', () => {
  const row = ['=1+1', '@sum', '-2+3', ' +a', '-5.20', -3, 'a"b', null];
  expect(csv().encode(row, {})).toBe(`'=1+1,'@sum,'-2+3,' +a,-5.20,-3,"a""b",`);
  expect(csv({ escapeFormulas: false }).encode(row.slice(0, 2), {})).toBe('=1+1,@sum');
});

test('drops no field that the first record lacked', () => {
  expect(() => csv().writeFile({ a: 1 }).row({ a: 1, b: 2 })).toThrow(/the field "b"/);
});

test('names a wrong option', () => {
  expect(() => csv({ headers: true })).toThrow(/no option "headers"/);
  expect(() => csv({ columns: { a: 'int' } })).toThrow(/column "a" is "int"/);
});
