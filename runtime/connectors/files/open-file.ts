import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { ObjectStore, Upload } from '../../storage/index.ts';
import type { FileWriter } from '../formats/format.ts';
import type { StagedFile } from './staging.ts';

const compress = promisify(gzip);

/** What a string costs in memory besides its characters. */
const ROW_OVERHEAD = 48;

/** A file that is still being written: its stored pieces, and the rows in memory. */
export class OpenFile<T> {
  readonly staged: StagedFile;
  readonly folder: string;
  readonly openedAt = Date.now();
  readonly writer: FileWriter<T>;
  writtenAt = Date.now();
  /** In characters, before compression. */
  size = 0;
  bufferedBytes = 0;
  readonly #isZipped: boolean;
  #rows: string[] = [];
  #unshown: string;
  #upload: Upload | undefined;

  constructor(staged: StagedFile, folder: string, writer: FileWriter<T>, isZipped: boolean) {
    this.staged = staged;
    this.folder = folder;
    this.writer = writer;
    this.#isZipped = isZipped;
    this.#unshown = staged.live ? writer.header : '';
  }

  /** Returns the memory that the row takes. */
  add(value: T): number {
    const row = this.writer.row(value);
    this.#rows.push(row);
    if (this.staged.live) this.#unshown += row;
    this.size += row.length;
    this.bufferedBytes += row.length + ROW_OVERHEAD;
    return row.length + ROW_OVERHEAD;
  }

  /** Appends to the copy that readers may follow. */
  show(): void {
    if (this.#unshown === '') return;
    const path = `/${this.staged.live}`;
    mkdirSync(dirname(path), { recursive: true });
    appendFileSync(path, this.#unshown);
    this.#unshown = '';
  }

  /** Moves the rows to the store. They are durable only if the piece is ended. */
  async flush(store: ObjectStore, endPiece: boolean, signal: AbortSignal): Promise<void> {
    this.show();
    const { staged } = this;
    if (this.#rows.length > 0) {
      const text = this.#rows.join('');
      this.#rows = [];
      this.bufferedBytes = 0;
      const isFirst = !this.#upload && staged.pieces === 0;
      this.#upload ??= store.upload(`${staged.stem}.${staged.pieces}`, { signal });
      if (isFirst && this.writer.header) staged.headerBytes = await this.#write(this.writer.header);
      await this.#write(text);
    }
    if (!endPiece || !this.#upload) return;
    await this.#upload.finish();
    this.#upload = undefined;
    staged.pieces++;
  }

  async abort(): Promise<void> {
    await this.#upload?.abort();
  }

  /** Gzip members may be joined, so each write is one of its own. */
  async #write(text: string): Promise<number> {
    const bytes = this.#isZipped ? await compress(text) : Buffer.from(text);
    const { length } = bytes;
    await this.#upload!.write(bytes);
    return length;
  }
}
