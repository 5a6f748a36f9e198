// Each revision is kept in an immutable ConfigMap with its code. A pod that is replaced, or a rollback, therefore gets
// the very code that ran before, whatever has happened to the spec and to the user's own ConfigMap since.
import { hashOf, type Revision, revisionHash } from '../lifecycle/revision.ts';
import type { KubeApi } from './api.ts';
import { childMetadata, type ConfigMap, type NewObject, pathOf, type StreamJob } from './resources.ts';

const REVISION_KEY = '.millrace-revision.json';

export type Files = Pick<ConfigMap, 'data' | 'binaryData'>;

/** The uid keeps it apart from one of an earlier job of this name, which the garbage collector has yet to remove. */
export const revisionMapName = ({ metadata }: StreamJob, hash: string): string =>
  `${metadata.name}-${hashOf([metadata.uid, hash])}`;

/** The job's file within the ConfigMap, unless the code is in the image. */
export function mountedEntryOf({ job, files }: Revision): string | undefined {
  if (job.inline !== undefined) return 'job.ts';
  if (job.sql !== undefined) return 'job.sql';
  return files === undefined ? undefined : job.entry;
}

export const hashOfFiles = ({ data, binaryData }: Files): string => hashOf([data, binaryData]);

/** Undefined if the spec names no ConfigMap, or if that does not exist. */
export async function readFiles(api: KubeApi, { metadata, spec }: StreamJob): Promise<Files | undefined> {
  if (spec.job.configMap === undefined) return undefined;
  return api.find<ConfigMap>('GET', pathOf('configmaps', metadata.namespace, spec.job.configMap));
}

/** The files are not held in memory, so they are read again when they are to be copied. */
export async function filesFor(api: KubeApi, job: StreamJob, revision: Revision): Promise<Files | undefined> {
  if (revision.files === undefined) return undefined;
  const files = await readFiles(api, job);
  if (files && hashOfFiles(files) === revision.files) return files;
  throw new Error("The job's ConfigMap has changed since it was read.");
}

export function revisionMap(job: StreamJob, revision: Revision, files: Files | undefined): NewObject {
  const text = revision.job.inline ?? revision.job.sql;
  return {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: childMetadata(job, revisionMapName(job, revisionHash(revision))),
    immutable: true,
    binaryData: files?.binaryData,
    data: {
      ...files?.data,
      ...(text !== undefined && { [mountedEntryOf(revision)!]: text }),
      [REVISION_KEY]: JSON.stringify(revision),
    },
  };
}

/** Undefined unless it has the right hash: the right to write a ConfigMap must not become the right to shape a pod. */
export function revisionIn(map: ConfigMap | undefined, hash: string): Revision | undefined {
  try {
    const revision = JSON.parse(map?.data?.[REVISION_KEY] ?? '') as Revision;
    return revisionHash(revision) === hash ? revision : undefined;
  } catch {
    return undefined;
  }
}
