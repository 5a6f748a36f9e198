// Leader election on a Lease. A candidate times the holder's silence by its own clock, so clocks need not agree.
import { setTimeout as sleep } from 'node:timers/promises';
import { hasStatus, type KubeApi } from './api.ts';
import { pathOf } from './resources.ts';

const LEASE_SECONDS = 15;
/** Shorter than the lease, so that a leader has given up before another takes over. */
const GIVE_UP_MS = 10_000;
const RENEW_MS = 2000;
const ASK_MS = 1000;
const REQUEST_MS = 4000;

interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

export interface ElectionOptions {
  namespace: string;
  name: string;
  identity: string;
  onError(error: unknown): void;
}

const microTime = (): string => new Date().toISOString().replace('Z', '000Z');

export class Election {
  readonly #api: KubeApi;
  readonly #options: ElectionOptions;
  #lease: Lease | undefined;
  #changedAt = 0;
  #renewedAt = -Infinity;

  constructor(api: KubeApi, options: ElectionOptions) {
    this.#api = api;
    this.#options = options;
  }

  /** Also false after a pause of this process that outlasted the lease. */
  get isLeading(): boolean {
    return performance.now() - this.#renewedAt < GIVE_UP_MS;
  }

  /** Resolves on becoming the leader, or once `signal` aborts. */
  async win(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#claim();
      if (this.isLeading) return;
      await sleep(ASK_MS, undefined, { signal }).catch(() => {});
    }
  }

  /** Resolves on ceasing to be the leader, or once `signal` aborts. */
  async hold(signal: AbortSignal): Promise<void> {
    while (this.isLeading && !signal.aborted) {
      await sleep(RENEW_MS, undefined, { signal }).then(
        () => this.#claim(),
        () => {},
      );
    }
  }

  /** Lets the next leader start without waiting for the lease to run out. */
  async resign(): Promise<void> {
    if (!this.isLeading || !this.#lease) return;
    this.#renewedAt = -Infinity;
    const { metadata, spec } = this.#lease;
    await this.#write({ metadata, spec: { ...spec, holderIdentity: '' } }).catch(this.#options.onError);
  }

  async #claim(): Promise<void> {
    const { namespace, name, identity, onError } = this.#options;
    const startedAt = performance.now();
    try {
      const signal = AbortSignal.timeout(REQUEST_MS);
      const lease = await this.#api.find<Lease>('GET', pathOf('leases', namespace, name), { signal });
      if (lease?.metadata.resourceVersion !== this.#lease?.metadata.resourceVersion)
        this.#changedAt = performance.now();
      this.#lease = lease;
      const { holderIdentity: holder, leaseDurationSeconds = 0, leaseTransitions = 0, acquireTime } = lease?.spec ?? {};
      const isOurs = holder === identity;
      if (holder && !isOurs) {
        this.#renewedAt = -Infinity;
        if (performance.now() - this.#changedAt < leaseDurationSeconds * 1000) return;
      }
      this.#lease = await this.#write({
        metadata: lease?.metadata ?? { name },
        spec: {
          holderIdentity: identity,
          leaseDurationSeconds: LEASE_SECONDS,
          acquireTime: isOurs ? acquireTime : microTime(),
          renewTime: microTime(),
          leaseTransitions: leaseTransitions + (lease && !isOurs ? 1 : 0),
        },
      });
      this.#renewedAt = startedAt;
    } catch (error) {
      if (!hasStatus(error, 409)) onError(error);
    }
  }

  #write(lease: Lease): Promise<Lease> {
    const { namespace, name } = this.#options;
    const exists = lease.metadata.resourceVersion !== undefined;
    return this.#api.request(exists ? 'PUT' : 'POST', pathOf('leases', namespace, exists ? name : undefined), {
      body: { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', ...lease },
      signal: AbortSignal.timeout(REQUEST_MS),
    });
  }
}
