// `millrace run`: starts the local driver, and tells the user on standard error how the job is doing.
import type { Notice } from '../../operator/lifecycle/model.ts';
import type { RunReport } from '../../runtime/process/report.ts';
import { ENV } from '../../runtime/process/run-config.ts';
import { LocalDriver, type Outcome } from './driver.ts';
import { loadLocalJob, type Overrides } from './local-job.ts';

export interface RunOptions extends Omit<Overrides, 'params'> {
  param?: Record<string, string>;
  workers?: number;
  fresh?: boolean;
  port?: number;
}

const INTERRUPTED = 130;
/** npm passes on a Ctrl-C that its child has already had from the terminal. */
const SAME_SIGNAL_MS = 500;

const say = (message: string): void => void process.stderr.write(`${message}\n`);

function tellOutcome(outcome: Outcome): number {
  if (outcome.kind === 'failed') say(outcome.problem.message);
  if (outcome.kind === 'stopped' && outcome.savepointUrl) say(`Stopped with the savepoint ${outcome.savepointUrl}`);
  return outcome.kind === 'failed' ? 1 : 0;
}

function tellNotice({ reason, message }: Notice): void {
  if (['ProcessLost', 'NoSavepoint', 'Autoscaled'].includes(reason)) say(message);
}

function stopOnSignal(driver: LocalDriver): void {
  let firstAt: number | undefined;
  const onSignal = (): void => {
    if (firstAt === undefined) {
      firstAt = Date.now();
      say('Stopping with a savepoint. Press Ctrl-C again to stop at once.');
      driver.stop();
    } else if (Date.now() - firstAt > SAME_SIGNAL_MS) process.exit(INTERRUPTED);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
}

/** Gives the exit code. */
export async function run(file: string, options: RunOptions): Promise<number> {
  const job = await loadLocalJob(file, { ...options, params: options.param });
  let hasStarted = false;
  const onReport = ({ phase, restoredFrom }: RunReport): void => {
    if (hasStarted || (phase !== 'running' && phase !== 'finished')) return;
    hasStarted = true;
    if (restoredFrom) say(`Resumed from ${restoredFrom.url}. Use --fresh to start without state.`);
    if (phase === 'running') say(`Running ${job.name}. Dashboard: ${url}`);
  };
  const driver = new LocalDriver({
    workers: options.workers,
    fresh: options.fresh,
    port: options.port,
    onReport,
    onNotice: tellNotice,
    onDebug: process.env[ENV.logLevel] === 'debug' ? say : undefined,
  });
  stopOnSignal(driver);
  const url = await driver.start(job);
  return tellOutcome(await driver.done);
}
