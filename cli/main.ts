#!/usr/bin/env node
// The `millrace` command. Each subcommand loads its own code, so that none pays for another's imports.
import { Command, InvalidArgumentError, Option } from 'commander';
import { MAX_KEY_GROUPS } from '../operator/schema/names.ts';
import { toMillis } from '../runtime/base/duration.ts';
import { describeFailure, JobError } from '../runtime/base/errors.ts';
import type { RunOptions } from './run/command.ts';

const MAX_LOCAL_WORKERS = 256;

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

function interval(text: string): number {
  const millis = toMillis(text, '--checkpoint-interval');
  if (millis > 0) return millis;
  throw new InvalidArgumentError('Give a duration above zero, such as 500ms or 10s.');
}

function addParam(pair: string, params: Record<string, string> = {}): Record<string, string> {
  const split = pair.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('Write it as name=value.');
  return { ...params, [pair.slice(0, split)]: pair.slice(split + 1) };
}

const program = new Command('millrace').description('Stateful stream processing for TypeScript and SQL.');

program
  .command('run')
  .description('Run a job on this machine. It resumes from its newest snapshot.')
  .argument('<file>', 'a StreamJob manifest, a job module or a SQL script')
  .option('--parallelism <n>', 'subtasks of each operator', wholeNumber(1, MAX_KEY_GROUPS))
  .option('--workers <n>', 'worker processes (default: one, which holds every slot)', wholeNumber(1, MAX_LOCAL_WORKERS))
  .option('--param <name=value>', 'a value for env.params; may be repeated', addParam)
  .option('--storage <url>', 'a folder, file:// or s3:// URL for snapshots (default: .millrace)')
  .option('--checkpoint-interval <duration>', 'the time between checkpoints, such as 1s', interval)
  .addOption(new Option('--state-backend <backend>', 'where keyed state lives').choices(['memory', 'disk']))
  .option('--restore-from <url>', 'start from this savepoint or checkpoint, once')
  .option('--allow-non-restored-state', 'drop state that no operator owns')
  .option('--fresh', 'start without state')
  .option('--port <n>', 'for the dashboard and API (default: 8081, or a free one)', wholeNumber(0, 65_535))
  .action(async (file: string, options: RunOptions) => {
    const { run } = await import('./run/command.ts');
    process.exitCode = await run(file, options);
  });

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof JobError)) throw error;
  process.stderr.write(`${describeFailure({ ...error, message: error.message, stack: [] })}\n`);
  process.exitCode = 1;
}
