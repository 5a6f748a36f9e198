// Turns the file and the flags of `millrace run` into the job that the local driver runs.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { hashOf } from '../../operator/lifecycle/revision.ts';
import { MAX_NAME_LENGTH } from '../../operator/schema/names.ts';
import type { Spec, Storage } from '../../operator/schema/spec.ts';
import { JobError } from '../../runtime/base/errors.ts';
import type { JobCode } from '../../runtime/process/run-config.ts';
import type { Manifest } from './manifest.ts';

const LOCAL_FOLDER = '.millrace';

/** What flags may change in a spec. */
export interface Overrides {
  parallelism?: number;
  params?: Record<string, string>;
  storage?: string;
  checkpointInterval?: number;
  stateBackend?: 'memory' | 'disk';
  restoreFrom?: string;
  allowNonRestoredState?: boolean;
}

export interface LocalJob {
  name: string;
  namespace: string;
  spec: Spec & { storage: Storage };
  code: JobCode;
}

function requireFile(path: string, message: string, fix: string): void {
  let isFile = false;
  try {
    isFile = statSync(path).isFile();
  } catch {
    // Said below.
  }
  if (!isFile) throw new JobError(message, { code: 'FileMissing', fix });
}

/** Takes a plain path too. */
function toUrl(place: string, flag: string): string {
  if (/^(s3:\/\/[^/@:]+(\/|$)|file:\/\/\/)/.test(place)) return place;
  if (place !== '' && !/^[a-z][a-z0-9+.-]+:\//i.test(place)) return pathToFileURL(place).href;
  throw new JobError(`${flag} is neither a path nor a URL that Millrace can store at.`, {
    code: 'InvalidOption',
    fix: 'Give a folder, file:///absolute/path or s3://bucket/prefix.',
  });
}

function manifestFor(file: string): Manifest {
  const stem = basename(file, extname(file));
  const folder = relative('.', dirname(file));
  // Two jobs in folders of one project must not share their state for both being called job.ts.
  const takesFolderName = ['job', 'index', 'main'].includes(stem) && folder !== '' && !folder.startsWith('..');
  const name = (takesFolderName ? basename(folder) : stem)
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, MAX_NAME_LENGTH)
    .replace(/^-|-$/g, '');
  return { name: name || `job-${hashOf(basename(file))}`, spec: { job: { entry: resolve(file) } } };
}

function unpack(name: string, files: Record<string, Uint8Array>): string {
  const contents = Object.entries(files).map(([file, bytes]) => [file, Buffer.from(bytes).toString('base64')]);
  const folder = resolve(LOCAL_FOLDER, '.code', `${name}-${hashOf(contents)}`);
  mkdirSync(folder, { recursive: true });
  for (const [file, bytes] of Object.entries(files)) writeFileSync(join(folder, file), bytes);
  return folder;
}

function codeOf(file: string, { name, spec: { job }, files }: Manifest): JobCode {
  const folder = dirname(resolve(file));
  if (job.inline !== undefined) return { kind: 'inline', text: job.inline, folder };
  if (job.sql !== undefined) return { kind: 'sql', text: job.sql };
  const path = resolve(files ? unpack(name, files) : folder, job.entry!);
  const place = files ? `in the ConfigMap ${job.configMap}` : `at ${path}`;
  requireFile(
    path,
    `${file}: spec.job.entry is ${job.entry}, but there is no such file ${place}.`,
    files
      ? `It has ${Object.keys(files).join(', ')}.`
      : 'In a local run the entry is found from the manifest’s folder.',
  );
  return { kind: 'file', path };
}

function overridden(spec: Spec, flags: Overrides): LocalJob['spec'] {
  const { parallelism, checkpointInterval: interval, stateBackend: backend, allowNonRestoredState } = flags;
  const url = flags.storage === undefined ? spec.storage?.url : toUrl(flags.storage, '--storage');
  return {
    ...spec,
    job: { ...spec.job, params: { ...spec.job.params, ...flags.params } },
    storage: { ...spec.storage, url: url ?? pathToFileURL(LOCAL_FOLDER).href },
    ...(parallelism !== undefined && { parallelism, autoscale: undefined }),
    ...(interval !== undefined && { checkpoints: { ...spec.checkpoints, interval } }),
    ...(backend && { state: { backend } }),
    ...(flags.restoreFrom !== undefined && { restoreFrom: toUrl(flags.restoreFrom, '--restore-from') }),
    ...(allowNonRestoredState && { upgrade: { ...spec.upgrade, allowNonRestoredState } }),
  };
}

const isManifest = (file: string): boolean => /\.(ya?ml|json)$/i.test(file);

/** `file` is a manifest, a module or a SQL script. A job without a manifest is named after its file. */
export async function loadLocalJob(file: string, flags: Overrides = {}): Promise<LocalJob> {
  requireFile(file, `There is no file ${file}.`, 'Give a StreamJob manifest, a job module or a SQL script.');
  // The schema takes longer to load than a small job takes to run.
  const manifest = isManifest(file) ? (await import('./manifest.ts')).readManifest(file) : manifestFor(file);
  return {
    name: manifest.name,
    namespace: manifest.namespace ?? 'default',
    spec: overridden(manifest.spec, flags),
    code: codeOf(file, manifest),
  };
}
