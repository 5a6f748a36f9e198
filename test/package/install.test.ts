// Installs the package outside the checkout, as a user would. It needs npm's registry and git.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packageRoot } from '../../runtime/base/paths.ts';
import { launch, linesOf, PATIENTLY, scratch, writeFiles } from '../support/command.ts';

const OLDEST_NODE = '20.20';
const MAX_MEGABYTES = 80;

const { exports, version } = JSON.parse(readFileSync(join(packageRoot, 'package.json'), 'utf8'));
const subpaths = Object.keys(exports)
  .filter((subpath) => exports[subpath].types)
  .map((subpath) => `millrace${subpath.slice(1)}`);

const home = scratch({}, afterAll);
const nodeFolders = { 24: dirname(process.execPath), [OLDEST_NODE]: join(home, 'old-node/node_modules/node/bin') };

/** Without the checkout's own tools, which npm and npx put on the PATH. */
function envFor(node) {
  const others = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
  const fromNpm = Object.keys(process.env).filter((name) => /^npm_(package|lifecycle|config_local_prefix)/.test(name));
  return {
    ...Object.fromEntries([...fromNpm, 'NODE_ENV', 'NODE_PATH'].map((name) => [name, undefined])),
    // As variables, so that they reach the npm that builds a git dependency.
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    PATH: [nodeFolders[node], ...others].join(delimiter),
  };
}

async function runIn(cwd, [program, ...args], node = 24) {
  const env = { ...process.env, ...envFor(node) };
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(error.message + error.stdout);
  });
  return stdout;
}

async function install(folder, what, node) {
  const cwd = join(home, folder);
  if (!existsSync(join(cwd, 'package.json'))) writeFiles(cwd, { 'package.json': { private: true, type: 'module' } });
  await runIn(cwd, ['npm', 'install', ...what], node);
  return cwd;
}

/** A repository of the working tree as it is, so that changes are tested before they are committed. */
async function makeRepository() {
  const repository = join(home, 'repository');
  const files = (
    await runIn(packageRoot, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  ).split('\0');
  for (const file of files.filter((each) => each && existsSync(join(packageRoot, each)))) {
    cpSync(join(packageRoot, file), join(repository, file));
  }
  const git = (...args) =>
    runIn(repository, ['git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args]);
  await git('init', '--quiet');
  await git('add', '.');
  await git('commit', '--quiet', '--message', 'The working tree');
  return repository;
}

const projects = {};

beforeAll(async () => {
  const [repository] = await Promise.all([makeRepository(), install('old-node', [`node@${OLDEST_NODE}`])]);
  const fromTarball = async () => {
    // Packing builds, which in the checkout would take dist/ away from whatever else runs there.
    symlinkSync(join(packageRoot, 'node_modules'), join(repository, 'node_modules'));
    await runIn(repository, ['npm', 'pack', '--pack-destination', home]);
    return install('from-tarball', [join(home, `millrace-${version}.tgz`)], OLDEST_NODE);
  };
  const fromGit = () => install('from-git', [`git+${pathToFileURL(repository)}`], OLDEST_NODE);
  [projects.tarball, projects.git] = await Promise.all([fromTarball(), fromGit()]);
  // An installed copy must not lean on where it came from.
  rmSync(repository, { recursive: true });
}, 900_000);

/** A folder of its own, inside the project, that holds the main example. */
function workIn(origin, name, files) {
  const cwd = join(projects[origin], name);
  cpSync(join(packageRoot, 'examples/hot-items'), cwd, { recursive: true });
  writeFiles(cwd, files);
  return cwd;
}

describe.concurrent.each(['tarball', 'git'])('installed from %s', (origin) => {
  test.each([OLDEST_NODE, '24'])('runs the main example and SQL, and loads every subpath, on Node %s', async (node) => {
    const cwd = workIn(origin, `on-${node}`, {
      'answer.sql': 'SELECT n * 7 AS answer, COUNT(*) FROM (VALUES (6)) AS numbers (n) GROUP BY n;',
      // No connector's client is installed here, and importing a connector must not need one.
      'all.js': `for (const name of ${JSON.stringify(subpaths)}) await import(name); console.log(process.version);`,
    });
    const run = (...args) => runIn(cwd, ['npx', '--no', 'millrace', 'run', ...args, '--port', '0'], node);

    expect(await runIn(cwd, ['node', 'all.js'], node)).toContain(`v${node}.`);
    const results = linesOf(await run('streamjob.yaml', '--workers', '2', '--param', 'bids=20000'));
    expect(results[0]).toMatch(/^2026-01-01T12:00:02.000Z {2}auction 42 leads with \d+ bids$/);
    expect(await run('answer.sql', '--state-backend', 'disk')).toContain('"answer":42');
  });

  test('has types for every subpath', async () => {
    const uses = subpaths.map(
      (name, index) =>
        `import * as m${index} from '${name}';\n// @ts-expect-error It would pass as any.\nm${index}.absent;`,
    );
    const compilerOptions = {
      module: 'nodenext',
      strict: true,
      noEmit: true,
      skipLibCheck: false,
      allowImportingTsExtensions: true,
      types: ['node'],
      typeRoots: [join(packageRoot, 'node_modules/@types')],
    };
    const cwd = workIn(origin, 'types', { 'uses.ts': uses.join('\n'), 'tsconfig.json': { compilerOptions } });
    expect(await runIn(cwd, ['node', join(packageRoot, 'node_modules/typescript/bin/tsc')])).toBe('');
  });

  test(`holds under ${MAX_MEGABYTES} MB of files`, async () => {
    const kibibytes = parseInt(await runIn(projects[origin], ['du', '-sk', '--apparent-size', 'node_modules']));
    expect((kibibytes * 1024) / 1e6).toBeLessThan(MAX_MEGABYTES);
  });
});

test.concurrent(
  'init makes a job whose test and types pass and whose manifest runs',
  async ({ expect, onTestFinished }) => {
    await runIn(projects.tarball, ['npx', '--no', 'millrace', 'init', '../My Orders'], OLDEST_NODE);
    const cwd = await install('My Orders', [], OLDEST_NODE);
    expect(await runIn(cwd, ['npm', 'test'], OLDEST_NODE)).toContain('1 passed');
    await runIn(cwd, ['npm', 'run', 'typecheck'], OLDEST_NODE);

    const options = { cwd, env: envFor(OLDEST_NODE), onFinished: onTestFinished };
    const job = launch(
      join(cwd, 'node_modules/.bin/millrace'),
      ['run', 'streamjob.yaml', '--watch', '--port', '0'],
      options,
    );
    await expect.poll(() => job.stdout, PATIENTLY).toContain('"shop":"north"');
    job.child.kill('SIGINT');
    expect(await job.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('Running my-orders') });
  },
);
