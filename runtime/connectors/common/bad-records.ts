import { type Counter, JobError, messageOf, type OutputTag, type SubtaskContext } from '../../api/index.ts';
import { invalidOption } from './options.ts';

/** A record that could not be decoded. */
export interface BadRecord {
  /** The file and line, or the topic, partition and offset. */
  place: string;
  reason: string;
  /** Empty for a record past the size limit. */
  bytes: Uint8Array;
}

/** Fail the job (the default), skip and count the record, or send it to the source's side output. */
export type OnError = 'fail' | 'skip' | OutputTag<BadRecord>;

const LOGGED = 5;

export function checkOnError(onError: OnError = 'fail'): OnError {
  if (onError === 'fail' || onError === 'skip' || typeof onError?.name === 'string') return onError;
  throw invalidOption(`onError is "${String(onError)}".`, "Use 'fail', 'skip' or an outputTag().");
}

/** The start of a value, safe to show in a message. */
export function excerpt(value: unknown, length = 80): string {
  let text: string;
  try {
    text = JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? String(part) : part)) ?? String(value);
  } catch {
    text = String(value);
  }
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function badValue(message: string, fix?: string): JobError {
  return new JobError(message, { code: 'BadRecord', fix });
}

/** Applies a source's `onError`, and holds the side output of the batch that is being built. */
export class BadRecords {
  readonly read: Counter;
  readonly #skipped: Counter;
  readonly #onError: OnError;
  readonly #ctx: SubtaskContext;
  #side: { tag: OutputTag<unknown>; value: BadRecord }[] = [];
  #count = 0;

  constructor(ctx: SubtaskContext, onError: OnError = 'fail') {
    this.read = ctx.metrics.counter('records_read_total');
    this.#skipped = ctx.metrics.counter('records_skipped_total');
    this.#onError = onError;
    this.#ctx = ctx;
  }

  report(place: string, error: unknown, bytes: Uint8Array): void {
    // A schema registry that is down says nothing about the record.
    if (error instanceof JobError && /^(Service|Client|InvalidOption)/.test(error.code)) throw error;
    const reason = messageOf(error).replace(/\.$/, '');
    if (this.#onError === 'fail') {
      const fix = error instanceof JobError && error.fix ? error.fix : 'Correct the record.';
      throw badValue(`Cannot read ${place}: ${reason}.`, `${fix} To pass over such records, set the source's onError.`);
    }
    this.#skipped.inc();
    if (this.#onError !== 'skip') {
      this.#side.push({ tag: this.#onError, value: { place, reason, bytes: new Uint8Array(bytes) } });
    } else if (this.#count++ < LOGGED) {
      this.#ctx.log.warn(`Skipped ${place}: ${reason}.`);
    }
  }

  takeSide(): { tag: OutputTag<unknown>; value: BadRecord }[] | undefined {
    return this.#side.length > 0 ? this.#side.splice(0) : undefined;
  }
}
