// The operator, or with the argument `sweep` the clean-up that runs in a pod of a job.
import { writeFile } from 'node:fs/promises';
import { JobError, messageOf } from '../runtime/base/errors.ts';
import { createLog } from '../runtime/process/log.ts';

/** Kubernetes copies this file to the pod's status. */
const TERMINATION_LOG = '/dev/termination-log';

const log = createLog();

async function sweep(): Promise<number> {
  const [{ SWEEP_VARIABLE, sweepStore }, { openStore }] = await Promise.all([
    import('./sweep.ts'),
    import('../runtime/storage/index.ts'),
  ]);
  const order = JSON.parse(process.env[SWEEP_VARIABLE]!);
  log.info('Swept', { folder: order.folder, deleted: await sweepStore(openStore(order.storage), order) });
  return 0;
}

async function operate(): Promise<number> {
  const stop = new AbortController();
  process.on('SIGTERM', () => stop.abort()).on('SIGINT', () => stop.abort());
  return (await import('./kubernetes/operator.ts')).operate(log, stop.signal);
}

try {
  process.exit(await (process.argv[2] === 'sweep' ? sweep() : operate()));
} catch (error) {
  const message = error instanceof JobError ? `${error.message} ${error.fix ?? ''}` : messageOf(error);
  log.error(message);
  await writeFile(TERMINATION_LOG, message, { flag: 'r+' }).catch(() => {});
  process.exit(1);
}
