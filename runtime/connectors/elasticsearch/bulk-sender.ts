import { setTimeout as sleep } from 'node:timers/promises';
import { type Awaitable, JobError, type Metrics, type SubtaskContext } from '../../api/index.ts';
import { excerpt } from '../common/bad-records.ts';
import { userStep } from '../common/refusals.ts';
import { stringifyJson } from '../formats/json-text.ts';
import { bulkLines, type ElasticsearchAction } from './actions.ts';
import type { ItemResult, SearchCluster } from './search-cluster.ts';

export interface ElasticsearchFailure {
  action: ElasticsearchAction;
  status: number;
  type: string;
  reason: string;
  /** Sends an action in place of the failed one, before any later one for its id. */
  add(action: ElasticsearchAction): void;
  metrics: Metrics;
}

export type OnFailure =
  | 'fail'
  | 'ignore'
  | 'retry-rejected'
  | { deadLetterIndex: string }
  | ((failure: ElasticsearchFailure) => Awaitable<void>);

export interface Backoff {
  isExponential: boolean;
  delayMs: number;
  retries: number;
}

export interface Item {
  action: ElasticsearchAction;
  lines: string;
  rejections: number;
  /** How many failures in a row led to this action. */
  depth: number;
}

const MAX_DELAY_MS = 10_000;
const MAX_DEPTH = 10;
const LOGGED = 5;

const isRejection = ({ status }: ItemResult): boolean => status === 429 || (status >= 502 && status <= 504);
const identityOf = ({ index, id }: ElasticsearchAction): string | undefined =>
  id == null ? undefined : `${index}\n${id}`;

/** Settles every action of a bulk before the next bulk is sent. */
export class BulkSender {
  readonly #cluster: SearchCluster;
  readonly #ctx: SubtaskContext;
  readonly #backoff: Backoff;
  readonly #onFailure: OnFailure;
  #ignored = 0;

  constructor(cluster: SearchCluster, ctx: SubtaskContext, backoff: Backoff, onFailure: OnFailure) {
    this.#cluster = cluster;
    this.#ctx = ctx;
    this.#backoff = backoff;
    this.#onFailure = onFailure;
  }

  item(action: ElasticsearchAction, depth = 0): Item {
    return { action, lines: bulkLines(action, this.#cluster.mappingType), rejections: 0, depth };
  }

  async send(items: Item[]): Promise<void> {
    const { metrics, signal } = this.#ctx;
    const { isExponential, delayMs, retries } = this.#backoff;
    const patientUntil = this.#onFailure === 'retry-rejected' ? Date.now() + this.#cluster.service.retryForMs : 0;
    while (items.length > 0) {
      const results = await this.#cluster.bulk(items.map(({ lines }) => lines));
      metrics.counter('actions_sent_total').inc(items.length);
      if (!results) return;
      const again: Item[] = [];
      // What follows an unsettled action on its id is sent again after it, whatever its own result was.
      const unsettled = new Set<string | undefined>();
      let rejections = 0;
      for (const [index, item] of items.entries()) {
        const result = results[index];
        const identity = identityOf(item.action);
        let next: Item[] = [];
        if (identity !== undefined && unsettled.has(identity)) next = [item];
        else if (result.error && isRejection(result) && (item.rejections < retries || Date.now() < patientUntil)) {
          rejections = Math.max(rejections, ++item.rejections);
          metrics.counter('retries_total').inc();
          next = [item];
        } else if (result.error) next = await this.#fail(item, result);
        for (const { action } of next) unsettled.add(identityOf(action));
        again.push(...next);
      }
      const waitMs = isExponential
        ? Math.min(delayMs * 2 ** (rejections - 1), Math.max(delayMs, MAX_DELAY_MS))
        : delayMs;
      if (rejections > 0) await sleep(waitMs, undefined, { signal });
      items = again;
    }
  }

  /** Gives the actions that take the failed one's place. */
  async #fail({ action, depth }: Item, result: ItemResult): Promise<Item[]> {
    const { metrics, log } = this.#ctx;
    const onFailure = this.#onFailure;
    const { status, error: { type, reason: stated, caused_by: cause } = { type: '' } } = result;
    const reason = [stated, cause?.reason].filter(Boolean).join(': ');
    // A replay or a lost reply repeats a create.
    if (action.type === 'create' && status === 409 && typeof onFailure !== 'function') {
      metrics.counter('documents_existing_total').inc();
      return [];
    }
    metrics.counter('records_refused_total').inc();
    const subject = action.id == null ? excerpt(action.document, 200) : `the document "${action.id}"`;
    const message = `The index ${action.index} refuses to ${action.type} ${subject}: ${type} (${status}), ${reason}.`;
    if (onFailure === 'ignore') {
      if (this.#ignored++ < LOGGED) log.warn(message);
      return [];
    }
    if (typeof onFailure === 'function' && depth < MAX_DEPTH) {
      const added: Item[] = [];
      await userStep(() =>
        onFailure({
          action,
          status,
          type,
          reason,
          metrics,
          add: (next) => void added.push(this.item(next, depth + 1)),
        }),
      );
      return added;
    }
    if (typeof onFailure === 'object' && depth === 0) {
      // The document is kept as text, since its fields are what the mapping may have refused.
      const { type: operation, index, id, document } = action;
      const letter = {
        operation,
        index,
        id,
        status,
        type,
        reason,
        document: stringifyJson(document),
        failedAt: new Date(),
      };
      return [this.item({ type: 'index', index: onFailure.deadLetterIndex, document: letter }, 1)];
    }
    if (isRejection(result)) {
      throw new JobError(message, {
        code: 'ServiceUnavailable',
        fix: 'Raise backoff.retries, or send smaller bulks.',
        retryable: true,
      });
    }
    const fix =
      depth > 0
        ? 'This action came from onFailure, and failed as well.'
        : "To go on without such records, set the sink's onFailure.";
    throw new JobError(message, { code: 'RecordRefused', fix });
  }
}
