import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../test/support/command.ts';
import { gatherParams } from './params.ts';

const fromFile = (name, text, param = {}, env = {}) =>
  gatherParams({ paramsFile: join(scratch({ [name]: text }), name), param }, env);

test.each([
  ['p.yaml', '\uFEFF# A comment\r\nzip: 007\r\nurl: "a=b#c é"\r\n'],
  ['p.JSON', '{\n\t"zip": "007",\n\t"url": "a=b#c é"\n}'],
  ['.env', '# A comment\n\nexport zip=007\nurl = "a=b#c é"  \n'],
  ['p.properties', Buffer.from('\uFEFFzip=007\r\nurl=a=b#c é', 'utf16le')],
])('%s gives values as they are written', async (name, text) => {
  expect(await fromFile(name, text)).toEqual({ zip: '007', url: 'a=b#c é' });
});

test.each([
  ['p.env', 'a=1  # A note\nb="x # y" # Another\nc= # Empty'],
  ['p.yaml', 'a: 1  # A note\nb: "x # y"\nc: ""\nd: null\ne:'],
])('in %s a comment or a null is no value', async (name, text) => {
  expect(await fromFile(name, text)).toEqual({ a: '1', b: 'x # y', c: '' });
});

test('flags win over the environment, and that over the file', async () => {
  const env = { MILLRACE_PARAM_MAX_DELAY: 'env', MILLRACE_PARAM_my_name: 'env', MILLRACE_PARAM_B: 'env', A: 'no' };
  expect(await fromFile('p.env', 'a=file\nb=file\nmaxDelay=file', { b: 'flag' }, env)).toEqual({
    a: 'file',
    b: 'flag',
    maxDelay: 'env',
    my_name: 'env',
  });
});

test.each([
  ['p.env', 'a=1\nhunter2', /p\.env:2: this is not name=value\.$/],
  ['p.yaml', 'a: 1\na: hunter2', /p\.yaml:2: duplicated mapping key\.$/],
  ['p.yaml', 'a: [hunter2]', /the param "a" is a list or a map\.$/],
  ['p.json', '["hunter2"]', /does not hold one map of names to values\.$/],
])('a bad %s is refused without quoting it', async (name, text, message) => {
  await expect(fromFile(name, text)).rejects.toThrow(message);
});
