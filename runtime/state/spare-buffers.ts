/**
 * The buffers that one snapshot leaves to the next. V8 frees a buffer that has lived long only in a full collection,
 * so new ones would start one at nearly every checkpoint of a large state (bench/engine, `state`).
 */
export class SpareBuffers {
  private readonly buffers: Buffer[] = [];
  /** How many at the bottom have not been taken since the last `trim`. */
  private untouched = 0;

  take(): Buffer | undefined {
    const buffer = this.buffers.pop();
    this.untouched = Math.min(this.untouched, this.buffers.length);
    return buffer;
  }

  /** One that was far too large for the `usedBytes` is let go. */
  give(buffer: Buffer, usedBytes: number): void {
    if (usedBytes * 8 >= buffer.length) this.buffers.push(buffer);
  }

  /** Lets go of those that were not needed. */
  trim(): void {
    this.buffers.splice(0, this.untouched);
    this.untouched = this.buffers.length;
  }
}
