// `millrace run`: starts the local driver, and stops it on a signal.
import { JobError } from '../../runtime/base/errors.ts';
import { ENV } from '../../runtime/process/run-config.ts';
import { gatherParams, type ParamOptions } from '../params.ts';
import { LocalDriver } from './driver.ts';
import { type LocalJob, loadLocalJob, type Overrides } from './local-job.ts';
import { Narrator } from './narrator.ts';

export interface RunOptions extends Omit<Overrides, 'params'>, ParamOptions {
  workers?: number;
  fresh?: boolean;
  port?: number;
  watch?: boolean;
  progress: boolean;
}

const INTERRUPTED = 130;
/** npm passes on a Ctrl-C that its child has already had from the terminal. */
const SAME_SIGNAL_MS = 500;

/** Gives the exit code. */
export async function run(file: string, options: RunOptions): Promise<number> {
  const load = async () => loadLocalJob(file, { ...options, params: await gatherParams(options) });
  const first = await load();
  const narrator = new Narrator(options);
  const driver = new LocalDriver({
    workers: options.workers,
    fresh: options.fresh,
    port: options.port,
    stayUp: options.watch,
    onReport: (report) => narrator.report(report),
    onNotice: (notice) => {
      narrator.notice(notice);
      if (options.watch && notice.reason === 'OutputClosed') driver.stop();
    },
    onDebug: process.env[ENV.logLevel] === 'debug' ? (message) => narrator.say(message) : undefined,
    takeOutput: narrator.takeOutput,
  });
  const start = async (job: LocalJob, version?: string) => {
    narrator.serving(await driver.start(job, version), driver.token);
    stopOnSignal(driver, narrator);
  };

  if (!options.watch) {
    await start(first);
    return narrator.end(await driver.done);
  }

  const { JobWatcher } = await import('./watch.ts');
  return new Promise((resolve, reject) => {
    let started: LocalJob | undefined;
    const watcher = new JobWatcher({
      files: [file, options.paramsFile ?? []].flat(),
      load: async () => forQuickReloads(await load(), started),
      onVersion(job, version) {
        if (started) return driver.apply(job, version);
        started = job;
        return start(job, version)
          .then(() => void driver.done.then((outcome) => end(() => resolve(narrator.end(outcome)))))
          .catch((error) => end(() => reject(error)));
      },
      onBroken: (message) => narrator.refusedEdit(message),
    });
    const end = (settle: () => void) => {
      watcher.close();
      settle();
    };
  });
}

function forQuickReloads(job: LocalJob, started?: LocalJob): LocalJob {
  if (started && (job.name !== started.name || job.namespace !== started.namespace)) {
    throw new JobError(`The job is now ${job.namespace}/${job.name}, which has state of its own.`, {
      code: 'JobRenamed',
      fix: 'Put its name and namespace back, or stop this run and start another.',
    });
  }
  // A savepoint would copy all of the state at every edit.
  const mode = job.spec.upgrade?.mode === 'stateless' ? 'stateless' : 'last-checkpoint';
  return { ...job, spec: { ...job.spec, upgrade: { ...job.spec.upgrade, mode } } };
}

function stopOnSignal(driver: LocalDriver, narrator: Narrator): void {
  let firstAt: number | undefined;
  const onSignal = (): void => {
    if (firstAt === undefined) {
      firstAt = Date.now();
      narrator.say('Stopping with a savepoint. Press Ctrl-C again to stop at once.');
      driver.stop();
    } else if (Date.now() - firstAt > SAME_SIGNAL_MS) process.exit(INTERRUPTED);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
}
