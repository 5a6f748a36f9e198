// The coordinator's program. Its driver describes the run in the environment: see run-config.ts.
import { describeFailure, failureOf } from '../base/errors.ts';
import { saveCompileCache, useCompileCache } from '../process/compile-cache.ts';
import { compileJob } from '../process/compile-job.ts';
import { exitWhenTold } from '../process/lifetime.ts';
import { createLog } from '../process/log.ts';
import type { CoordinatorToParent, RunCommand } from '../process/report.ts';
import { ENV, type RunConfig } from '../process/run-config.ts';
import { Coordinator } from './coordinator.ts';
import { serveHttp } from './http/index.ts';

const REPORT_EVERY_MS = 1000;

const config: RunConfig = JSON.parse(process.env[ENV.config] ?? 'null');
const token = process.env[ENV.token];
if (!config || !token) throw new Error(`The coordinator needs ${ENV.config} and ${ENV.token}. Use millrace run.`);

useCompileCache();
const log = createLog(process.send ? {} : { streamjob: config.name });
const coordinator = new Coordinator(config, log);
const tellParent = (message: CoordinatorToParent): void => void (process.connected && process.send!(message, () => {}));

function reportToParent(): void {
  const report = (): void => tellParent({ kind: 'report', report: coordinator.report() });
  coordinator.onChange(report);
  setInterval(report, REPORT_EVERY_MS);
  process.on('message', (command: RunCommand) => {
    try {
      coordinator.command(command);
    } catch (error) {
      log.warn(failureOf(error).message);
    }
  });
}

function logPhases(): void {
  let logged = '';
  coordinator.onChange(() => {
    const { phase, failure, restoredFrom } = coordinator.report();
    if (phase === logged) return;
    logged = phase;
    if (failure && (phase === 'failed' || phase === 'fenced'))
      log.error(describeFailure(failure), { code: failure.code });
    else log.info(`The job is ${phase}.`, phase === 'running' ? { restoredFrom: restoredFrom?.url } : {});
    // It has nothing left to report that its successor does not.
    if (phase === 'fenced') setTimeout(() => process.exit(1), REPORT_EVERY_MS);
  });
}

async function listenForWorkers(): Promise<void> {
  // Loaded while the job compiles.
  const { addressOf, listen } = await import('../process/rpc.ts');
  const { host, rpcPort } = config.listen;
  const credentials = { token: token!, runId: config.runId };
  const port = await listen('Control', { host, port: rpcPort }, credentials, (link) =>
    coordinator.workers.accept(link),
  );
  tellParent({ kind: 'listening', rpcAddress: addressOf(host, port) });
}

async function serve(): Promise<void> {
  const { url } = await serveHttp(coordinator, {
    listen: config.listen,
    token: token!,
    subtaskSeries: () => !coordinator.workers.servesMetrics,
  });
  tellParent({ kind: 'serving', httpUrl: url });
}

exitWhenTold(
  () => coordinator.haltAtCheckpoint(),
  async () => {},
);
coordinator.onChange(saveCompileCache);
if (process.send) reportToParent();
else logPhases();
// The job's module runs here too, only to build the graph. What it leaves running fails in the workers, where it counts.
process.on('unhandledRejection', (error) => log.debug(failureOf(error).message));

const compiling = compileJob(config.code, { runtimePackages: config.runtimePackages });
await coordinator.runJob(Promise.all([compiling, listenForWorkers(), serve()]).then(([compiled]) => compiled));
