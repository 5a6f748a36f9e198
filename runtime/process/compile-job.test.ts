import { execFile } from 'node:child_process';
import { copyFileSync, globSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { scratch } from '../../test/support/command.ts';
import { packageRoot } from '../base/paths.ts';
import { compileJob } from './compile-job.ts';

// In a process of its own, because vitest replaces `import` and rewrites stack traces.
const LOADER = `
  import { text } from 'node:stream/consumers';
  import { loadJob, userFrames } from ${JSON.stringify(new URL('./load-job.ts', import.meta.url))};
  const compiled = JSON.parse(await text(process.stdin));
  try {
    const job = await loadJob(compiled);
    console.log(JSON.stringify({ value: typeof job === 'function' ? await job() : job }));
  } catch ({ message, fix, stack }) {
    console.log(JSON.stringify({ message, fix, frames: userFrames(compiled, stack) }));
  }`;

async function load(compiled) {
  const running = promisify(execFile)(process.execPath, ['--input-type=module', '-e', LOADER], { cwd: '/' });
  running.child.stdin.end(JSON.stringify(compiled));
  return JSON.parse((await running).stdout);
}

const compile = (files, options) =>
  compileJob({ kind: 'file', path: join(scratch(files), Object.keys(files)[0]) }, options);

const ownZod = {
  'node_modules/zod/package.json': { name: 'zod', type: 'module', exports: './index.js' },
  'node_modules/zod/index.js': 'export const z = "own";',
};
const ownMillrace = {
  'node_modules/millrace/package.json': { name: 'millrace', type: 'module', exports: './index.js' },
  'node_modules/millrace/index.js': 'export const toMillis = () => "a second copy";',
};
const usesZod = 'import { z } from "zod"; export default typeof z;';
const accented = 'export default `é\r\n€`;\r\n';

test.each([
  { name: "a job's own package wins", files: { 'job.ts': usesZod, ...ownZod }, want: 'string' },
  { name: "the runtime's package fills in", files: { 'job.ts': usesZod }, want: 'object' },
  { name: 'a listed package is ours', files: { 'job.ts': usesZod, ...ownZod }, shared: ['zod'], want: 'object' },
  {
    name: 'millrace is always ours',
    files: { 'job.ts': 'import { toMillis } from "millrace"; export default toMillis("1s");', ...ownMillrace },
    want: 1000,
  },
  {
    name: 'millrace is ours for the packages of packages too',
    files: {
      'job.ts': 'export { default } from "outer";',
      'node_modules/outer/package.json': { type: 'module', dependencies: { inner: '*' } },
      'node_modules/outer/index.js': 'export { default } from "inner";',
      'node_modules/inner/package.json': { type: 'module', peerDependencies: { millrace: '*' } },
      'node_modules/inner/index.js': 'import { toMillis } from "millrace"; export default toMillis("2s");',
      ...ownMillrace,
    },
    want: 2000,
  },
  {
    name: 'a CommonJS package with computed exports and files of its own',
    files: {
      'job.ts': 'import { word } from "old"; export default word;',
      'node_modules/old/index.js': 'exports["wo" + "rd"] = require("fs").readFileSync(__dirname + "/word", "utf8");',
      'node_modules/old/word': 'found',
    },
    want: 'found',
  },
  {
    name: 'a CommonJS job',
    files: { 'job.cjs': 'module.exports = [require("millrace").toMillis("3s"), require("path").basename(__filename)]' },
    want: [3000, 'job.cjs'],
  },
  {
    name: 'a job that tsc turned into CommonJS',
    files: { 'job.js': 'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = 4;' },
    want: 4,
  },
  {
    name: 'tsconfig paths, JSON and top-level await',
    files: {
      'job.ts': 'import { n } from "@lib/n"; import m from "./m.json"; export default await (n + m.m);',
      'tsconfig.json': { compilerOptions: { paths: { '@lib/*': ['./lib/*'] } } },
      'lib/n.ts': 'export const n: number = 2;',
      'm.json': '\uFEFF{ "m": 3 }',
    },
    want: 5,
  },
  {
    name: 'import.meta names the file that it stands in',
    files: {
      'job.ts': '#!/usr/bin/env node\nimport rate from "./lib/rate.js"; export default [rate, typeof __dirname];',
      'lib/rate.ts': 'import fs from "fs"; export default fs.readFileSync(new URL("rate", import.meta.url), "utf8");',
      'lib/rate': '0.9',
    },
    want: ['0.9', 'string'],
  },
  {
    name: 'a missing package that the job can do without',
    files: {
      'job.ts': 'let found = true; try { require("optional-thing"); } catch { found = false; } export default found;',
    },
    want: false,
  },
  {
    name: 'a registered class keeps its name',
    files: {
      'job.ts':
        'const registerClass = (c) => c.name; class Cart { static empty = () => new Cart(); } export default registerClass(Cart);',
    },
    want: 'Cart',
  },
  { name: 'a byte-order mark', files: { 'job.ts': `\uFEFF${accented}` }, want: 'é\n€' },
  { name: 'UTF-16', files: { 'job.ts': Buffer.from(`\uFEFF${accented}`, 'utf16le') }, want: 'é\n€' },
  { name: 'UTF-16, big end first', files: { 'job.ts': Buffer.from(accented, 'utf16le').swap16() }, want: 'é\n€' },
])('$name', async ({ files, shared, want }) => {
  expect(await load(await compile(files, { runtimePackages: shared }))).toEqual({ value: want });
});

test('a native add-on loads from where it lies', async () => {
  const folder = scratch({ 'job.ts': 'import addOn from "./add-on.node"; export default typeof addOn;' });
  const built = `node_modules/@msgpackr-extract/*-${process.platform}-${process.arch}/node.napi*.node`;
  const [addOn] = globSync(built, { cwd: packageRoot }).sort();
  copyFileSync(join(packageRoot, addOn), join(folder, 'add-on.node'));
  expect(await load(await compileJob({ kind: 'file', path: join(folder, 'job.ts') }))).toEqual({ value: 'object' });
});

test.each([
  {
    files: { 'job.ts': '\nconst a = ;' },
    code: 'CompileError',
    message: /^job\.ts:2:11: Unexpected ";"\n.*\n {14}\^$/,
  },
  { files: { 'job.ts': 'import "./gone.ts";' }, code: 'CompileError', message: /^job\.ts:1:8: there is no file/ },
  {
    files: { 'job.ts': '\nimport "@acme/maps/geo";' },
    code: 'MissingPackage',
    message: /^job\.ts:2:8: "@acme\/maps\/geo" is in neither/,
    fix: /npm install @acme\/maps".*spec\.image/,
  },
  { files: { 'job.ts': 'import "millrace/kafak";' }, code: 'MissingPackage', message: /1:8/, fix: /millrace\/kafka/ },
  { files: { 'job.ts': 'import "gone";' }, shared: ['gone'], code: 'MissingPackage', message: /runtimePackages/ },
  { files: { 'job.sql': Buffer.from('--\n-- é', 'latin1') }, code: 'FileUnreadable', message: /job\.sql:2: / },
  { files: { 'job.py': 'pass' }, code: 'CompileError', message: /is not a job/ },
])('refuses with $message', async ({ files, shared, code, message, fix = /./ }) => {
  await expect(compile(files, { runtimePackages: shared })).rejects.toMatchObject({
    code,
    message: expect.stringMatching(message),
    fix: expect.stringMatching(fix),
  });
});

test('a missing export is named with its line and the exports that exist', async () => {
  const result = await load(
    await compile({ 'job.ts': '\nimport { toMilis } from "millrace";\nexport default toMilis;' }),
  );
  expect(result.message).toBe('job.ts:2: the imported module has no export named "toMilis".');
  expect(result.fix).toContain('toMillis');
});

test("an import that fails at run time does not quote the job's code", async () => {
  const { message } = await load(
    await compile({ 'job.ts': 'await import(new URL("gone.js", import.meta.url).href);' }),
  );
  expect(message).toMatch(/gone\.js' imported from job\.ts$/);
});

test('a job without a default export is told what to write', async () => {
  expect((await load(await compile({ 'job.ts': 'export const a = 1;' }))).fix).toContain('export default defineJob');
});

test("a stack holds the user's frames alone, by their names in a ConfigMap, and nothing is written", async () => {
  const folder = scratch({
    '..2026/job.ts': 'import { wait } from "./my lib.ts";\ntype Gone = 1;\nexport default () => {\n  wait();\n};',
    '..2026/my lib.ts': 'import { toMillis } from "millrace";\r\n\r\nexport const wait = () => [toMillis("soon")];',
  });
  symlinkSync('..2026/job.ts', join(folder, 'job.ts'));
  const compiled = await compileJob({ kind: 'file', path: join(folder, 'job.ts') });
  expect((await load(compiled)).frames).toEqual(['my lib.ts:3:28', 'job.ts:4:3']);
  expect(compiled.files).toEqual([join(folder, '..2026/my lib.ts'), join(folder, '..2026/job.ts')]);
  expect(readdirSync(join(folder, '..2026'))).toEqual(['job.ts', 'my lib.ts']);
});

test('inline code imports from its folder', async () => {
  const folder = scratch({ 'word.ts': 'export const word = "no";' });
  const compiled = await compileJob({
    kind: 'inline',
    folder,
    text: 'import { word } from "./word";\nthrow Error(word);',
  });
  expect(await load(compiled)).toEqual({ message: 'no', frames: ['inline.ts:2:7'] });
  expect(compiled.files).toEqual([join(folder, 'word.ts')]);
});
