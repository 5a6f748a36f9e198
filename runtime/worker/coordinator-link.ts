import type { Log } from '../operators/context.ts';
import { toBytes, type ToCoordinator, type ToWorker } from '../process/control-messages.ts';
import { HEARTBEAT_TIMEOUT_MS, Watchdog } from '../process/heartbeat.ts';
import { connect, type Credentials, type Link, WRONG_TOKEN } from '../process/rpc.ts';

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 500;
/** A Service without a ready pod may drop a connection rather than refuse it. */
const CONNECT_MS = 2000;

export interface CoordinatorEvents {
  hello(): ToCoordinator;
  message(message: ToWorker): void;
  /** Whatever ran must stop: the job may already run elsewhere. */
  lost(): void;
  refused(): void;
}

/** A worker's connection to its coordinator. It tries again for as long as the process lives. */
export class CoordinatorLink {
  isConnected = false;
  private readonly credentials: Credentials;
  private readonly events: CoordinatorEvents;
  private readonly log: Log;
  private current: { link: Link; watchdog: Watchdog } | undefined;
  private retry: NodeJS.Timeout | undefined;
  private failures = 0;

  constructor(credentials: Credentials, events: CoordinatorEvents, log: Log) {
    this.credentials = credentials;
    this.events = events;
    this.log = log;
  }

  connectTo(address: string): void {
    this.disconnect();
    const retry = (reason: string): void => {
      if (reason === WRONG_TOKEN) this.events.refused();
      const level = ++this.failures % 60 === 10 ? 'warn' : 'debug';
      this.log[level](`No connection to the coordinator at ${address}: ${reason}.`);
      this.disconnect();
      this.retry = setTimeout(
        () => this.connectTo(address),
        Math.min(FIRST_RETRY_MS * this.failures, LONGEST_RETRY_MS),
      );
    };
    const watch = (timeoutMs: number): Watchdog =>
      new Watchdog(
        timeoutMs,
        () => retry('it does not answer'),
        () => this.isConnected && this.send({ kind: 'heartbeat' }),
      );
    const link = connect('Control', address, this.credentials, {
      closed: retry,
      message: (bytes) => {
        if (!this.isConnected) {
          current.watchdog.stop();
          current.watchdog = watch(HEARTBEAT_TIMEOUT_MS);
        }
        this.isConnected = true;
        this.failures = 0;
        current.watchdog.heard();
        this.events.message(JSON.parse(bytes.toString()));
      },
    });
    const current = (this.current = { link, watchdog: watch(Math.min(CONNECT_MS * (1 + this.failures / 4), 30_000)) });
    this.send(this.events.hello());
  }

  send(message: ToCoordinator): void {
    this.current?.link.send(toBytes(message));
  }

  private disconnect(): void {
    clearTimeout(this.retry);
    this.current?.watchdog.stop();
    this.current?.link.close();
    this.current = undefined;
    if (this.isConnected) this.events.lost();
    this.isConnected = false;
  }
}
