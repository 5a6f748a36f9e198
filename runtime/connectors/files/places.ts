import { resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { SubtaskContext } from '../../api/index.ts';
import { type ObjectStore, openStore, type StoreOptions } from '../../storage/index.ts';
import { invalidOption } from '../common/options.ts';

/** Replaces the job's own storage settings for an `s3://` path. */
export type S3Options = Pick<StoreOptions, 'endpoint' | 'region' | 'pathStyle' | 'credentials' | 'ca'>;

/** A local path or an `s3://` URL, without a trailing slash. */
export function normalPath(path: string): string {
  if (path.startsWith('file://')) path = fileURLToPath(path.replace(/[#?]/g, encodeURIComponent));
  const scheme = /^(\w+):\/\//.exec(path)?.[1];
  if (scheme && scheme !== 's3') {
    throw invalidOption(
      `A path cannot start with ${scheme}://.`,
      'Use a local path, file:///path or s3://bucket/prefix.',
    );
  }
  return path.replace(/(?<=.)\/+$/, '');
}

/** The stores of one subtask: one for the local disk, and one for each bucket. */
export class Places {
  readonly #stores = new Map<string, ObjectStore>();
  readonly #settings: Omit<StoreOptions, 'url'>;

  constructor(ctx: SubtaskContext, own: S3Options | undefined) {
    // The job's keys must not be sent to another endpoint.
    this.#settings = own?.endpoint ? own : { ...ctx.storage, ...own };
  }

  find(path: string): { store: ObjectStore; key: string } {
    const [, url = 'file:///', key = ''] = /^(s3:\/\/[^/]*)\/?(.*)/s.exec(path) ?? [];
    if (!this.#stores.has(url)) this.#stores.set(url, openStore({ ...this.#settings, url }));
    const store = this.#stores.get(url)!;
    return { store, key: url === 'file:///' ? resolve(path).replaceAll(sep, '/').replace(/^\//, '') : key };
  }

  close(): void {
    for (const store of this.#stores.values()) store.close();
  }
}
