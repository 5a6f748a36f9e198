import { JobError } from '../runtime/base/errors.ts';
import { readSourceText } from '../runtime/process/source-text.ts';

const PREFIX = 'MILLRACE_PARAM_';

type Params = Record<string, string>;

export interface ParamOptions {
  param?: Params;
  paramsFile?: string;
}

/** Flags win over the environment, and that over the file. All of them win over the manifest. */
export async function gatherParams({ param, paramsFile }: ParamOptions, env = process.env): Promise<Params> {
  return { ...(paramsFile !== undefined && (await readParams(paramsFile))), ...paramsIn(env), ...param };
}

/** `MILLRACE_PARAM_MAX_DELAY` sets `maxDelay`. A name with a small letter in it is taken as it is. */
function paramsIn(env: NodeJS.ProcessEnv): Params {
  const nameOf = (tail: string) =>
    /[a-z]/.test(tail) ? tail : tail.toLowerCase().replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const variables = Object.entries(env).filter(([variable]) => variable.startsWith(PREFIX));
  return Object.fromEntries(variables.map(([variable, value]) => [nameOf(variable.slice(PREFIX.length)), value!]));
}

// A params file may hold secrets, so an error gives the place and never the text.
const invalid = (message: string, fix: string) => new JobError(message, { code: 'InvalidParams', fix });

async function readParams(file: string): Promise<Params> {
  const text = readSourceText(file);
  return /\.(ya?ml|json)$/i.test(file) ? parseYaml(file, text) : parseLines(file, text);
}

async function parseYaml(file: string, text: string): Promise<Params> {
  const { FAILSAFE_SCHEMA, loadAll, nullCoreTag, YAMLException } = await import('js-yaml');
  const fix = 'Write one "name: value" for each param.';
  let documents: unknown[];
  try {
    // This schema leaves `007` and `1.10` as they are written.
    documents = loadAll(text, { schema: FAILSAFE_SCHEMA.withTags(nullCoreTag) }).filter(Boolean);
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    throw invalid(`${file}:${(error.mark?.line ?? 0) + 1}: ${error.reason}.`, fix);
  }
  const [params = {}] = documents;
  if (documents.length > 1 || typeof params !== 'object' || Array.isArray(params)) {
    throw invalid(`${file} does not hold one map of names to values.`, fix);
  }
  // As in a manifest, a null is a param that is not set.
  const pairs = Object.entries(params!).filter(([, value]) => value !== null);
  const nested = pairs.find(([, value]) => typeof value !== 'string');
  if (nested) throw invalid(`${file}: the param "${nested[0]}" is a list or a map.`, 'Put its value in quotes.');
  return Object.fromEntries(pairs);
}

function parseLines(file: string, text: string): Params {
  const pairs = text.split('\n').flatMap((line, index) => {
    if (/^\s*(#|$)/.test(line)) return [];
    const [, name, value] = /^(?:export\s+)?([^\s=]+)\s*=(.*)$/.exec(line.trim()) ?? [];
    if (name !== undefined) return [[name, valueIn(value)]];
    throw invalid(`${file}:${index + 1}: this is not name=value.`, 'For YAML or JSON, name the file .yaml or .json.');
  });
  return Object.fromEntries(pairs);
}

/** Outside quotes, a `#` after a space starts a comment. */
function valueIn(text: string): string {
  return /^\s*(["'])(.*?)\1(\s+#.*)?$/.exec(text)?.[2] ?? text.replace(/\s#.*/, '').trim();
}
