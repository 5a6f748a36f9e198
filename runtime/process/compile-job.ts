import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { JobError, messageOf } from '../base/errors.ts';
import { jobPackages, packageNameOf, runtimeModule } from './job-packages.ts';
import type { CompiledJob } from './load-job.ts';
import type { JobCode } from './run-config.ts';
import { cleanText, readSourceText } from './source-text.ts';

export type { CompiledJob };

const INLINE_NAME = 'inline.ts';
const LOADERS: Record<string, Esbuild.Loader> = {
  '.ts': 'ts',
  '.mts': 'ts',
  '.cts': 'ts',
  '.tsx': 'tsx',
  '.js': 'js',
  '.mjs': 'js',
  '.cjs': 'js',
  '.jsx': 'jsx',
  '.json': 'json',
  '.sql': 'text',
  '.txt': 'text',
};

/** Turns a job into one module that any process with the same file system can load. It writes no file. */
export async function compileJob(code: JobCode, options: { runtimePackages?: string[] } = {}): Promise<CompiledJob> {
  const shared = options.runtimePackages ?? [];
  if (code.kind === 'sql') return compileSql(cleanText(code.text), 'inline.sql', []);
  if (code.kind === 'inline') {
    const folder = resolve(code.folder ?? '.');
    const contents = withOwnLocation(cleanText(code.text), join(folder, INLINE_NAME));
    const stdin = { contents, resolveDir: folder, sourcefile: INLINE_NAME, loader: 'ts' } as const;
    return bundle(join(folder, INLINE_NAME), { stdin }, shared);
  }

  const text = readSourceText(code.path);
  const extension = extname(code.path).toLowerCase();
  if (extension === '.sql') return compileSql(text, basename(code.path), [code.path]);
  if (!/^[jt]sx?$/.test(LOADERS[extension] ?? '')) {
    throw new JobError(`${code.path} is not a job.`, {
      code: 'CompileError',
      fix: 'Give a TypeScript (.ts), JavaScript (.js) or SQL (.sql) file.',
    });
  }
  // A ConfigMap's files are links into a dated folder, whose name should not show in messages.
  const entry = realpathSync(code.path);
  return bundle(entry, { entryPoints: [entry] }, shared);
}

function compileSql(text: string, fileName: string, files: string[]): CompiledJob {
  const sql = pathToFileURL(runtimeModule('millrace/sql')).href;
  const code = `import { sqlJob } from ${JSON.stringify(sql)};
export default sqlJob(${JSON.stringify(text)}, ${JSON.stringify({ fileName })});`;
  return { name: fileName, code, files };
}

async function bundle(entry: string, input: Esbuild.BuildOptions, shared: string[]): Promise<CompiledJob> {
  // `import` would first scan all of this large CommonJS file for its export names.
  const esbuild: typeof Esbuild = createRequire(import.meta.url)('esbuild');
  const folder = dirname(entry);
  const build = (keepNames: boolean) =>
    esbuild.build({
      ...input,
      absWorkingDir: folder,
      outfile: join(folder, 'bundle.js'),
      write: false,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: `node${process.versions.node}`,
      conditions: ['module-sync'],
      sourcemap: 'external',
      sourcesContent: false,
      metafile: true,
      keepNames,
      logLevel: 'silent',
      banner: {
        js: `import { createRequire as __requireFrom } from 'node:module'; const require = __requireFrom(${JSON.stringify(entry)});`,
      },
      define: { 'import.meta': '__here', __dirname: '__here.dirname', __filename: '__here.filename' },
      plugins: [jobPackages(shared), sourceFiles],
    });

  try {
    let result = await build(false);
    // State stores a class by its name, which bundling may change. Keeping names slows closures, so only such jobs pay.
    if (result.outputFiles[1].text.includes('registerClass')) result = await build(true);
    const [map, module] = result.outputFiles;
    const inputs = Object.keys(result.metafile.inputs).filter((name) => !/^[a-z-]{2,}:|^<|node_modules\//.test(name));
    const files = inputs.map((name) => resolve(folder, name)).filter((path) => !input.stdin || path !== entry);
    return { name: basename(entry), code: module.text, sourceMap: map.text, files };
  } catch (error) {
    const [first, ...others] = (error as Partial<Esbuild.BuildFailure>).errors ?? [];
    throw first ? explain(first, others.length) : error;
  } finally {
    await esbuild.stop();
  }
}

const sourceFiles: Esbuild.Plugin = {
  name: 'source-files',
  setup(build) {
    build.onLoad({ filter: /./, namespace: 'file' }, ({ path }) => {
      const loader = LOADERS[extname(path).toLowerCase()];
      if (!loader) return undefined;
      try {
        const text = readSourceText(path);
        return { loader, contents: loader === 'json' || loader === 'text' ? text : withOwnLocation(text, path) };
      } catch (error) {
        return { errors: [{ text: messageOf(error), detail: error }] };
      }
    });
  },
};

/** Lets `import.meta` and `__dirname` speak of the file that they stand in. No line moves. */
function withOwnLocation(text: string, path: string): string {
  if (!/import\.meta|__dirname|__filename/.test(text)) return text;
  const here = { url: pathToFileURL(path).href, filename: path, dirname: dirname(path) };
  return `var __here = ${JSON.stringify(here)};${text.replace(/^#!/, '//')}`;
}

function explain({ text, location, detail }: Esbuild.Message, more: number): JobError {
  const place = location ? `${location.file}:${location.line}:${location.column + 1}: ` : '';
  if (detail instanceof JobError) return new JobError(place + detail.message, detail);

  const missing = /^Could not resolve "(.+)"$/.exec(text)?.[1];
  if (missing !== undefined && /^[./]/.test(missing)) {
    return new JobError(`${place}there is no file "${missing}".`, {
      code: 'CompileError',
      fix: 'Check the path. In a cluster, put every file of the job in the image or the ConfigMap.',
    });
  }
  if (missing !== undefined) {
    return new JobError(`${place}"${missing}" is in neither the job's node_modules nor the runtime's.`, {
      code: 'MissingPackage',
      fix:
        `Run "npm install ${packageNameOf(missing)}" in the job's folder. For a cluster, build an image that holds ` +
        `the job's node_modules, as the Dockerfile from "millrace init" does, and name it in spec.image.`,
    });
  }

  const isShort = location && location.lineText.length <= 160 && !location.lineText.startsWith('var __here');
  const excerpt = isShort
    ? `\n    ${location.lineText}\n    ${location.lineText.slice(0, location.column).replace(/[^\t]/g, ' ')}^`
    : '';
  const rest = more === 0 ? '' : ` and ${more} more error${more === 1 ? '' : 's'}`;
  return new JobError(`${place}${text}${excerpt}`, {
    code: 'CompileError',
    fix: `The job does not compile. Correct this line${rest}.`,
  });
}
