import { randomBytes } from 'node:crypto';
import type { ListState, SinkContext, SinkWriter } from '../../api/index.ts';
import { forEachLimited } from '../common/concurrency.ts';
import { ownerOf } from '../common/names.ts';
import type { FileWriter } from '../formats/format.ts';
import { folderOf } from './buckets.ts';
import { OpenFile } from './open-file.ts';
import type { Places } from './places.ts';
import { type StagedFile, Staging, type StagingSettings } from './staging.ts';

export interface WriterSettings<T> extends StagingSettings {
  path: string;
  writeFile(first: T): FileWriter<T>;
  bucketOf(value: T, timestamp: number): string;
  extension: string;
  isZipped: boolean;
  roll: { size: number; everyMs: number; idleMs: number };
  flushEveryMs?: number;
  /** Files smaller than this are compacted. */
  compactBelow: number;
}

export interface FileTransaction {
  /** The sink's path when it staged these. */
  path: string;
  files: StagedFile[];
}

const MEMORY_BYTES = 32 << 20;
const FLUSH_BYTES = 1 << 20;
/** An upload to S3 holds parts in memory, so only a few files keep one open. */
const OPEN_UPLOADS = 4;
const CALLS_AT_ONCE = 16;

export class FileSinkWriter<T> implements SinkWriter<T, FileTransaction> {
  readonly concurrentCommits = true;
  readonly #ctx: SinkContext;
  readonly #settings: WriterSettings<T>;
  readonly #places: Places;
  readonly #staging: Staging;
  readonly #output: string;
  /** No two attempts share it, so no name is ever used twice. */
  readonly #attempt: string;
  readonly #unfinished: ListState<FileTransaction>;
  readonly #open = new Map<string, OpenFile<T>>();
  readonly #uploading = new Set<OpenFile<T>>();
  #full: OpenFile<T>[] = [];
  #finished: OpenFile<T>[] = [];
  #fileCount = 0;
  #bufferedBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(ctx: SinkContext, settings: WriterSettings<T>, places: Places) {
    this.#ctx = ctx;
    this.#settings = settings;
    this.#places = places;
    const { store, key } = places.find(settings.path);
    this.#output = key === '' ? '' : `${key}/`;
    this.#staging = new Staging(store, this.#output, ctx, settings);
    this.#attempt = `${ctx.job.epoch}-${ctx.subtask.index}-${randomBytes(5).toString('hex')}`;
    this.#unfinished = ctx.operatorState.list('unfinished');
  }

  /** Finishes the files that were open at the restored checkpoint, and shows that the folder can be written. */
  async recover(): Promise<void> {
    for (const transaction of this.#unfinished.get()) await this.commit(transaction);
    this.#unfinished.clear();
    const { store, folder } = this.#staging;
    await store.put(`${folder}${this.#attempt}.probe`, new Uint8Array(1), this.#ctx);
    await store.delete([`${folder}${this.#attempt}.probe`], this.#ctx);
  }

  async start(): Promise<void> {
    const { flushEveryMs } = this.#settings;
    if (flushEveryMs) this.#timer = setInterval(() => this.#show(), flushEveryMs).unref();
    if (this.#ctx.subtask.index > 0) return;
    await this.#staging.removeStale();
    if (flushEveryMs === undefined) return;
    const { store } = this.#staging;
    const live = new RegExp(`/\\.inprogress-${ownerOf(this.#ctx)}-(\\d+)-[^/]*$`);
    const keys = (await store.list(this.#output, this.#ctx)).map(({ key }) => key);
    await store.delete(
      keys.filter((key) => Number(live.exec(key)?.[1]) < this.#ctx.job.epoch),
      this.#ctx,
    );
  }

  write(records: T[], timestamps: number[]): Promise<void> | void {
    const { bucketOf, roll, flushEveryMs } = this.#settings;
    const now = Date.now();
    let large: Set<OpenFile<T>> | undefined;
    for (let index = 0; index < records.length; index++) {
      const bucket = bucketOf(records[index], timestamps[index]);
      const file = this.#open.get(bucket) ?? this.#begin(bucket, records[index]);
      this.#bufferedBytes += file.add(records[index]);
      file.writtenAt = now;
      if (file.size >= roll.size) {
        this.#open.delete(bucket);
        this.#full.push(file);
      } else if (file.bufferedBytes >= FLUSH_BYTES) (large ??= new Set()).add(file);
    }
    if (flushEveryMs === 0) this.#show();
    if (large || this.#full.length > 0 || this.#bufferedBytes > MEMORY_BYTES) return this.#relieve(large ?? []);
  }

  async prepare(checkpointId: number, { last }: { last: boolean }): Promise<FileTransaction | undefined> {
    const { roll, compactBelow, path } = this.#settings;
    const now = Date.now();
    await this.#flush(this.#open.values(), true);
    for (const [bucket, file] of this.#open) {
      if (!last && now - file.openedAt < roll.everyMs && now - file.writtenAt < roll.idleMs) continue;
      this.#open.delete(bucket);
      this.#finished.push(file);
    }
    const finished = this.#finished.splice(0);
    const small = finished.filter(({ size }) => size < compactBelow && size < roll.size);
    await forEachLimited(small, CALLS_AT_ONCE, ({ staged, folder, writer }) =>
      this.#staging.offer(staged, checkpointId, `${folder}\n${writer.header}`),
    );
    const open = Array.from(this.#open.values(), ({ staged }) => ({ ...staged }));
    this.#unfinished.set(open.length > 0 ? [{ path, files: open }] : []);
    return finished.length > 0 ? { path, files: finished.map(({ staged }) => staged) } : undefined;
  }

  async commit({ path, files }: FileTransaction): Promise<void> {
    const { store, key } = this.#places.find(path);
    const staging = new Staging(store, key === '' ? '' : `${key}/`, this.#ctx, this.#settings);
    await forEachLimited(files, this.#settings.convert ? 2 : CALLS_AT_ONCE, (file) => staging.commit(file));
    this.#ctx.metrics.counter('files_committed_total').inc(files.length);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([...this.#open.values(), ...this.#full].map((file) => file.abort()));
    this.#places.close();
  }

  #begin(bucket: string, first: T): OpenFile<T> {
    const { writeFile, extension, convert, isZipped, flushEveryMs } = this.#settings;
    const folder = this.#output + folderOf(bucket);
    const name = `${this.#attempt}-${String(this.#fileCount++).padStart(6, '0')}`;
    const staged: StagedFile = {
      target: `${folder}part-${name}${extension}`,
      stem: this.#staging.folder + name,
      pieces: 0,
      headerBytes: 0,
      isConverted: convert !== undefined,
    };
    if (flushEveryMs !== undefined) staged.live = `${folder}.inprogress-${ownerOf(this.#ctx)}-${name}`;
    const file = new OpenFile(staged, folder, writeFile(first), isZipped);
    this.#open.set(bucket, file);
    return file;
  }

  async #relieve(large: Iterable<OpenFile<T>>): Promise<void> {
    await this.#flush(this.#full, true);
    this.#finished = this.#finished.concat(this.#full);
    this.#full = [];
    await this.#flush(large, false);
    if (this.#bufferedBytes > MEMORY_BYTES) await this.#flush(this.#open.values(), false);
  }

  #flush(files: Iterable<OpenFile<T>>, endPieces: boolean): Promise<void> {
    const uploading = this.#uploading;
    return forEachLimited(files, CALLS_AT_ONCE, (file) => {
      if (endPieces) uploading.delete(file);
      else if (uploading.size < OPEN_UPLOADS && file.bufferedBytes >= FLUSH_BYTES) uploading.add(file);
      this.#bufferedBytes -= file.bufferedBytes;
      return file.flush(this.#staging.store, !uploading.has(file), this.#ctx.signal);
    });
  }

  #show(): void {
    try {
      for (const file of this.#open.values()) file.show();
    } catch (error) {
      this.#ctx.fail(error);
    }
  }
}
