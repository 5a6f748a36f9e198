import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { JobError, messageOf } from '../base/errors.ts';
import type { CallOptions, ObjectStore, ReadOptions, StoredObject, Upload } from './object-store.ts';
import { denied, misconfigured, missing, unavailable } from './store-errors.ts';

const CHUNK_BYTES = 1 << 20;
/** A network volume can hang. The call cannot be cancelled, but its caller can be set free. */
const DEADLINE_MS = 300_000;
const UNFINISHED = /(^|\/)\.([^/]+)\.[0-9a-f]{12}\.upload$/;

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';
const isAbsent = (error: unknown): boolean => ['ENOENT', 'ENOTDIR', 'EISDIR'].includes(codeOf(error));
const succeeds = (call: Promise<void>): Promise<boolean> =>
  call.then(
    () => true,
    () => false,
  );

function ignoreAbsent(error: unknown): undefined {
  if (!isAbsent(error)) throw error;
}

async function sync(path: string): Promise<void> {
  const handle = await fs.open(path, 'r');
  await handle.sync().finally(() => handle.close());
}

async function syncFolder(folder: string): Promise<void> {
  // Windows and some network volumes cannot sync a folder, and another process may have emptied and removed it.
  await sync(folder).catch((error) => {
    if (!['EINVAL', 'EPERM', 'EISDIR', 'ENOTSUP', 'ENOENT'].includes(codeOf(error))) throw error;
  });
}

