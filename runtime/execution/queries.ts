import { JobError } from '../base/errors.ts';
import { encodeValue } from '../codec/encoder.ts';
import { hashKey } from '../codec/key.ts';
import type { JobRun } from './job-run.ts';

/** The value as JSON text, or undefined if the key has none. It is live, so a restore may take it back. */
export async function queryState(run: JobRun, name: string, key: unknown): Promise<string | undefined> {
  hashKey(key);
  const encoded = encodeValue(key).toString('base64');
  const answers = await run.runningAttempt().inquire((request) => ({ kind: 'query', request, name, key: encoded }));
  if (answers.some((texts) => texts !== undefined)) return answers.flatMap((texts) => texts ?? [])[0];
  throw new JobError(`The job has no queryable state named "${name}".`, {
    code: 'UnknownState',
    fix: 'Use asQueryableState(name), or register the state with { queryable: true }.',
  });
}

export async function sampleRecords(run: JobRun, operatorId: string): Promise<{ subtask: number; record: string }[]> {
  const answers = await run.runningAttempt().inquire((request) => ({ kind: 'sample', request, operatorId }));
  return answers.flatMap((texts = [], subtask) => texts.map((record) => ({ subtask, record })));
}
