// Runs in every process and thread, so it must stay light: it never imports the compiler.
import { SourceMap, type SourceMapping } from 'node:module';
import { JobError } from '../base/errors.ts';

/** Plain data. Its imports are absolute paths, so it loads wherever the file system is laid out the same. */
export interface CompiledJob {
  /** The entry's file name, for messages. */
  name: string;
  code: string;
  sourceMap?: string;
  /** The absolute paths of the user's own files. */
  files: string[];
}

/** What stack traces call the compiled module. */
const SCRIPT_NAME = 'millrace-job.js';
const DATA_URL = /data:text\/javascript;base64,[\w+/=]+/g;
const FRAME = /^\s+at .*millrace-job\.js:(\d+):(\d+)\)?$/gm;

/** The module's default export. What the module's own code throws passes through. */
export async function loadJob(compiled: CompiledJob): Promise<unknown> {
  const source = Buffer.from(`${compiled.code}\n//# sourceURL=${SCRIPT_NAME}\n`).toString('base64');
  let module: { default?: { __esModule?: boolean; default?: unknown } };
  try {
    module = await import(/* @vite-ignore */ `data:text/javascript;base64,${source}`);
  } catch (error) {
    // Node names the importer by its URL, which here holds all of the code.
    if (error instanceof Error) error.message = error.message.replace(DATA_URL, compiled.name);
    throw (await explainMissingExport(compiled, error)) ?? error;
  }
  const job = module.default?.__esModule ? module.default.default : module.default;
  if (job !== undefined) return job;
  throw new JobError(`${compiled.name} has no default export.`, {
    code: 'InvalidJob',
    fix: 'Export the job: export default defineJob((env) => { … });',
  });
}

/** The frames of a V8 stack that lie in the user's own files, innermost first, such as `job.ts:12:5`. */
export function userFrames(compiled: CompiledJob, stack: string): string[] {
  return [...stack.matchAll(FRAME)].flatMap(([, line, column]) => originOf(compiled, +line - 1, +column - 1) ?? []);
}

const sourceMaps = new WeakMap<CompiledJob, SourceMap>();

function originOf(compiled: CompiledJob, line: number, column: number): string | undefined {
  if (compiled.sourceMap === undefined) return undefined;
  if (!sourceMaps.has(compiled)) sourceMaps.set(compiled, new SourceMap(JSON.parse(compiled.sourceMap)));
  const entry = sourceMaps.get(compiled)!.findEntry(line, column) as SourceMapping;
  // The bundler's own helpers have no origin, and would be given that of the line before.
  if (entry.generatedLine !== line || /^[a-z-]{2,}:|node_modules\//.test(entry.originalSource)) return undefined;
  return `${decodeURIComponent(entry.originalSource)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
}

async function explainMissingExport(compiled: CompiledJob, error: unknown): Promise<JobError | undefined> {
  if (!(error instanceof SyntaxError)) return undefined;
  const [, url, name] = /module '(file:.+)' does not provide an export named '(.+)'/.exec(error.message) ?? [];
  if (url === undefined) return undefined;

  const lines = compiled.code.split('\n');
  const columnIn = (text: string) => text.split(/\b/).indexOf(name === 'default' ? 'import' : name);
  const line = lines.findIndex((text) => columnIn(text) >= 0 && (name !== 'default' || text.includes(url)));
  const origin = line < 0 ? undefined : originOf(compiled, line, lines[line].length);
  const place = origin?.replace(/:\d+$/, '') ?? compiled.name;
  const names = Object.keys(await import(/* @vite-ignore */ url));
  return new JobError(`${place}: the imported module has no export named "${name}".`, {
    code: 'CompileError',
    fix: `It exports ${names.slice(0, 50).join(', ')}${names.length > 50 ? ' and more' : ''}.`,
  });
}
