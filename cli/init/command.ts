// `millrace init`: copies the template, which the tests run like any other job, and writes its package.json.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { MAX_NAME_LENGTH } from '../../operator/schema/names.ts';
import { JobError, messageOf } from '../../runtime/base/errors.ts';
import { packageRoot } from '../../runtime/base/paths.ts';
import { ownPackage, readPackageJson } from '../own-package.ts';

const TEMPLATE = join(packageRoot, 'dist/template');
const TOOLS = ['@types/node', 'typescript', 'vitest'];

/** Gives what to tell the user. */
export function init(given: string): string {
  const folder = resolve(given);
  const name = jobNameFor(basename(folder));
  const files = { ...templateFiles(name), 'package.json': packageJsonFor(name, folder) };

  const taken = Object.keys(files).filter((file) => existsSync(join(folder, file)));
  if (taken.length > 0) {
    throw new JobError(`${folder} already has ${taken.join(', ')}. Nothing was written.`, {
      code: 'FolderNotEmpty',
      fix: 'Name a new folder.',
    });
  }
  try {
    mkdirSync(folder, { recursive: true });
    for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text, { flag: 'wx' });
  } catch (error) {
    throw new JobError(`Cannot write to ${folder}: ${messageOf(error)}`, {
      code: 'FolderUnwritable',
      fix: 'Name a folder that you may write to.',
    });
  }

  const path = /^[\w./-]+$/.test(given) ? given : `'${given.replaceAll("'", "'\\''")}'`;
  return [
    `Made the job ${name} in ${folder}. Next:`,
    '',
    `  cd ${path}`,
    '  npm install',
    '  npm start      # runs it, and reloads it when you edit job.ts',
    '  npm test',
  ].join('\n');
}

function jobNameFor(folderName: string): string {
  const words =
    folderName
      .normalize('NFKD')
      .replace(/\p{M}/gu, '')
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  const name = (/^[a-z]/.test(words[0] ?? '') ? words : ['job', ...words]).join('-');
  return name.slice(0, MAX_NAME_LENGTH).replace(/-$/, '');
}

function templateFiles(name: string): Record<string, string> {
  const fill = (text: string) => text.replaceAll('JOB_NAME', name).replaceAll('RUNTIME_VERSION', ownPackage.version);
  // npm leaves ignore files out of a package, so the template spells their dot `_`.
  return Object.fromEntries(
    readdirSync(TEMPLATE).map((file) => [file.replace(/^_/, '.'), fill(readFileSync(join(TEMPLATE, file), 'utf8'))]),
  );
}

/** The new job gets Millrace from wherever this copy came from: a registry, a git URL, a tarball or a folder. */
function ownOrigin(folder: string): string {
  const asPath = (path: string) => `file:${relative(folder, path).replaceAll('\\', '/')}`;
  const project = dirname(dirname(packageRoot));
  if (basename(dirname(packageRoot)) !== 'node_modules' || !existsSync(join(project, 'package.json'))) {
    return asPath(packageRoot);
  }
  const { dependencies, devDependencies } = readPackageJson(project);
  const origin = dependencies?.millrace ?? devDependencies?.millrace ?? `file:${packageRoot}`;
  return origin.startsWith('file:') ? asPath(resolve(project, origin.slice('file:'.length))) : origin;
}

function packageJsonFor(name: string, folder: string): string {
  const tools = Object.fromEntries(TOOLS.map((tool) => [tool, ownPackage.devDependencies![tool]]));
  const contents = {
    name,
    private: true,
    type: 'module',
    scripts: { start: 'millrace run streamjob.yaml --watch', test: 'vitest run', typecheck: 'tsc' },
    // The image has its own Millrace, so the job needs this one only while it is written.
    devDependencies: { millrace: ownOrigin(folder), ...tools },
  };
  return `${JSON.stringify(contents, null, 2)}\n`;
}
