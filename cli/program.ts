// The commands and their flags. Each command loads its own code, so that none pays for another's imports.
import { Command, InvalidArgumentError, Option } from 'commander';
import { MAX_KEY_GROUPS } from '../operator/schema/names.ts';
import { toMillis } from '../runtime/base/duration.ts';
import type { InspectOptions } from './inspect.ts';
import { ownPackage } from './own-package.ts';
import type { PlanOptions } from './plan/command.ts';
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

const examples = (...lines: string[]): string => ['\nExamples:', ...lines].join('\n  ');

export const program: Command = new Command('millrace')
  .description('Stateful stream processing for TypeScript and SQL.')
  .version(ownPackage.version, '-v, --version', 'show the version')
  .helpOption('-h, --help', 'show this help')
  .helpCommand('help [command]', 'show the help of a command')
  .showHelpAfterError('Add --help to see the usage.')
  .addHelpText('after', examples('millrace init orders', 'millrace run orders/streamjob.yaml --watch'));

/** A command that loads a job. */
function jobCommand(name: string): Command {
  return program
    .command(name)
    .argument('<file>', 'a StreamJob manifest, a job module or a SQL script')
    .option('--parallelism <n>', 'subtasks of each operator', wholeNumber(1, MAX_KEY_GROUPS))
    .option('--param <name=value>', 'a value for env.params; may be repeated', addParam)
    .option('--params-file <file>', 'params as YAML, JSON or name=value lines');
}

jobCommand('run')
  .summary('run a job on this machine')
  .description('Run a job on this machine. Ctrl-C stops it with a savepoint, and the next run resumes from there.')
  .option('--workers <n>', 'worker processes (default: one, which holds every slot)', wholeNumber(1, MAX_LOCAL_WORKERS))
  .option('--storage <url>', 'a folder, file:// or s3:// URL for snapshots (default: .millrace)')
  .option('--checkpoint-interval <duration>', 'the time between checkpoints, such as 1s', interval)
  .addOption(new Option('--state-backend <backend>', 'where keyed state lives').choices(['memory', 'disk']))
  .option('--restore-from <url>', 'start from this savepoint or checkpoint, once')
  .option('--allow-non-restored-state', 'drop state that no operator owns')
  .option('--fresh', 'start without state')
  .option('--watch', 'reload when the code or the manifest changes, and keep the state')
  .option('--port <n>', 'for the dashboard and API (default: 8081, or a free one)', wholeNumber(0, 65_535))
  .option('--no-progress', 'show no progress line on a terminal')
  .addHelpText(
    'after',
    examples(
      'millrace run job.ts --watch',
      'millrace run streamjob.yaml --parallelism 4 --workers 2 --param topic=bids',
      'MILLRACE_PARAM_TOPIC=bids millrace run job.sql --fresh',
    ),
  )
  .action(async (file: string, options: RunOptions) => {
    const { run } = await import('./run/command.ts');
    process.exitCode = await run(file, options);
  });

jobCommand('plan')
  .summary("show a job's dataflow graph")
  .description("Show a job's dataflow graph without running it. Operators of one task are chained.")
  .addOption(new Option('--format <format>', 'how to write it').choices(['text', 'mermaid', 'json']).default('text'))
  .addHelpText('after', examples('millrace plan job.ts', 'millrace plan streamjob.yaml --format mermaid'))
  .action(async (file: string, options: PlanOptions) => {
    const { plan } = await import('./plan/command.ts');
    // The job's module may have left a timer or a connection open.
    process.stdout.write(`${await plan(file, options)}\n`, () => process.exit());
  });

program
  .command('inspect')
  .summary('show what a checkpoint or savepoint holds')
  .description('Show what a snapshot holds, and check that it is whole. It needs no job and writes nothing.')
  .argument('<url>', "a savepoint, a checkpoint or a job's folder, as a path, file:// or s3:// URL")
  .option('--keys', 'write each key with its state, as a line of JSON')
  .option('--operator <id>', 'only the operator with this id or name')
  .option('--json', 'write the summary as JSON')
  .addHelpText(
    'after',
    examples('millrace inspect .millrace/default/orders', 'millrace inspect s3://bucket/prefix/default/orders --keys'),
  )
  .action(async (url: string, options: InspectOptions) => {
    const { inspect } = await import('./inspect.ts');
    await inspect(url, options);
  });

program
  .command('init')
  .summary('make a new job')
  .description('Make a new job, with its manifest, test and Dockerfile. No file is overwritten.')
  .argument('<folder>', 'where to put it; the job is named after it')
  .action(async (folder: string) => {
    const { init } = await import('./init/command.ts');
    console.log(init(folder));
  });
