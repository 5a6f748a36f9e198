// Reads a StreamJob from a file that kubectl would take: YAML or JSON, alone or among other resources.
import { statSync } from 'node:fs';
import { CORE_SCHEMA, loadAll, mergeTag, YAMLException } from 'js-yaml';
import type { Spec } from '../../operator/schema/spec.ts';
import { mistakesIn } from '../../operator/schema/validate.ts';
import { JobError } from '../../runtime/base/errors.ts';
import { readSourceText } from '../../runtime/process/source-text.ts';
import { positionsIn } from './yaml-position.ts';

/** The API server's own limit for a request. */
const MAX_BYTES = 3 * 1024 * 1024;
/** Aliases let a small file stand for a huge one. */
const MAX_VALUES = 200_000;
const MAX_DEPTH = 100;
const MAX_MISTAKES_SHOWN = 10;

export interface Manifest {
  name: string;
  namespace?: string;
  spec: Spec;
  /** The files of `job.configMap`, if that is in the same file. */
  files?: Record<string, Uint8Array>;
}

interface Resource {
  kind?: unknown;
  metadata?: { name?: string; namespace?: string };
  spec?: Spec;
  data?: Record<string, unknown>;
  binaryData?: Record<string, unknown>;
}

const invalid = (message: string, fix?: string): JobError => new JobError(message, { code: 'InvalidManifest', fix });

function readText(file: string): string {
  if (statSync(file).size > MAX_BYTES) {
    throw invalid(`${file} is larger than 3 MB, which is the most that a manifest may be.`, 'Keep code in job.entry.');
  }
  return readSourceText(file);
}

/** The API server takes a field that is null, such as `params:` with nothing under it, as one that is absent. */
function withoutNulls(file: string, documents: unknown[]): (Resource | null)[] {
  let values = 0;
  const clean = (value: unknown, depth: number): unknown => {
    if (++values > MAX_VALUES || depth > MAX_DEPTH) {
      throw invalid(`${file} has more than ${MAX_VALUES} values or ${MAX_DEPTH} levels.`, 'Check its aliases.');
    }
    if (Array.isArray(value)) return value.map((item) => clean(item, depth + 1));
    if (typeof value !== 'object' || value === null) return value;
    const fields = Object.entries(value).filter(([, field]) => field !== null);
    return Object.fromEntries(fields.map(([key, field]) => [key, clean(field, depth + 1)]));
  };
  return clean(documents, 0) as (Resource | null)[];
}

function parse(file: string, source: string): (Resource | null)[] {
  try {
    return withoutNulls(file, loadAll(source, { schema: CORE_SCHEMA.withTags(mergeTag) }));
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const place = error.mark ? `${file}:${error.mark.line + 1}:${error.mark.column + 1}` : file;
    throw invalid(
      `${place}: this is not valid YAML: ${error.reason}.`,
      'Indent with spaces, and put quotes around a value that holds ": " or starts with a symbol.',
    );
  }
}

function filesOf(file: string, { data = {}, binaryData = {} }: Resource): Record<string, Uint8Array> {
  const decode = (entries: Record<string, unknown>, encoding: BufferEncoding): [string, Uint8Array][] =>
    Object.entries(entries).map(([name, content]) => {
      if (typeof content === 'string' && /^(?!\.\.|\.$)[-.\w]+$/.test(name))
        return [name, Buffer.from(content, encoding)];
      throw invalid(`${file}: "${name}" in the ConfigMap is not a file.`, 'Give it a plain file name, and text.');
    });
  return Object.fromEntries([...decode(data, 'utf8'), ...decode(binaryData, 'base64')]);
}

function indexOfJob(file: string, resources: (Resource | null)[]): number {
  const indexesWhere = (holds: (resource: Resource) => boolean): number[] =>
    resources.flatMap((resource, index) => (resource && holds(resource) ? [index] : []));
  const jobs = indexesWhere(({ kind }) => kind === 'StreamJob');
  if (jobs.length > 1) throw invalid(`${file} holds ${jobs.length} StreamJobs.`, 'Give each a file of its own.');
  // One with a wrong or missing kind is best explained field by field.
  const index = jobs[0] ?? indexesWhere(({ spec }) => spec?.job !== undefined)[0];
  if (index !== undefined) return index;
  throw invalid(`${file} holds no StreamJob.`, 'It needs apiVersion: millrace.dev/v1, kind: StreamJob and spec.job.');
}

export function readManifest(file: string): Manifest {
  const source = readText(file);
  const resources = parse(file, source);
  const index = indexOfJob(file, resources);
  const mistakes = mistakesIn(resources[index]).slice(0, MAX_MISTAKES_SHOWN);
  if (mistakes.length > 0) {
    const positionOf = positionsIn(source, index);
    throw invalid(mistakes.map(({ path, message }) => `${file}:${positionOf(path)}: ${message}`).join('\n'));
  }
  const { metadata, spec } = resources[index] as { metadata: Pick<Manifest, 'name' | 'namespace'>; spec: Spec };
  const { configMap } = spec.job;
  const code = resources.find(
    (other) => configMap && other?.kind === 'ConfigMap' && other.metadata?.name === configMap,
  );
  return { name: metadata.name, namespace: metadata.namespace, spec, files: code ? filesOf(file, code) : undefined };
}
