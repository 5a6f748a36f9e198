// A copy of all objects of one kind, kept by one watch at a time. The library's informer is not used: it stops for good
// on most errors, and cannot tell a quiet watch from a dead one.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError, hasStatus, type KubeApi } from './api.ts';
import { keyOf, type Kind, type KubeObject, pathOf } from './resources.ts';

/** The server ends each watch after this. One that is still open after the deadline has gone deaf. */
const WATCH_SECONDS = 30;
const DEADLINE_MS = 40_000;
const RELIST_MS = 10 * 60_000;
const FIRST_RETRY_MS = 200;
const LONGEST_RETRY_MS = 5000;
const PAGE_SIZE = 250;
const REMEMBERED_DELETIONS = 1000;

export interface WatchOptions<T> {
  kind: Kind;
  /** Undefined for all of them. */
  namespace: string | undefined;
  labelSelector?: string;
  metadataOnly?: boolean;
  /** The key under which `related` finds an object. */
  indexBy(object: T): string | undefined;
  /** Drops what need not be held in memory. */
  trim?(object: T): void;
  onChange(object: T): void;
  onFault(cause: 'error' | 'deaf' | 'expired', error: unknown): void;
  onSynced?(): void;
}

interface List<T> {
  items: T[];
  metadata: { resourceVersion: string; continue?: string };
}

/** Resource versions are decimal numbers of any length. */
function isNewer({ metadata: { resourceVersion: version } }: KubeObject, than: string): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}

export class WatchCache<T extends KubeObject> {
  isSynced = false;
  readonly #api: KubeApi;
  readonly #options: WatchOptions<T>;
  readonly #objects = new Map<string, T>();
  readonly #index = new Map<string, Set<T>>();
  readonly #deletedUids = new Set<string>();
  #version: string | undefined;

  constructor(api: KubeApi, options: WatchOptions<T>) {
    this.#api = api;
    this.#options = options;
  }

  get(key: string): T | undefined {
    return this.#objects.get(key);
  }

  all(): T[] {
    return [...this.#objects.values()];
  }

  related(key: string): T[] {
    return [...(this.#index.get(key) ?? [])];
  }

  /** Also takes the answer to a write of ours, so that the next pass sees that write however late the watch is. */
  remember(object: T): void {
    const key = keyOf(object.metadata);
    const held = this.#objects.get(key);
    if (this.#deletedUids.has(object.metadata.uid) || (held && !isNewer(object, held.metadata.resourceVersion))) return;
    if (held) this.#drop(held);
    delete object.metadata.managedFields;
    delete object.metadata.annotations;
    const kept = this.#options.metadataOnly ? ({ metadata: object.metadata } as T) : object;
    this.#options.trim?.(kept);
    this.#objects.set(key, kept);
    const indexKey = this.#options.indexBy(kept);
    if (indexKey !== undefined) this.#index.set(indexKey, (this.#index.get(indexKey) ?? new Set<T>()).add(kept));
    this.#options.onChange(kept);
  }

  /** Call it for an object that is known to be gone. No late event can then bring it back. */
  forget(object: KubeObject): void {
    this.#deletedUids.add(object.metadata.uid);
    if (this.#deletedUids.size > REMEMBERED_DELETIONS)
      this.#deletedUids.delete(this.#deletedUids.values().next().value!);
    this.#evict(object);
  }

  /** Resolves once `signal` aborts, and never rejects. */
  async run(signal: AbortSignal): Promise<void> {
    let listedAt = 0;
    for (let failures = 0; !signal.aborted;) {
      let deadline: AbortSignal | undefined;
      try {
        if (this.#version === undefined || Date.now() - listedAt > RELIST_MS) {
          await this.#list();
          listedAt = Date.now();
        }
        const startedAt = Date.now();
        deadline = AbortSignal.timeout(DEADLINE_MS);
        await this.#watch(AbortSignal.any([signal, deadline]));
        failures = Date.now() - startedAt < FIRST_RETRY_MS ? failures + 1 : 0;
      } catch (error) {
        if (signal.aborted) return;
        const cause = deadline?.aborted ? 'deaf' : hasStatus(error, 410) ? 'expired' : 'error';
        if (cause !== 'error') this.#version = undefined;
        this.#options.onFault(cause, error);
        failures += 1;
      }
      const waitMs = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failures - 1)) * (0.75 + Math.random() / 4);
      if (failures > 0) await sleep(waitMs, undefined, { signal }).catch(() => {});
    }
  }

  #evict({ metadata }: KubeObject): void {
    const held = this.#objects.get(keyOf(metadata));
    if (held?.metadata.uid !== metadata.uid) return;
    this.#drop(held);
    this.#options.onChange(held);
  }

  #drop(held: T): void {
    this.#objects.delete(keyOf(held.metadata));
    const indexKey = this.#options.indexBy(held);
    if (indexKey === undefined) return;
    const related = this.#index.get(indexKey)!;
    related.delete(held);
    if (related.size === 0) this.#index.delete(indexKey);
  }

  #path(query: Record<string, string>): string {
    const { kind, namespace, labelSelector } = this.#options;
    return `${pathOf(kind, namespace)}?${new URLSearchParams({ ...query, ...(labelSelector && { labelSelector }) })}`;
  }

  #accept(as: string): string | undefined {
    return this.#options.metadataOnly ? `application/json;as=${as};g=meta.k8s.io;v=v1` : undefined;
  }

  async #list(): Promise<void> {
    const unseen = new Map(this.#objects);
    let page: List<T> | undefined;
    do {
      const path = this.#path({ limit: String(PAGE_SIZE), continue: page?.metadata.continue ?? '' });
      page = await this.#api.request<List<T>>('GET', path, { accept: this.#accept('PartialObjectMetadataList') });
      for (const object of page.items ?? []) {
        unseen.delete(keyOf(object.metadata));
        // One that lost its label was reported as deleted, and may have it back.
        if (!object.metadata.deletionTimestamp) this.#deletedUids.delete(object.metadata.uid);
        this.remember(object);
      }
    } while (page.metadata.continue);
    for (const object of unseen.values()) this.#evict(object);
    this.#version = page.metadata.resourceVersion;
    this.isSynced = true;
    this.#options.onSynced?.();
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const path = this.#path({
      watch: 'true',
      allowWatchBookmarks: 'true',
      resourceVersion: this.#version!,
      timeoutSeconds: String(WATCH_SECONDS),
    });
    const response = await this.#api.open('GET', path, { accept: this.#accept('PartialObjectMetadata'), signal });
    try {
      for await (const line of createInterface({ input: response })) {
        const { type, object } = JSON.parse(line);
        if (type === 'ERROR') throw new ApiError(object.code, object.message);
        this.#version = object.metadata.resourceVersion;
        if (type === 'DELETED') this.forget(object);
        else if (type !== 'BOOKMARK') this.remember(object);
      }
      signal.throwIfAborted();
    } finally {
      response.destroy();
    }
  }
}
