import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { settledWithin } from '../base/async.ts';
import { type Failure, failureOf } from '../base/errors.ts';
import { workerLost } from '../execution/types.ts';
import type { Log } from '../operators/context.ts';
import type { ToCoordinator, ToWorker } from '../process/control-messages.ts';
import type { Credentials } from '../process/rpc.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import { Peers } from './peers.ts';
import { SlotThread } from './slot-thread.ts';

type Message<Kind> = Extract<ToWorker, { kind: Kind }>;

/** A thread that is inside a native call cannot be stopped. */
const TERMINATE_MS = 10_000;

export interface SupervisorOptions {
  credentials: Credentials;
  dataAddress: string;
  send(message: ToCoordinator): void;
  log: Log;
  /** Threads that were started ahead of the job. */
  spares: SlotThread[];
}

/** The threads of a worker, through one attempt after another. */
export class Supervisor {
  private readonly options: SupervisorOptions;
  private threads = new Map<number, SlotThread>();
  private ending: Promise<unknown> = Promise.resolve();
  private name = '';
  private epoch = -1;
  private peers: Peers | undefined;

  constructor(options: SupervisorOptions) {
    this.options = options;
  }

  handle(message: ToWorker): void {
    if (message.kind === 'load') this.load(message);
    else if (message.kind === 'deploy') this.deploy(message);
    else if (message.kind === 'cancel') void this.cancel();
    else if (message.kind === 'command') for (const thread of this.threads.values()) thread.send(message);
  }

  private load({ round, job, slots }: Message<'load'>): void {
    const { send, spares } = this.options;
    const ended = this.cancel();
    const threads = new Map(slots.map((slot) => [slot, spares.pop() ?? new SlotThread(slots.length)]));
    for (const spare of spares.splice(0)) void spare.end();
    this.threads = threads;
    this.name = job.name;
    const report = (failure?: Failure): void =>
      void (this.threads === threads && send({ kind: 'loaded', round, failure }));
    const loads = [...threads].map(([slot, thread]) =>
      thread.load(job, slot, {
        event: (event) => send({ kind: 'event', epoch: this.epoch, slot, event }),
        packet: (toSlot, packet) => this.peers?.send(toSlot, packet),
        died: report,
      }),
    );
    Promise.all([ended, ...loads]).then(
      () => report(),
      (error) => report(failureOf(error)),
    );
  }

  private deploy({ deployment, addresses }: Message<'deploy'>): void {
    const { credentials, dataAddress, send } = this.options;
    const { epoch } = deployment.job;
    const slots = [...this.threads.keys()];
    this.epoch = epoch;
    this.peers = new Peers(epoch, addresses, dataAddress, credentials, (message) =>
      send({ kind: 'event', epoch, slot: slots[0], event: { kind: 'failed', failure: workerLost(message) } }),
    );
    const ports = new Map(slots.map((slot) => [slot, new Map<number, MessagePort>()]));
    for (const a of slots) {
      for (const b of slots.filter((other) => other > a)) {
        const { port1, port2 } = new MessageChannel();
        ports.get(a)!.set(b, port1);
        ports.get(b)!.set(a, port2);
      }
    }
    for (const [slot, thread] of this.threads) thread.deploy({ kind: 'deploy', deployment, ports: ports.get(slot)! });
  }

  /** A packet of another attempt is dropped. */
  deliver(epoch: number, slot: number, packet: Uint8Array<ArrayBuffer>): void {
    if (epoch === this.epoch) this.threads.get(slot)?.send({ kind: 'packet', packet }, [packet.buffer]);
  }

  /** Resolves when every thread so far has ended. */
  cancel(): Promise<unknown> {
    const ends = [...this.threads.values()].map((thread) => thread.end());
    this.threads = new Map();
    this.epoch = -1;
    this.peers?.close();
    this.peers = undefined;
    let ended = false;
    this.ending = Promise.all([this.ending, ...ends]).then(() => (ended = true));
    return settledWithin(this.ending, TERMINATE_MS).then(() => {
      if (ended) return;
      this.options.log.error('A thread of the job cannot be stopped, so this worker ends.');
      process.kill(process.pid, 'SIGKILL');
    });
  }

  metrics(): { streamjob: string; subtasks: SubtaskMetrics[] } | undefined {
    if (this.epoch < 0) return undefined;
    return { streamjob: this.name, subtasks: [...this.threads.values()].flatMap((thread) => thread.metrics) };
  }
}
