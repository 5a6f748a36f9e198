// Works out the revision that a spec asks for, from the spec, its ConfigMap and the chart's defaults.
import { posix } from 'node:path';
import type { V1PodSpec } from '@kubernetes/client-node';
import type { Problem } from '../lifecycle/model.ts';
import { type Revision, revisionHash, revisionOf } from '../lifecycle/revision.ts';
import { API_VERSION } from '../schema/names.ts';
import type { PodSettings, Spec, Storage } from '../schema/spec.ts';
import type { Status } from '../schema/status.ts';
import { mistakesIn } from '../schema/validate.ts';
import { CONTAINER } from './pods.ts';
import type { StreamJob } from './resources.ts';
import { type Files, hashOfFiles } from './revision-map.ts';

/** The coordinator gets them in one environment variable, for which Linux allows 128 KB. */
const MAX_PARAMS_BYTES = 120_000;

/** From the chart. */
export interface Defaults {
  image: string;
  storage?: Storage;
}

export type Wanted = { hash: string; revision: Revision } | { problem: Problem };

const refuse = (reason: string, message: string): Wanted => ({ problem: { reason, message } });

function isMounted(url: string, pods: PodSettings | undefined): boolean {
  const { containers } = (pods?.podTemplate?.spec ?? {}) as Partial<V1PodSpec>;
  const own = Array.isArray(containers) ? containers.find((container) => container?.name === CONTAINER) : undefined;
  const folder = posix.join(url.slice('file://'.length), '/');
  return (
    Array.isArray(own?.volumeMounts) &&
    own.volumeMounts.some((mount) => folder.startsWith(posix.join(String(mount?.mountPath), '/')))
  );
}

/** `files` is undefined if the spec names no ConfigMap, or if that does not exist. */
export function wantedBy({ metadata, spec, status }: StreamJob, files: Files | undefined, defaults: Defaults): Wanted {
  const [mistake] = mistakesIn({ apiVersion: API_VERSION, kind: 'StreamJob', metadata, spec });
  if (mistake) return refuse('InvalidSpec', mistake.message);
  if (Buffer.byteLength(JSON.stringify(spec.job.params ?? {})) > MAX_PARAMS_BYTES) {
    return refuse(
      'InvalidSpec',
      'spec.job.params is larger than 120 KB. Move large values to files that the job reads.',
    );
  }

  const storage = spec.storage ?? status?.storage ?? defaults.storage;
  if (!storage) {
    return refuse(
      'NoStorage',
      'The job has nowhere to keep its state. Set spec.storage.url, or storage.url in the chart.',
    );
  }
  if (
    storage.url.startsWith('file:') &&
    ![spec.workers, spec.coordinator].every((pods) => isMounted(storage.url, pods))
  ) {
    return refuse(
      'StorageNotShared',
      `No volume holds ${storage.url}. Mount one that all pods share, in the container ${CONTAINER} of both ` +
        'workers.podTemplate and coordinator.podTemplate.',
    );
  }

  const { configMap, entry = '' } = spec.job;
  if (configMap !== undefined) {
    if (!files) return refuse('ConfigMapMissing', `There is no ConfigMap ${configMap} in this namespace. Create it.`);
    const names = Object.keys({ ...files.data, ...files.binaryData });
    if (!names.includes(posix.normalize(entry))) {
      const has = names.slice(0, 20).join(', ') || 'no files';
      return refuse('FileMissing', `spec.job.entry is ${entry}, but the ConfigMap ${configMap} has ${has}.`);
    }
  }
  const image = spec.image ?? status?.image ?? defaults.image;
  const revision = revisionOf(spec, { image, storage, files: files && hashOfFiles(files) });
  return { hash: revisionHash(revision), revision };
}

/**
 * Once a job has run with the chart's image or storage, it keeps them, so that a change to the chart restarts nothing.
 * A pin goes only when the spec's own value has proved itself: undoing a bad change must find it still there.
 */
export function withPins(status: Status, spec: Spec, wanted: Wanted): Status {
  const { current, fallback } = status.lifecycle ?? {};
  const hasRun = current?.reached !== undefined || current?.state === 'Finished';
  if (!hasRun || 'problem' in wanted || wanted.hash !== current.revision) return status;
  const pinned = { ...status };
  if (spec.image === undefined) pinned.image = wanted.revision.image;
  else if (!fallback) delete pinned.image;
  if (spec.storage === undefined) pinned.storage = wanted.revision.storage;
  else if (!fallback) delete pinned.storage;
  return pinned;
}
