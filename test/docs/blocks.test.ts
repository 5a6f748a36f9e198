import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { loadAll } from 'js-yaml';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { program } from '../../cli/program.ts';
import { mistakesIn } from '../../operator/schema/validate.ts';
import { packageRoot } from '../../runtime/base/paths.ts';
import { launch, linesOf, MAIN, millrace, scratch, writeFiles } from '../support/command.ts';
import { blocksIn, pages } from './blocks.ts';

const inRepository = (path) => join(packageRoot, path);

const isJob = ({ language, code }) => language === 'sql' || (language === 'ts' && /^export default /m.test(code));
const isTest = ({ language, code }) => language === 'ts' && code.includes("from 'vitest'");
const isRun = (block) => isJob(block) || isTest(block) || (block.language === 'sh' && block.marks.includes('run'));

function start(block, options) {
  const { language, code, marks, params, file = isTest(block) ? 'block.test.ts' : `block.${language}` } = block;
  if (language === 'sh') return launch('bash', ['-eo', 'pipefail', '-c', code], options);
  writeFiles(options.cwd, { [file]: code });
  if (isTest(block))
    return launch(process.execPath, [inRepository('node_modules/vitest/vitest.mjs'), 'run', file], options);
  const command = marks.includes('plan') ? ['plan', file] : ['run', file, '--fresh', '--port', '0'];
  return millrace([...command, ...params.flatMap((param) => ['--param', param])], options);
}

test.concurrent.for(pages.filter(({ blocks }) => blocks.some(isRun)))(
  'the jobs, tests and commands of $path run as it says',
  { timeout: 300_000 },
  async ({ blocks }, { expect, onTestFinished: onFinished }) => {
    const command = 'node_modules/.bin/millrace';
    const cwd = scratch({ [command]: `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n` }, onFinished);
    chmodSync(join(cwd, command), 0o755);
    symlinkSync(packageRoot, join(cwd, 'node_modules/millrace'));
    const env = { PATH: dirname(join(cwd, command)) + delimiter + process.env.PATH };

    for (const [index, block] of blocks.entries()) {
      if (block.file) writeFiles(cwd, { [block.file]: block.code });
      if (!isRun(block)) continue;
      const { code, stdout, stderr } = await start(block, { cwd, env, onFinished }).ended;
      expect.soft(code, `${block.place}\n${stderr}`).toBe(0);
      const next = blocks[index + 1];
      if (next?.marks.includes('output'))
        expect.soft(linesOf(stdout).sort(), block.place).toEqual(linesOf(next.code).sort());
      rmSync(join(cwd, 'block.test.ts'), { force: true });
    }
  },
);

test('every block is of a kind that is checked, and every output follows something that runs', () => {
  const checked = ['ts', 'sql', 'sh', 'yaml', 'json'];
  const illustrations = ['text', 'csv', 'mermaid', 'dockerfile', 'promql', 'lua'];
  const strays = pages.flatMap(({ blocks }) =>
    blocks.filter(({ language, file, marks }, index) =>
      marks.includes('output')
        ? !isRun(blocks[index - 1])
        : !file && ![...checked, ...illustrations].includes(language),
    ),
  );
  expect(strays.map(({ place }) => place)).toEqual([]);
});

test('TypeScript blocks pass the type checker', () => {
  const sources = new Map(
    blocksIn('ts').map(({ place, file, code }) => {
      const [page, line] = place.split(':');
      return [inRepository(`${page}/${file ?? `line-${line}.ts`}`), `${code}\nexport {};`];
    }),
  );
  const { config } = ts.readConfigFile(inRepository('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, packageRoot);
  Object.assign(options, { declaration: false, erasableSyntaxOnly: false, noEmit: true });
  const host = {
    ...ts.createCompilerHost(options),
    directoryExists: undefined,
    fileExists: (path) => sources.has(path) || ts.sys.fileExists(path),
    readFile: (path) => sources.get(path) ?? ts.sys.readFile(path),
    getSourceFile: (path, target) => ts.createSourceFile(path, host.readFile(path), target),
  };
  const checker = ts.createProgram([...sources.keys()], options, host);
  const problems = [...sources.keys()]
    .map((path) => checker.getSourceFile(path))
    .flatMap((file) => [...checker.getSyntacticDiagnostics(file), ...checker.getSemanticDiagnostics(file)]);
  expect(ts.formatDiagnostics(problems, host)).toBe('');
});

test.each(blocksIn('yaml', 'json'))('$place parses, and its StreamJobs are valid', ({ language, code }) => {
  const documents = language === 'json' ? [JSON.parse(code)] : loadAll(code);
  expect(documents.filter((document) => document?.kind === 'StreamJob').flatMap((job) => mistakesIn(job))).toEqual([]);
});

test.each(blocksIn('sh'))('$place names commands, flags, scripts and files that exist', ({ code }) => {
  execFileSync('bash', ['-n'], { input: code });
  const text = code.replaceAll('\\\n', ' ').replace(/(^|\s)#.*/gm, '');
  const unknown = [];
  for (const [, name, rest] of text.matchAll(/(?:^|npx |[;&|(] ?|=\S* )millrace (\w+)([^|;&\n]*)/gm)) {
    const flags = program.commands.find((command) => command.name() === name)?.options.map(({ long }) => long);
    unknown.push(...(flags ? (rest.match(/--[\w-]+/g) ?? []).filter((flag) => !flags.includes(flag)) : [name]));
  }
  const { scripts } = JSON.parse(readFileSync(inRepository('package.json'), 'utf8'));
  for (const [, script] of text.matchAll(/npm run (?:--silent )?([\w:-]+)/g))
    if (!(script in scripts)) unknown.push(script);
  for (const [, path] of text.matchAll(/(?:^|\s)((?:bench|charts|crds|deploy|examples|scripts|test)\/[\w./-]*)/gm)) {
    if (!existsSync(inRepository(path))) unknown.push(path);
  }
  expect(unknown).toEqual([]);
});
