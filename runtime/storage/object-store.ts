/** Where a store is. Credentials default to the AWS SDK's own chain. */
export interface StoreOptions {
  /** `s3://bucket/prefix` or `file:///path`. */
  url: string;
  endpoint?: string;
  region?: string;
  /** Default: path style with an `endpoint`, virtual-host style without. */
  pathStyle?: boolean;
  /** False lets a store without `If-None-Match` be used, at the price of fencing. */
  conditionalWrites?: boolean;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
  /** The PEM text of a private CA. Default: the file that `AWS_CA_BUNDLE` names. */
  ca?: string;
}

export interface StoredObject {
  key: string;
  size: number;
  modifiedAt: number;
}

export interface CallOptions {
  signal?: AbortSignal;
}

export interface ReadOptions extends CallOptions {
  offset?: number;
  /** Fewer bytes come back if the object ends sooner. */
  length?: number;
}

/** An object that is written in pieces, and appears whole at `finish` or not at all. Calls must not overlap. */
export interface Upload {
  /** The store owns `bytes` from here on. Await it, so that memory stays bounded. */
  write(bytes: Uint8Array): Promise<void>;
  finish(): Promise<void>;
  /** Never rejects. */
  abort(): Promise<void>;
}

/**
 * A folder or a bucket prefix. Keys are relative to it and use `/`. A write is atomic, and durable once it resolves.
 * Every call has a deadline and retries passing faults. What is left is a JobError: retryable with the code
 * `StorageUnavailable`, or final with `StorageDenied` or `StorageMisconfigured`.
 */
export interface ObjectStore {
  /** Without a trailing slash. */
  readonly url: string;
  /** Undefined if there is no such object. */
  get(key: string, options?: ReadOptions): Promise<Uint8Array | undefined>;
  /** Rejects with the code `ObjectMissing` if there is no such object. */
  read(key: string, options?: ReadOptions): AsyncIterable<Uint8Array>;
  put(key: string, bytes: Uint8Array, options?: CallOptions): Promise<void>;
  /**
   * Writes only if the key is free. True if the object now holds exactly these bytes, so a repeat after a lost reply
   * is true as well. After a rejection the write may still land.
   */
  create(key: string, bytes: Uint8Array, options?: CallOptions): Promise<boolean>;
  upload(key: string, options?: CallOptions): Upload;
  /** Rejects with the code `ObjectMissing` if there is no such object. With `link`, the two may share a file. */
  copy(from: string, to: string, options?: CallOptions & { link?: boolean }): Promise<void>;
  /** Every object whose key starts with `prefix`, at any depth, sorted by key. */
  list(prefix: string, options?: CallOptions): Promise<StoredObject[]>;
  /** A missing object counts as deleted. */
  delete(keys: readonly string[], options?: CallOptions): Promise<void>;
  /** Removes unfinished uploads under `prefix` whose key `isStale` accepts: what killed writers left behind. */
  discardUploads(prefix: string, isStale: (key: string) => boolean): Promise<void>;
  /** Rejects with the code `NoConditionalWrites` if `create` would overwrite, unless the options accept that. */
  probe(): Promise<void>;
  close(): void;
}
