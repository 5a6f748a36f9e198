// The program of a slot's thread. It loads the job, runs one attempt, and is then replaced.
import { parentPort } from 'node:worker_threads';
import { buildGraph } from '../api/build.ts';
import { failureOf, JobError } from '../base/errors.ts';
import { saveCompileCache } from '../process/compile-cache.ts';
import { loadJob, userFrames } from '../process/load-job.ts';
import { createLog } from '../process/log.ts';
import type { Graph } from '../tasks/graph.ts';
import { Slot } from '../tasks/slot.ts';
import { writeOutputDirectly } from './direct-output.ts';
import type { FromThread, ToThread } from './thread-messages.ts';

/** The metrics also show that the thread is not stuck. */
const METRICS_EVERY_MS = 500;

type Message<Kind> = Extract<ToThread, { kind: Kind }>;

const parent = parentPort!;
const post = (message: FromThread, transfer: ArrayBuffer[] = []): void => parent.postMessage(message, transfer);
let assignment: Message<'load'>;
let graph: Graph;
let slot: Slot | undefined;

const frames = (stack: string): string[] => userFrames(assignment.job.compiled, stack);

function crash(error: unknown): void {
  if (slot) slot.crash(error);
  else post({ kind: 'notLoaded', failure: failureOf(error, frames) });
}

async function load(): Promise<void> {
  const { compiled, params, parallelism, plan } = assignment.job;
  graph = await buildGraph(await loadJob(compiled), { params, parallelism });
  if (JSON.stringify(graph.plan) !== plan) {
    throw new JobError('The job built another graph in a worker than in the coordinator.', {
      code: 'InvalidJob',
      fix: 'Let its operators, names and uids depend on params alone: not on the clock, chance or the host.',
    });
  }
  const operators = graph.nodes.map(({ name, keyed, place }) => ({ name, keyed, place }));
  post({ kind: 'loaded', operators });
}

function deploy({ deployment, ports }: Message<'deploy'>): void {
  const deployed = (slot = new Slot({
    index: assignment.slot,
    graph,
    deployment,
    createLog,
    frames,
    running: assignment.running,
    emit(event) {
      post({ kind: 'event', event });
      if (event.kind === 'committed') saveCompileCache();
    },
    sendPacket(toSlot, packet) {
      const port = ports.get(toSlot);
      if (port) port.postMessage(packet, [packet.buffer]);
      else post({ kind: 'packet', toSlot, packet }, [packet.buffer]);
    },
  }));
  for (const port of ports.values()) port.on('message', (packet: Uint8Array) => deployed.receive(packet));
  setInterval(
    () => post({ kind: 'event', event: { kind: 'metrics', subtasks: deployed.metrics() } }),
    METRICS_EVERY_MS,
  );
  deployed.open();
}

parent.on('message', (message: ToThread) => {
  switch (message.kind) {
    case 'load':
      assignment = message;
      return load().catch(crash);
    case 'deploy':
      return deploy(message);
    case 'command':
      return slot!.handle(message.command);
    case 'packet':
      return slot!.receive(message.packet);
    case 'cancel':
      return Promise.resolve(slot?.cancel()).then(() => post({ kind: 'cancelled' }));
  }
});
process.on('uncaughtException', crash).on('unhandledRejection', crash);
writeOutputDirectly(crash);
