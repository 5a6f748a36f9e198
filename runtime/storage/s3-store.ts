import { randomBytes } from 'node:crypto';
import type { CallOptions, ObjectStore, ReadOptions, StoredObject, StoreOptions } from './object-store.ts';
import { type Attempt, nameOf, S3_LIMITS, S3Client, type S3Limits, statusOf } from './s3-client.ts';
import { S3Upload } from './s3-upload.ts';
import { misconfigured, missing, noConditionalWrites, unavailable } from './store-errors.ts';

const RANGE_BYTES = 4 << 20;
/** S3 copies at most 5 GB in one request. */
const COPY_PARTS = 128;
const DELETES_AT_ONCE = 16;

const isMissing = (error: unknown): boolean => statusOf(error) === 404 && nameOf(error) !== 'NoSuchBucket';

function ignoreMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}

interface Range {
  bytes: Uint8Array;
  objectSize: number;
  etag?: string;
}

export class S3Store implements ObjectStore {
  readonly url: string;
  readonly #bucket: string;
  readonly #prefix: string;
  readonly #conditional: boolean;
  readonly #limits: S3Limits;
  readonly #client: S3Client;

  constructor(options: StoreOptions, limits: Partial<S3Limits> = {}) {
    this.url = options.url.replace(/\/+$/, '');
    const [, bucket, prefix] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/s.exec(this.url) ?? [];
    if (!bucket) {
      throw misconfigured(
        `${options.url.replace(/\/\/.*@/, '//')} names no bucket.`,
        'Use s3://bucket/prefix, and give the host as storage.endpoint.',
      );
    }
    this.#bucket = bucket;
    this.#prefix = prefix ? `${prefix}/` : '';
    this.#conditional = options.conditionalWrites ?? true;
    this.#limits = { ...S3_LIMITS, ...limits };
    this.#client = new S3Client(options, this.#limits);
  }

  async get(key: string, options?: ReadOptions): Promise<Uint8Array | undefined> {
    const chunks: Uint8Array[] = [];
    try {
      for await (const chunk of this.read(key, options)) chunks.push(chunk);
    } catch (error) {
      if ((error as { code?: string }).code === 'ObjectMissing') return undefined;
      throw error;
    }
    return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
  }

  /** Fetches whole ranges, one ahead, so a reader that stalls or walks away holds no socket. */
  async *read(key: string, { offset = 0, length = Infinity, signal }: ReadOptions = {}): AsyncIterable<Uint8Array> {
    let end = offset + length;
    const fetch = (etag?: string) => this.#range(key, offset, Math.min(RANGE_BYTES, end - offset), etag, signal);
    for (let next: Promise<Range> | undefined = fetch(); next;) {
      const { bytes, objectSize, etag }: Range = await next;
      end = Math.min(end, objectSize);
      offset += bytes.length;
      next = offset < end && bytes.length > 0 ? fetch(etag) : undefined;
      next?.catch(() => {});
      if (bytes.length > 0) yield bytes;
    }
  }

  async put(key: string, bytes: Uint8Array, options?: CallOptions): Promise<void> {
    await this.#through(this.upload(key, options), (upload) => upload.write(bytes));
  }

