import { randomUUID } from 'node:crypto';
import { JobError } from '../base/errors.ts';
import type { Sink, SinkContext, SinkWriter } from '../operators/connector.ts';

export interface CollectSink<T> extends Sink<T, string> {
  /** What has been committed, so nothing that a restore would take back. */
  readonly records: T[];
}

export const VALIDATED = 'Validated';

function committing<T>(name: string, afterCommit: (records: T[], ctx: SinkContext) => void): CollectSink<T> {
  const records: T[] = [];
  const prepared = new Map<string, T[]>();
  const open = (ctx: SinkContext): SinkWriter<T, string> => {
    let written: T[] = [];
    return {
      write: (batch) => batch.forEach((record) => written.push(record)),
      prepare() {
        if (written.length === 0) return undefined;
        const transaction = randomUUID();
        prepared.set(transaction, written);
        written = [];
        return transaction;
      },
      commit(transaction) {
        for (const record of prepared.get(transaction) ?? []) records.push(record);
        prepared.delete(transaction);
        afterCommit(records, ctx);
      },
    };
  };
  return { name, open, records };
}

/** An exactly-once sink into memory, for `runJob`. */
export function collectSink<T>(): CollectSink<T> {
  return committing('collect', () => {});
}

/** Ends the job, as a success, once `isMet` holds for what has been committed. If `isMet` throws, the job fails. */
export function validatingSink<T>(isMet: (records: readonly T[]) => boolean): CollectSink<T> {
  return committing('validate', (records, ctx) => {
    if (isMet(records)) ctx.fail(new JobError('The check of the validating sink is met.', { code: VALIDATED }));
  });
}
