import type { Upload } from './object-store.ts';
import { type Attempt, nameOf } from './s3-client.ts';

export interface UploadTarget {
  object: { Bucket: string; Key: string };
  partBytes: number;
  send<T>(bytes: number, attempt: Attempt<T>): Promise<T>;
  /** As `send`, but also after the caller's signal has aborted. */
  cleanUp(attempt: Attempt<unknown>): Promise<unknown>;
}

const PARTS_IN_FLIGHT = 2;

/** One request for a small object, else a multipart upload. */
export class S3Upload implements Upload {
  readonly #target: UploadTarget;
  readonly #parts: Promise<{ PartNumber: number; ETag?: string }>[] = [];
  #pending: Uint8Array[] = [];
  #pendingBytes = 0;
  #sentBytes = 0;
  #id: string | undefined;

  constructor(target: UploadTarget) {
    this.#target = target;
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#pending.push(bytes);
    this.#pendingBytes += bytes.length;
    // Some stores want equal parts, but an upload may have only 10,000: so they grow only in a very large object.
    const partBytes = () => this.#target.partBytes * 2 ** Math.floor(this.#parts.length / 1000);
    while (this.#pendingBytes >= partBytes()) await this.#sendPart(this.#take(partBytes()));
  }

  /** Adds a range of another object as a part, without moving its bytes through this process. */
  async copyPart(CopySource: string, offset: number, length: number): Promise<void> {
    const CopySourceRange = `bytes=${offset}-${offset + length - 1}`;
    await this.#addPart(length, (part) => async (s3, options) => {
      const { CopyPartResult } = await s3.uploadPartCopy({ ...part, CopySource, CopySourceRange }, options);
      return CopyPartResult?.ETag;
    });
  }

  async finish(): Promise<void> {
    const { object, send } = this.#target;
    const Body = this.#take(this.#pendingBytes);
    if (this.#id === undefined) {
      await send(Body.length, (s3, options) => s3.putObject({ ...object, Body }, options));
      return;
    }
    if (Body.length > 0) await this.#sendPart(Body);
    const request = { ...object, UploadId: this.#id, MultipartUpload: { Parts: await Promise.all(this.#parts) } };
    let tried = false;
    await send(this.#sentBytes / 64, async (s3, options) => {
      const isRepeat = tried;
      tried = true;
      await s3.completeMultipartUpload(request, options).catch(async (error) => {
        // The earlier attempt completed the upload, and its reply was lost.
        if (!isRepeat || nameOf(error) !== 'NoSuchUpload') throw error;
        const head = await s3.headObject(object, options).catch(() => undefined);
        if (head?.ContentLength !== this.#sentBytes) throw error;
      });
    });
    this.#id = undefined;
  }

  async abort(): Promise<void> {
    this.#take(this.#pendingBytes);
    if (this.#id === undefined) return;
    await Promise.allSettled(this.#parts);
    const request = { ...this.#target.object, UploadId: this.#id };
    await this.#target.cleanUp((s3, options) => s3.abortMultipartUpload(request, options)).catch(() => {});
  }

  #take(length: number): Uint8Array {
    const all = this.#pending.length === 1 ? this.#pending[0] : Buffer.concat(this.#pending);
    this.#pending = length < all.length ? [all.subarray(length)] : [];
    this.#pendingBytes -= length;
    return all.subarray(0, length);
  }

  #sendPart(Body: Uint8Array): Promise<void> {
    return this.#addPart(
      Body.length,
      (part) => async (s3, options) => (await s3.uploadPart({ ...part, Body }, options)).ETag,
    );
  }

  async #addPart(
    bytes: number,
    attempt: (
      part: UploadTarget['object'] & { UploadId: string | undefined; PartNumber: number },
    ) => Attempt<string | undefined>,
  ): Promise<void> {
    const { object, send } = this.#target;
    this.#id ??= (await send(0, (s3, options) => s3.createMultipartUpload(object, options))).UploadId;
    await this.#parts.at(-PARTS_IN_FLIGHT);
    const PartNumber = this.#parts.length + 1;
    const part = send(bytes, attempt({ ...object, UploadId: this.#id, PartNumber })).then((ETag) => ({
      PartNumber,
      ETag,
    }));
    // A later `write` or `finish` reports the failure.
    part.catch(() => {});
    this.#parts.push(part);
    this.#sentBytes += bytes;
  }
}
