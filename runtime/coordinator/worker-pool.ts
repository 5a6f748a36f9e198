import { deferred } from '../base/async.ts';
import { type Failure, FailureError } from '../base/errors.ts';
import { type Cluster, workerLost } from '../execution/types.ts';
import type { Log } from '../operators/context.ts';
import { type JobToLoad, toBytes, type ToCoordinator, type ToWorker } from '../process/control-messages.ts';
import { HEARTBEAT_TIMEOUT_MS, Watchdog } from '../process/heartbeat.ts';
import type { Link, LinkEvents } from '../process/rpc.ts';
import type { Deployment, SlotCommand, SlotEvent } from '../tasks/slot-protocol.ts';

type Hello = Extract<ToCoordinator, { kind: 'hello' }>;

interface Member extends Omit<Hello, 'kind'> {
  send(message: ToWorker): void;
  drop(reason: string): void;
  state: 'empty' | 'loading' | 'loaded' | 'deployed';
  round: number;
  failure?: Failure;
}

export interface PoolEvents {
  changed(): void;
  /** Resolves when the worker may go. */
  leaving(): Promise<unknown>;
}

/** The workers of one run, as they come and go. */
export class WorkerPool implements Cluster {
  private readonly members: (Member | undefined)[];
  private readonly events: PoolEvents;
  private readonly log: Log;
  private job: JobToLoad | undefined;
  /** The worker of each slot. */
  private owners: number[] = [];
  private wantsLoaded = true;
  private deployed: { epoch: number; onEvent(slot: number, event: SlotEvent): void } | undefined;
  private change = deferred();

  constructor(size: number, events: PoolEvents, log: Log) {
    this.members = new Array(size).fill(undefined);
    this.events = events;
    this.log = log;
  }

  get readyCount(): number {
    return this.members.filter((member) => member?.state === 'loaded' || member?.state === 'deployed').length;
  }

  get servesMetrics(): boolean {
    return this.members.some((member) => member?.servesMetrics);
  }

  setJob(job: JobToLoad, slots: number): void {
    const used = Math.min(slots, this.members.length);
    this.job = job;
    this.owners = Array.from({ length: slots }, (_, slot) => Math.floor((slot * used) / slots));
    this.changed();
  }

  accept(link: Link): LinkEvents {
    let member: Member | undefined;
    const send = (message: ToWorker): void => link.send(toBytes(message));
    const drop = (reason: string): void => {
      watchdog.stop();
      link.close();
      if (member) this.remove(member, reason);
    };
    const watchdog = new Watchdog(
      HEARTBEAT_TIMEOUT_MS,
      () => drop(`it was silent for ${HEARTBEAT_TIMEOUT_MS / 1000} s`),
      () => send({ kind: 'heartbeat' }),
    );
    return {
      closed: drop,
      message: (bytes) => {
        watchdog.heard();
        const message: ToCoordinator = JSON.parse(bytes.toString());
        if (message.kind === 'hello') this.add((member = { ...message, send, drop, state: 'empty', round: 0 }));
        else if (member) this.hear(member, message);
      },
    };
  }

  private add(member: Member): void {
    const present = this.members[member.index];
    // One that was paused or cut off must not push its replacement out.
    if (!(member.index in this.members) || (present && present.startedAt > member.startedAt)) return member.drop('');
    present?.drop('another has taken its place');
    this.members[member.index] = member;
    member.send({ kind: 'heartbeat' });
    this.log.debug(`Worker ${member.index} has joined.`);
    this.changed();
  }

  private remove(member: Member, reason: string): void {
    if (this.members[member.index] !== member) return;
    this.members[member.index] = undefined;
    const slot = this.owners.indexOf(member.index);
    const failure = workerLost(`Worker ${member.index} was lost: ${reason}.`);
    if (slot >= 0) this.deployed?.onEvent(slot, { kind: 'failed', failure });
    this.changed();
  }

  private hear(member: Member, message: ToCoordinator): void {
    if (message.kind === 'event') {
      if (message.epoch === this.deployed?.epoch) this.deployed.onEvent(message.slot, message.event);
    } else if (message.kind === 'loaded' && message.round === member.round && member.state !== 'empty') {
      member.state = 'loaded';
      member.failure = message.failure;
      this.changed();
    } else if (message.kind === 'leaving') {
      const release = (): void => member.send({ kind: 'release' });
      this.events.leaving().then(release, release);
    }
  }

  private changed(): void {
    for (const member of this.members) {
      if (member?.state !== 'empty' || !this.job || !this.wantsLoaded) continue;
      const slots = [...this.owners.keys()].filter((slot) => this.owners[slot] === member.index);
      member.state = 'loading';
      member.send({ kind: 'load', round: ++member.round, job: this.job, slots });
    }
    this.change.resolve();
    this.events.changed();
  }

  async ready(signal: AbortSignal): Promise<void> {
    this.wantsLoaded = true;
    this.changed();
    const wake = (): void => this.change.resolve();
    signal.addEventListener('abort', wake);
    try {
      for (;;) {
        signal.throwIfAborted();
        const failure = this.members.find((member) => member?.failure)?.failure;
        if (failure) throw new FailureError(failure);
        if (this.readyCount === this.members.length) return;
        await (this.change = deferred()).promise;
      }
    } finally {
      signal.removeEventListener('abort', wake);
    }
  }

  deploy(deployment: Deployment, onEvent: (slot: number, event: SlotEvent) => void): void {
    const missing = this.owners.find((owner) => this.members[owner]?.state !== 'loaded' || this.members[owner].failure);
    if (missing !== undefined)
      throw new FailureError(workerLost(`Worker ${missing} was lost as the job was starting.`));
    this.deployed = { epoch: deployment.job.epoch, onEvent };
    const addresses = this.owners.map((owner) => this.members[owner]!.dataAddress);
    for (const owner of new Set(this.owners)) {
      this.members[owner]!.state = 'deployed';
      this.members[owner]!.send({ kind: 'deploy', deployment, addresses });
    }
  }

  send(command: SlotCommand): void {
    for (const member of this.members) if (member?.state === 'deployed') member.send({ kind: 'command', command });
  }

  /** A worker reports `loaded` again only when its old threads have ended. */
  async cancel(): Promise<void> {
    this.deployed = undefined;
    this.wantsLoaded = false;
    for (const member of this.members) {
      if (member?.state !== 'deployed' && !member?.failure) continue;
      member.state = 'empty';
      member.failure = undefined;
      member.send({ kind: 'cancel' });
    }
  }
}
