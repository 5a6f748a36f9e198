import { JobError } from '../base/errors.ts';
import { copyValue } from '../codec/copy.ts';
import type { Source } from '../operators/connector.ts';

export interface FailingSource<T> extends Source<T, number> {
  readonly hasFailed: boolean;
}

/**
 * Gives `records` in order from one split. Once a checkpoint holds the first `failAfter` of them (half by default), it
 * gives a few more and fails, once, so that the job has something to take back.
 */
export function failingSource<T>(records: readonly T[], options: { failAfter?: number } = {}): FailingSource<T> {
  const failAfter = Math.min(options.failAfter ?? records.length >> 1, records.length);
  let checkpointed = false;
  let hasFailed = false;
  const batch = (from: number, to: number) => ({ records: copyValue(records.slice(from, to)), position: to });
  return {
    name: 'failing',
    get hasFailed() {
      return hasFailed;
    },
    splits: () => ['records'],
    *read(_, from = 0) {
      if (hasFailed) return yield batch(from, records.length);
      const at = Math.max(from, failAfter);
      yield batch(from, at);
      while (!checkpointed) yield batch(at, at);
      const lost = Math.ceil((at + records.length) / 2);
      yield batch(at, lost);
      // The pause lets those records reach the sinks.
      yield batch(lost, lost);
      hasFailed = true;
      throw new JobError('The failing source has failed, as it should.', { code: 'PlannedFailure', retryable: true });
    },
    committed(_, position) {
      checkpointed ||= position >= failAfter;
    },
  };
}