async function readAt(handle: fs.FileHandle, offset: number, length: number): Promise<Uint8Array> {
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await handle.read(bytes, filled, Math.min(length - filled, 1 << 30), offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

/** `writeFile` would go in pieces of 512 KB, each of which waits for a turn of a busy thread. */
async function append(handle: fs.FileHandle, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) {
    at += (await handle.write(bytes, at, Math.min(bytes.length - at, 1 << 30))).bytesWritten;
  }
}

/** An object is written under a hidden name, synced, and then given its own, so a reader never sees half of one. */
export class FileStore implements ObjectStore {
  readonly url: string;
  readonly #root: string;

  constructor(url: string) {
    try {
      this.#root = resolve(fileURLToPath(url.replace(/[#?]|%(?![0-9a-f]{2})/gi, encodeURIComponent)));
    } catch (error) {
      throw misconfigured(`${url} names no folder.`, 'Give a whole path after file://, such as file:///data.', error);
    }
    this.url = url.replace(/(?<!^file:\/?)\/+$/, '');
  }

  get(key: string, { offset = 0, length = Infinity, signal }: ReadOptions = {}): Promise<Uint8Array | undefined> {
    return this.#call('read', key, signal, async () => {
      let handle: fs.FileHandle | undefined;
      try {
        handle = await fs.open(this.#path(key));
        const stats = await handle.stat();
        if (stats.isFile()) return await readAt(handle, offset, Math.max(0, Math.min(length, stats.size - offset)));
      } catch (error) {
        return ignoreAbsent(error);
      } finally {
        await handle?.close();
      }
    });
  }

  async *read(key: string, { offset = 0, length = Infinity, signal }: ReadOptions = {}): AsyncIterable<Uint8Array> {
    const handle = await this.#call('read', key, signal, () => fs.open(this.#path(key)).catch(ignoreAbsent));
    if (!handle) throw missing(`${this.url}/${key}`);
    try {
      const stats = await this.#call('read', key, signal, () => handle.stat());
      if (!stats.isFile()) throw missing(`${this.url}/${key}`);
      const end = Math.min(stats.size, offset + length);
      while (offset < end) {
        const size = Math.min(CHUNK_BYTES, end - offset);
        const chunk = await this.#call('read', key, signal, () => readAt(handle, offset, size));
        if (chunk.length === 0) return;
        offset += chunk.length;
        yield chunk;
      }
    } finally {
      await handle.close();
    }
  }

  put(key: string, bytes: Uint8Array, { signal }: CallOptions = {}): Promise<void> {
    return this.#call('write', key, signal, () => this.#place(key, (file) => this.#fill(file, bytes), fs.rename));
  }

  async create(key: string, bytes: Uint8Array, { signal }: CallOptions = {}): Promise<boolean> {
    for (;;) {
      const created = await this.#call('write', key, signal, async () => {
        let linked = true;
        const link = (from: string, to: string) =>
          fs.link(from, to).catch((error) => {
            if (codeOf(error) !== 'EEXIST') throw error;
            linked = false;
          });
        await this.#place(key, (file) => this.#fill(file, bytes), link);
        if (linked) return true;
        const held = await fs.readFile(this.#path(key)).catch((error) => {
          if (codeOf(error) !== 'ENOENT') throw error;
        });
        return held?.equals(bytes);
      });
      if (created !== undefined) return created;
    }
  }

  upload(key: string, { signal }: CallOptions = {}): Upload {
    const hidden = this.#hiddenPath(key);
    let opening: Promise<fs.FileHandle> | undefined;
    const opened = () => (opening ??= this.#inFolder(hidden, () => fs.open(hidden, 'wx')));
    return {
      write: (bytes) => this.#call('write', key, signal, async () => append(await opened(), bytes)),
      finish: () =>
        this.#call('write', key, signal, async () => {
          const handle = await opened();
          await handle.sync().finally(() => handle.close());
          await fs.rename(hidden, this.#path(key));
          await syncFolder(dirname(hidden));
        }),
      async abort() {
        await opening?.then((handle) => handle.close()).catch(() => {});
        await fs.unlink(hidden).catch(() => {});
      },
    };
  }

  copy(from: string, to: string, { signal, link }: CallOptions & { link?: boolean } = {}): Promise<void> {
    return this.#call('write', to, signal, async () => {
      const source = this.#path(from);
      const fill = async (file: string) => {
        if (!(await fs.stat(source).catch(ignoreAbsent))?.isFile()) throw missing(`${this.url}/${from}`);
        if (link && (await succeeds(fs.link(source, file)))) return;
        await fs.copyFile(source, file, constants.COPYFILE_FICLONE);
        await sync(file);
      };
      await this.#place(to, fill, fs.rename);
    });
  }

  list(prefix: string, { signal }: CallOptions = {}): Promise<StoredObject[]> {
    return this.#call('list', prefix, signal, async () => {
      const found = await this.#walk(prefix);
      return found
        .filter(({ key }) => key.startsWith(prefix) && !UNFINISHED.test(key))
        .sort((a, b) => (a.key < b.key ? -1 : 1));
    });
  }

  async delete(keys: readonly string[], { signal }: CallOptions = {}): Promise<void> {
    const folders = new Set<string>();
    for (const key of keys) {
      await this.#call('delete', key, signal, () => fs.unlink(this.#path(key)).catch(ignoreAbsent));
      folders.add(dirname(this.#path(key)));
    }
    for (let folder of folders) {
      while (folder.length > this.#root.length && (await succeeds(fs.rmdir(folder)))) folder = dirname(folder);
    }
  }

  async discardUploads(prefix: string, isStale: (key: string) => boolean): Promise<void> {
    const found = await this.#call('list', prefix, undefined, () => this.#walk(prefix));
    const stale = found.filter(({ key }) => {
      const target = key.replace(UNFINISHED, '$1$2');
      return target !== key && target.startsWith(prefix) && isStale(target);
    });
    await this.delete(stale.map(({ key }) => key));
  }

  async probe(): Promise<void> {
    const key = `.probe-${randomBytes(6).toString('hex')}`;
    await this.create(key, new Uint8Array(1));
    await this.delete([key]);
  }

  close(): void {}

  #path(key: string): string {
    if (key.split(/[/\\]/).includes('..')) {
      throw misconfigured(`The key "${key}" leaves ${this.url}.`, 'Use a name without "..".');
    }
    return join(this.#root, key);
  }

  #hiddenPath(key: string): string {
    return this.#path(key.replace(/[^/]*$/, (name) => `.${name}.${randomBytes(6).toString('hex')}.upload`));
  }

  async #fill(file: string, bytes: Uint8Array): Promise<void> {
    const handle = await fs.open(file, 'wx');
    try {
      await append(handle, bytes);
      await handle.sync();
    } finally {
      await handle.close();
    }
  }

  async #place(
    key: string,
    fill: (file: string) => Promise<void>,
    publish: (from: string, to: string) => Promise<void>,
  ): Promise<void> {
    const hidden = this.#hiddenPath(key);
    try {
      await this.#inFolder(hidden, () => fill(hidden));
      await publish(hidden, this.#path(key));
    } finally {
      await fs.unlink(hidden).catch(() => {});
    }
    await syncFolder(dirname(hidden));
  }

  /** Tries more than once, because `delete` in another process may remove the new folder while it is empty. */
  async #inFolder<T>(file: string, make: () => Promise<T>): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      try {
        const first = attempt > 0 ? await fs.mkdir(dirname(file), { recursive: true }) : undefined;
        for (let made = dirname(file); first && made.length >= first.length; made = dirname(made)) {
          await syncFolder(dirname(made));
        }
        return await make();
      } catch (error) {
        // A recursive mkdir says ENOTDIR if a parent goes between its finding that and looking at it.
        if (!['ENOENT', 'ENOTDIR'].includes(codeOf(error)) || attempt === 8) throw error;
      }
    }
  }

  async #walk(prefix: string): Promise<StoredObject[]> {
    const found: StoredObject[] = [];
    const visit = async (folder: string, ancestors: readonly string[]): Promise<void> => {
      const names = (await fs.readdir(this.#path(folder)).catch(ignoreAbsent)) ?? [];
      const wanted = names.filter((name) => name.startsWith('.') || (folder + name).startsWith(prefix));
      const stats = await Promise.all(
        wanted.map((name) => fs.stat(join(this.#root, folder, name)).catch(ignoreAbsent)),
      );
      for (const [index, entry] of stats.entries()) {
        const key = folder + wanted[index];
        const inode = `${entry?.dev}:${entry?.ino}`;
        if (entry?.isFile()) found.push({ key, size: entry.size, modifiedAt: entry.mtimeMs });
        else if (entry?.isDirectory() && key.startsWith(prefix) && !ancestors.includes(inode)) {
          await visit(`${key}/`, [...ancestors, inode]);
        }
      }
    };
    await visit(prefix.slice(0, prefix.lastIndexOf('/') + 1), []);
    return found;
  }

  async #call<T>(verb: string, key: string, signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    signal?.throwIfAborted();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error('the volume does not answer')), DEADLINE_MS);
    });
    try {
      return await Promise.race([work(), deadline]);
    } catch (error) {
      if (error instanceof JobError) throw error;
      const message = `Cannot ${verb} ${this.url}/${key}: ${messageOf(error)}.`;
      const code = codeOf(error);
      if (['EACCES', 'EPERM', 'EROFS'].includes(code)) {
        throw denied(message, 'Give this user access to the folder, on a volume that has hard links.', error);
      }
      if (['ENOTDIR', 'EISDIR', 'EEXIST', 'ENAMETOOLONG', 'ELOOP', 'ENOTSUP'].includes(code)) {
        throw misconfigured(message, 'Name a folder, on a volume that has hard links.', error);
      }
      throw unavailable(message, 'Check that the volume is mounted and has free space.', error);
    } finally {
      clearTimeout(timer);
    }
  }
}
