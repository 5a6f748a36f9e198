import { deferred } from '../base/async.ts';
import { exitWhenTold } from '../process/lifetime.ts';
import { createLog } from '../process/log.ts';
import { addressOf, listen } from '../process/rpc.ts';
import { ENV } from '../process/run-config.ts';
import { CoordinatorLink } from './coordinator-link.ts';
import { acceptPeer } from './peers.ts';
import type { SlotThread } from './slot-thread.ts';
import { Supervisor } from './supervisor.ts';

/** Starts the worker that the environment describes, and gives the way to point it at its coordinator. */
export async function startWorker(spares: SlotThread[]): Promise<(coordinator: string) => void> {
  const { env } = process;
  const {
    [ENV.token]: token,
    [ENV.runId]: runId,
    [ENV.host]: host = '127.0.0.1',
    [ENV.metricsPort]: metricsPort,
  } = env;
  if (!token || !runId) throw new Error(`A worker needs ${ENV.token} and ${ENV.runId}. Use millrace run.`);
  const index = Number(env[ENV.workerIndex] ?? 0);
  const credentials = { token, runId };
  const log = createLog({ worker: index });
  const released = deferred();
  const startedAt = Date.now();

  const port = await listen('Data', { host, port: Number(env[ENV.dataPort] ?? 0) }, credentials, (link) =>
    acceptPeer(link, (epoch, slot, packet) => supervisor.deliver(epoch, slot, packet)),
  );
  const dataAddress = env[ENV.advertisedAddress] ?? addressOf(host, port);
  const supervisor = new Supervisor({
    credentials,
    log,
    spares,
    dataAddress,
    send: (message) => coordinator.send(message),
  });
  const coordinator = new CoordinatorLink(
    credentials,
    {
      hello: () => ({ kind: 'hello', index, startedAt, dataAddress, servesMetrics: metricsPort !== undefined }),
      message: (message) => (message.kind === 'release' ? released.resolve() : supervisor.handle(message)),
      lost() {
        void supervisor.cancel();
        if (leaving) released.resolve();
      },
      refused() {
        log.error('The coordinator has another token. This worker ends, so that its next start reads the token again.');
        process.exit(1);
      },
    },
    log,
  );

  let leaving = false;
  const leave = async (): Promise<void> => {
    leaving = true;
    coordinator.send({ kind: 'leaving' });
    if (coordinator.isConnected && supervisor.metrics()) await released.promise;
  };
  exitWhenTold(leave, () => supervisor.cancel());
  if (metricsPort !== undefined) {
    const { serveWorkerMetrics } = await import('../process/worker-metrics.ts');
    // On every address, so that `kubectl port-forward` reaches it too.
    const everywhere = host.includes(':') ? '::' : '0.0.0.0';
    await serveWorkerMetrics({
      host: host === '127.0.0.1' ? host : everywhere,
      port: Number(metricsPort),
      read: () => supervisor.metrics(),
    });
  }
  return (address) => coordinator.connectTo(address);
}
