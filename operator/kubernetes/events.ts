import type { Log } from '../../runtime/operators/context.ts';
import type { Notice } from '../lifecycle/model.ts';
import { API_VERSION } from '../schema/names.ts';
import type { KubeApi } from './api.ts';
import { keyOf, pathOf, type StreamJob } from './resources.ts';

const QUIET_MS = 60_000;
const MAX_MESSAGE_LENGTH = 1000;

/** Writes each notice to the log and as an Event. Nothing waits for an Event: a namespace that is going refuses them. */
export class EventRecorder {
  readonly #api: KubeApi;
  readonly #log: Log;
  readonly #recentWarnings = new Set<string>();

  constructor(api: KubeApi, log: Log) {
    this.#api = api;
    this.#log = log;
  }

  record({ metadata }: StreamJob, { type, reason, message }: Notice): void {
    const { name, namespace, uid } = metadata;
    if (type === 'Warning') {
      const key = [uid, reason, message].join();
      if (this.#recentWarnings.has(key)) return;
      this.#recentWarnings.add(key);
      setTimeout(() => this.#recentWarnings.delete(key), QUIET_MS).unref();
    }
    this.#log[type === 'Warning' ? 'warn' : 'info'](message, { job: keyOf(metadata), reason });
    const time = new Date().toISOString();
    const body = {
      metadata: { generateName: `${name}-`, namespace },
      involvedObject: { apiVersion: API_VERSION, kind: 'StreamJob', name, namespace, uid },
      source: { component: 'millrace-operator' },
      type,
      reason,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
      count: 1,
      firstTimestamp: time,
      lastTimestamp: time,
    };
    this.#api
      .request('POST', pathOf('events', namespace), { body })
      .catch((error) => this.#log.debug('An Event was not recorded', { job: keyOf(metadata), error }));
  }
}
