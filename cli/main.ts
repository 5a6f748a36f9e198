#!/usr/bin/env node
import { describeFailure, FailureError, failureOf, JobError } from '../runtime/base/errors.ts';
import { useCompileCache } from '../runtime/process/compile-cache.ts';
import { printable } from '../runtime/process/terminal.ts';
import { program } from './program.ts';

useCompileCache();

// A reader such as `head` may leave at any time, and that is no fault.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit(0);
});
process.stderr.on('error', () => {});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof JobError || error instanceof FailureError)) throw error;
  process.stderr.write(`${printable(describeFailure(failureOf(error)))}\n`, () => process.exit(1));
}
