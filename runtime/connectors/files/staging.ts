// Records wait in hidden pieces, which never change once a checkpoint holds them. A commit joins the pieces of a file
// under its final name. Every step can be repeated, by another process too, and gives the same bytes.
import { JobError, type SubtaskContext } from '../../api/index.ts';
import type { ObjectStore } from '../../storage/index.ts';
import { digest, ownerOf } from '../common/names.ts';

/** A file as a checkpoint holds it. Keys are relative to the store, so an upgrade may change the sink's options. */
export interface StagedFile {
  target: string;
  /** The pieces are `${stem}.0` and onwards. */
  stem: string;
  pieces: number;
  /** How much of the first piece is a header, which is left out when the file is appended to another. */
  headerBytes: number;
  isConverted: boolean;
  /** For compaction: this file's marker. Files whose markers share a folder become one. */
  marker?: string;
  /** The copy for readers who follow the file in progress. */
  live?: string;
}

export interface StagingSettings {
  convert?(rows: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>;
  onLost: 'fail' | 'warn';
}

const piecesOf = ({ stem, pieces }: StagedFile): string[] => Array.from({ length: pieces }, (_, at) => `${stem}.${at}`);
const isMissing = (error: unknown): boolean => (error as JobError).code === 'ObjectMissing';

export class Staging {
  readonly store: ObjectStore;
  /** Where this epoch keeps its pieces. */
  readonly folder: string;
  readonly #root: string;
  readonly #ctx: SubtaskContext;
  readonly #settings: StagingSettings;

  constructor(store: ObjectStore, output: string, ctx: SubtaskContext, settings: StagingSettings) {
    this.store = store;
    this.#root = `${output}.staging-${ownerOf(ctx)}/`;
    this.folder = `${this.#root}${ctx.job.epoch}/`;
    this.#ctx = ctx;
    this.#settings = settings;
  }

  /** Offers a file to be joined with those of the same `group` that other subtasks finish at this checkpoint. */
  async offer(file: StagedFile, checkpointId: number, group: string): Promise<void> {
    file.marker = `${this.folder}merge-${checkpointId}-${digest(group)}/${file.stem.slice(this.folder.length)}`;
    await this.store.put(file.marker, Buffer.from(JSON.stringify(file)), { signal: this.#ctx.signal });
  }

  async commit(file: StagedFile): Promise<void> {
    if (!file.marker) return this.#publish([file]);
    // The file with the first marker does the work. That marker is deleted last, so the choice never changes.
    const { store } = this;
    const group = file.marker.replace(/[^/]*$/, '');
    const markers = (await store.list(group, this.#ctx)).map(({ key }) => key);
    if (markers[0] !== file.marker) return;
    try {
      const texts = await Promise.all(markers.map((key) => store.get(key, this.#ctx)));
      await this.#publish(texts.flatMap((text) => (text ? [JSON.parse(Buffer.from(text).toString())] : [])));
    } catch (error) {
      // A list that raced with the deletes may have missed the first marker.
      if (await this.#exists(file.marker)) throw error;
    }
    await store.delete(markers.slice(1), this.#ctx);
    await store.delete([file.marker], this.#ctx);
  }

  /** Removes what older epochs staged. Call it only when all that the restored checkpoint holds is committed. */
  async removeStale(): Promise<void> {
    const isStale = (key: string) => parseInt(key.slice(this.#root.length)) < this.#ctx.job.epoch;
    const keys = (await this.store.list(this.#root, this.#ctx)).map(({ key }) => key);
    await this.store.delete(keys.filter(isStale), this.#ctx);
    await this.store.discardUploads(this.#root, isStale);
  }

  async #publish(files: StagedFile[]): Promise<void> {
    if (files.length === 0) return;
    const { target } = files[0];
    try {
      if (!(await this.#exists(target))) await this.#join(files);
    } catch (error) {
      if (!isMissing(error)) throw error;
      if (!(await this.#exists(target))) this.#lost(target);
    }
    await this.store.delete(
      files.flatMap((file) => [...piecesOf(file), ...(file.live ? [file.live] : [])]),
      this.#ctx,
    );
  }

  async #join(files: StagedFile[]): Promise<void> {
    const { store } = this;
    const { signal } = this.#ctx;
    const { target, isConverted, stem } = files[0];
    const parts = files.flatMap((file, index) =>
      piecesOf(file).map((key, piece) => ({ key, offset: index > 0 && piece === 0 ? file.headerBytes : 0 })),
    );
    if (parts.length === 1 && !isConverted) return store.copy(parts[0].key, target, { signal, link: true });
    const { convert } = this.#settings;
    if (isConverted && !convert) {
      throw new JobError(`The unfinished file ${target} is in the sink's former format.`, {
        code: 'InvalidOption',
        fix: 'Run the job with that format again, stop it with a savepoint, and then change the format.',
      });
    }
    async function* chunks() {
      for (const { key, offset } of parts) yield* store.read(key, { offset, signal });
    }
    // Joined in the staging folder, so that what a crash leaves of it is found and removed.
    const joined = `${this.folder}${digest(stem)}.joined`;
    const upload = store.upload(joined, { signal });
    try {
      for await (const chunk of isConverted ? convert!(chunks()) : chunks()) await upload.write(chunk);
      await upload.finish();
    } catch (error) {
      await upload.abort();
      throw error;
    }
    await store.copy(joined, target, { signal, link: true });
    await store.delete([joined], { signal });
  }

  async #exists(key: string): Promise<boolean> {
    return (await this.store.get(key, { length: 1, signal: this.#ctx.signal })) !== undefined;
  }

  #lost(target: string): void {
    const message = `The restored snapshot holds the file ${this.store.url.replace(/\/$/, '')}/${target}, but neither it nor its hidden pieces exist.`;
    if (this.#settings.onLost === 'warn') return this.#ctx.log.warn(message);
    throw new JobError(message, {
      code: 'OutputLost',
      fix: "If finished files are moved or expired on purpose, set fileSink's onLost to 'warn'.",
    });
  }
}