  async create(key: string, bytes: Uint8Array, options: CallOptions = {}): Promise<boolean> {
    for (;;) {
      const earlier = this.#conditional ? undefined : await this.get(key, options);
      if (!earlier && (await this.#putIfFree(key, bytes, options.signal))) return true;
      const held = earlier ?? (await this.get(key, options));
      if (held) return Buffer.compare(held, bytes) === 0;
    }
  }

  upload(key: string, { signal }: CallOptions = {}): S3Upload {
    return new S3Upload({
      object: this.#object(key),
      partBytes: this.#limits.partBytes,
      send: (bytes, attempt) => this.#send('write', key, signal, attempt, bytes),
      cleanUp: (attempt) => this.#send('abort', key, AbortSignal.timeout(5000), attempt),
    });
  }

  async copy(from: string, to: string, { signal }: CallOptions = {}): Promise<void> {
    const head = await this.#send('read', from, signal, (s3, options) =>
      s3.headObject(this.#object(from), options).catch(ignoreMissing),
    );
    if (!head) throw missing(`${this.url}/${from}`);
    const size = head.ContentLength ?? 0;
    const CopySource = `${this.#bucket}/${this.#prefix}${from}`.split('/').map(encodeURIComponent).join('/');
    const step = this.#limits.partBytes * COPY_PARTS;
    if (size > step) {
      return this.#through(this.upload(to, { signal }), async (upload) => {
        for (let at = 0; at < size; at += step) await upload.copyPart(CopySource, at, Math.min(step, size - at));
      });
    }
    const copy: Attempt<unknown> = (s3, options) =>
      s3.copyObject({ ...this.#object(to), CopySource }, options).catch(async (error) => {
        // Stores disagree on the answer for a source that has just gone.
        const source = await s3.headObject(this.#object(from), options).catch(ignoreMissing);
        throw source ? error : missing(`${this.url}/${from}`);
      });
    await this.#send('write', to, signal, copy, size / 16);
  }

  async list(prefix: string, { signal }: CallOptions = {}): Promise<StoredObject[]> {
    const found: StoredObject[] = [];
    const request = { Bucket: this.#bucket, Prefix: this.#prefix + prefix, MaxKeys: this.#limits.pageKeys };
    let ContinuationToken: string | undefined;
    do {
      const page = await this.#send('list', prefix, signal, (s3, options) =>
        s3.listObjectsV2({ ...request, ContinuationToken }, options),
      );
      for (const { Key = '/', Size = 0, LastModified } of page.Contents ?? []) {
        // Consoles mark a folder with an empty object.
        if (Key.endsWith('/')) continue;
        found.push({ key: Key.slice(this.#prefix.length), size: Size, modifiedAt: LastModified?.getTime() ?? 0 });
      }
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
    return found.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  /** One request for each key: the bulk call needs a checksum header on which stores disagree. */
  async delete(keys: readonly string[], { signal }: CallOptions = {}): Promise<void> {
    const remove = (key: string) =>
      this.#send('delete', key, signal, (s3, options) =>
        s3.deleteObject(this.#object(key), options).catch(ignoreMissing),
      );
    for (let at = 0; at < keys.length; at += DELETES_AT_ONCE) {
      await Promise.all(keys.slice(at, at + DELETES_AT_ONCE).map(remove));
    }
  }

  async discardUploads(prefix: string, isStale: (key: string) => boolean): Promise<void> {
    const request = { Bucket: this.#bucket, Prefix: this.#prefix + prefix, MaxUploads: this.#limits.pageKeys };
    let marker: { KeyMarker?: string; UploadIdMarker?: string } | undefined = {};
    const stale = new Map<string, string>();
    while (marker) {
      const next: object = { ...request, ...marker };
      const page = await this.#send('list the uploads of', prefix, undefined, (s3, options) =>
        s3.listMultipartUploads(next as typeof request, options),
      );
      for (const { Key = '', UploadId = '' } of page.Uploads ?? []) {
        const key = Key.slice(this.#prefix.length);
        if (Key.startsWith(request.Prefix) && isStale(key)) stale.set(UploadId, key);
      }
      marker = page.IsTruncated
        ? { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
        : undefined;
    }
    for (const [UploadId, key] of stale) {
      await this.#send('abort the upload of', key, undefined, (s3, options) =>
        s3.abortMultipartUpload({ ...this.#object(key), UploadId }, options).catch(ignoreMissing),
      );
    }
  }

  async probe(): Promise<void> {
    const key = `.probe-${randomBytes(6).toString('hex')}`;
    await this.#putIfFree(key, Uint8Array.of(1));
    try {
      if (this.#conditional && (await this.#putIfFree(key, Uint8Array.of(2)))) {
        throw noConditionalWrites(this.url, 'ignores If-None-Match');
      }
    } finally {
      // A store that refuses deletes can still hold checkpoints.
      await this.delete([key]).catch(() => {});
    }
  }

  close(): void {
    this.#client.close();
  }

  #object(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key };
  }

  #send<T>(verb: string, key: string, signal: AbortSignal | undefined, attempt: Attempt<T>, bytes = 0): Promise<T> {
    return this.#client.send({ what: `${verb} ${this.url}/${key}`, bytes, signal }, attempt);
  }

  async #through(upload: S3Upload, fill: (upload: S3Upload) => Promise<void>): Promise<void> {
    try {
      await fill(upload);
      await upload.finish();
    } catch (error) {
      await upload.abort();
      throw error;
    }
  }

  #putIfFree(key: string, Body: Uint8Array, signal?: AbortSignal): Promise<boolean> {
    const request = { ...this.#object(key), Body, IfNoneMatch: this.#conditional ? '*' : undefined };
    const put: Attempt<boolean> = (s3, options) =>
      s3.putObject(request, options).then(
        () => true,
        (error) => {
          if (statusOf(error) === 412) return false;
          throw statusOf(error) === 501 ? noConditionalWrites(this.url, 'does not support If-None-Match') : error;
        },
      );
    return this.#send('write', key, signal, put, Body.length);
  }

  async #range(key: string, offset: number, length: number, etag?: string, signal?: AbortSignal): Promise<Range> {
    const request = { ...this.#object(key), Range: `bytes=${offset}-${offset + Math.max(length, 1) - 1}` };
    const get: Attempt<Range> = async (s3, options) => {
      try {
        const { Body, ContentRange, ContentLength, ETag } = await s3.getObject(request, options);
        const body = await Body!.transformToByteArray();
        if (ContentLength !== undefined && body.length !== ContentLength) throw new Error('the reply was cut short');
        // A store may answer a range with the whole object.
        const skip = ContentRange ? 0 : offset;
        const objectSize = ContentRange ? Number(ContentRange.split('/')[1]) : body.length;
        const bytes = Buffer.from(body.buffer, body.byteOffset, body.length).subarray(skip, skip + length);
        return { bytes, objectSize, etag: ETag };
      } catch (error) {
        if (statusOf(error) === 416) return { bytes: Buffer.alloc(0), objectSize: 0 };
        throw isMissing(error) ? missing(`${this.url}/${key}`) : error;
      }
    };
    const range = await this.#send('read', key, signal, get, length / 4);
    if (etag !== undefined && range.etag !== etag) {
      throw unavailable(`${this.url}/${key} changed while it was read.`, 'Write new data under a new name.');
    }
    return range;
  }
}
