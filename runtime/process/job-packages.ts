// Decides where each package that a job imports comes from. Packages stay out of the bundle and are loaded by absolute
// path, so that native add-ons and packages that read their own files work as they do under plain Node.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ImportKind, OnResolveArgs, OnResolveResult, Plugin } from 'esbuild';
import { JobError, messageOf } from '../base/errors.ts';
import { packageRoot } from '../base/paths.ts';

interface PackageJson {
  name?: string;
  type?: string;
  exports?: Record<string, { default?: string }>;
  dependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

const REQUIRED = 'required';
const IN_NODE_MODULES = /[\\/]node_modules[\\/]/;

const readPackage = (folder: string): PackageJson =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8').replace(/^\uFEFF/, ''));

export const packageNameOf = (specifier: string): string =>
  specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');

/** The built file of `millrace` or `millrace/<subpath>` in this very runtime. */
export function runtimeModule(specifier: string): string {
  const { exports = {} } = readPackage(packageRoot);
  const target = exports[`.${specifier.slice('millrace'.length)}`]?.default;
  if (target) return join(packageRoot, target);
  const known = Object.keys(exports).filter((subpath) => exports[subpath].default);
  throw new JobError(`There is no module "${specifier}".`, {
    code: 'MissingPackage',
    fix: `Import one of ${known.map((subpath) => `millrace${subpath.slice(1)}`).join(', ')}.`,
  });
}

function* upwards(folder: string): Generator<string> {
  yield folder;
  if (dirname(folder) !== folder) yield* upwards(dirname(folder));
}

function findUp(from: string, path: string): string | undefined {
  for (const folder of upwards(from)) if (existsSync(join(folder, path))) return folder;
  return undefined;
}

function isEsModule(path: string): boolean {
  if (!path.endsWith('.js')) return path.endsWith('.mjs');
  const scope = findUp(dirname(path), 'package.json');
  return scope !== undefined && readPackage(scope).type === 'module';
}

/** Whether Node, loading the package in `folder`, could come to look for `millrace` or a shared peer by itself. */
function needsRuntime(folder: string, shared: readonly string[], seen = new Set<string>()): boolean {
  if (seen.has(folder) || !existsSync(join(folder, 'package.json'))) return false;
  seen.add(folder);
  const { dependencies = {}, peerDependencies = {} } = readPackage(folder);
  if ('millrace' in dependencies || ['millrace', ...shared].some((name) => name in peerDependencies)) return true;
  return Object.keys(dependencies).some((name) => {
    const holder = findUp(folder, join('node_modules', name));
    return holder !== undefined && needsRuntime(realpathSync(join(holder, 'node_modules', name)), [], seen);
  });
}

function installedFolderOf(path: string): string | undefined {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0];
}

function outsideBundle(path: string, kind: ImportKind): OnResolveResult {
  if (kind === 'require-call' || kind === 'require-resolve') return { path, external: true };
  // Through `require`, a named import works even where Node cannot see the names that a CommonJS module exports.
  return isEsModule(path) ? { path: pathToFileURL(path).href, external: true } : { path, namespace: REQUIRED };
}

/** `shared` names the packages that come from the runtime even if the job has its own copy. */
export function jobPackages(shared: readonly string[]): Plugin {
  const ownLookup = Symbol('own lookup');

  return {
    name: 'job-packages',
    setup(build) {
      const find = async (specifier: string, kind: ImportKind, resolveDir: string, importer?: string) =>
        (await build.resolve(specifier, { kind, resolveDir, importer, pluginData: ownLookup })).path;

      const place = async (request: OnResolveArgs): Promise<OnResolveResult | undefined> => {
        const { path: specifier, kind, resolveDir, importer, namespace, pluginData } = request;
        if (namespace === REQUIRED) return { path: specifier, external: true };
        if (pluginData === ownLookup || kind === 'entry-point' || isBuiltin(specifier)) return undefined;
        const name = packageNameOf(specifier);
        if (name === 'millrace') return outsideBundle(runtimeModule(specifier), kind);

        const isPackage = !specifier.startsWith('.') && !isAbsolute(specifier);
        let path = shared.includes(name) ? '' : await find(specifier, kind, resolveDir, importer);
        if (!path && isPackage) path = await find(specifier, kind, packageRoot);
        if (!path && shared.includes(name)) {
          throw new JobError(`"${name}" is listed in runtimePackages, but the runtime has no "${specifier}".`, {
            code: 'MissingPackage',
            fix: 'Take it off the list, and ship it with the job.',
          });
        }
        // esbuild reports what is missing, unless the job catches that itself.
        if (!path) return undefined;
        if (path.endsWith('.node')) return outsideBundle(path, kind);
        const isPlainPackage =
          IN_NODE_MODULES.test(path) && /\.[cm]?js$/.test(path) && !needsRuntime(installedFolderOf(path)!, shared);
        return isPlainPackage ? outsideBundle(path, kind) : { path };
      };

      // An error that is returned, not thrown, is given the line of the import.
      build.onResolve({ filter: /^[^.]|\.node$/ }, (request) =>
        place(request).catch((error) => ({ errors: [{ text: messageOf(error), detail: error }] })),
      );

      build.onLoad({ filter: /./, namespace: REQUIRED }, ({ path }) => ({
        contents: `module.exports = require(${JSON.stringify(path)});`,
        loader: 'js',
      }));
    },
  };
}
