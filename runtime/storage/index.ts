import { FileStore } from './file-store.ts';
import type { ObjectStore, StoreOptions } from './object-store.ts';
import { S3Store } from './s3-store.ts';
import { misconfigured } from './store-errors.ts';

export type * from './object-store.ts';

/** Touches nothing until the first call. */
export function openStore(options: StoreOptions): ObjectStore {
  if (options.url.startsWith('file://')) return new FileStore(options.url);
  if (options.url.startsWith('s3://')) return new S3Store(options);
  throw misconfigured(
    `The storage URL "${options.url.replace(/\/\/[^/]*@/, '//')}" is of no known kind.`,
    'Use s3://bucket/prefix or file:///path.',
  );
}
