import { createHash } from 'node:crypto';
import { type FSWatcher, watch } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { describeFailure, failureOf } from '../../runtime/base/errors.ts';
import { compileJob } from '../../runtime/process/compile-job.ts';
import type { LocalJob } from './local-job.ts';

/** An editor saves in several steps. */
const SETTLE_MS = 30;
/** The cure for a broken job may be a file or a package that does not exist yet, and so cannot be watched. */
const RETRY_MS = 1000;

export interface WatchOptions {
  /** The files that `load` reads. Those that the job imports are found by compiling it. */
  files: string[];
  load(): Promise<LocalJob>;
  /** Once at first, and then for each version that compiles and differs from the last. */
  onVersion(job: LocalJob, version: string): void | Promise<void>;
  onBroken(message: string): void;
}

export class JobWatcher {
  readonly #options: WatchOptions;
  #watchers: FSWatcher[] = [];
  #imported: string[] = [];
  #version: string | undefined;
  #complaint: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #checking: Promise<void>;
  #isClosed = false;

  constructor(options: WatchOptions) {
    this.#options = options;
    this.#watchFiles();
    this.#checking = this.#check();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    for (const watcher of this.#watchers) watcher.close();
  }

  #checkIn(delayMs: number): void {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    this.#timer = setTimeout(() => (this.#checking = this.#checking.then(() => this.#check())), delayMs);
  }

  async #check(): Promise<void> {
    try {
      const job = await this.#options.load();
      const { code, sourceMap, files } = await compileJob(job.code, job.spec.job);
      if (this.#isClosed) return;
      if (String(files) !== String(this.#imported)) {
        this.#imported = files;
        this.#watchFiles();
        // A file may have changed between being read and being watched.
        this.#checkIn(RETRY_MS);
      }
      const version = createHash('sha256')
        .update(JSON.stringify([job, code, sourceMap]))
        .digest('hex');
      if (version !== this.#version) await this.#options.onVersion(job, version);
      this.#version = version;
      this.#complaint = undefined;
    } catch (error) {
      const complaint = describeFailure(failureOf(error));
      if (complaint !== this.#complaint) this.#options.onBroken(complaint);
      this.#complaint = complaint;
      this.#checkIn(RETRY_MS);
    }
  }

  /** Watches folders, because a file that is saved by renaming another over it would be lost from sight. */
  #watchFiles(): void {
    const paths = [...this.#options.files, ...this.#imported].map((file) => resolve(file));
    const before = this.#watchers;
    this.#watchers = [...new Set(paths.map(dirname))].flatMap((folder) => {
      const names = paths.filter((path) => dirname(path) === folder).map((path) => basename(path));
      const onChange = (_: string, name: string | null) => (!name || names.includes(name)) && this.#checkIn(SETTLE_MS);
      try {
        return watch(folder, onChange).on('error', () => this.#checkIn(SETTLE_MS));
      } catch (error) {
        // Loading the job reports a missing folder in better words.
        if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
        throw error;
      }
    });
    for (const watcher of before) watcher.close();
  }
}
