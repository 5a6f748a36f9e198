import { defineJob, type Environment, type Job } from '../api/index.ts';
import { invalid } from './errors.ts';
import { Tables } from './tables.ts';

export type { AggregateFunction, ScalarFunction, TableFunction } from './functions/user.ts';
export type { Change, Table } from './query-table.ts';
export type { Schema, TableDefinition } from './schema.ts';
export type { Tables };

/** A new, empty catalog whose statements add to the job. */
export function tables(env: Environment): Tables {
  return new Tables(env);
}

/** The job that a script describes. `fileName` is for its errors. */
export function sqlJob(text: string, options: { fileName?: string } = {}): Job {
  return defineJob((env) => {
    if (tables(env).runScript({ text, fileName: options.fileName }) > 0) return;
    throw invalid(
      `${options.fileName ?? 'The script'} has nothing to run.`,
      undefined,
      'Add an INSERT INTO, or a SELECT to print.',
    );
  });
}
