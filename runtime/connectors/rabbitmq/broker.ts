import type { ChannelModel, ConfirmChannel } from 'amqplib';
import type { SubtaskContext } from '../../api/index.ts';
import { Link } from '../common/link.ts';
import { invalidOption, type Tls, tlsOptions } from '../common/options.ts';
import {
  type FaultKind,
  loadClient,
  Service,
  type ServiceOptions,
  splitSecrets,
  withDeadline,
} from '../common/service.ts';

export interface RabbitmqConnection extends ServiceOptions {
  /** `amqp://user:password@host/vhost?heartbeat=30`, or `amqps://` for TLS. */
  url: string;
  tls?: Tls;
  /** Declares your own queues, exchanges and bindings on amqplib's channel. It runs on every new connection. */
  setUp?(channel: ConfirmChannel): PromiseLike<unknown>;
}

export const CONNECTION_OPTIONS = 'url! tls setUp timeout retryFor';

export interface Session {
  channel: ConfirmChannel;
  connection: ChannelModel;
  /** Why the channel closed, once it has. */
  failure?: Error;
}

const CLOSE_MS = 2000;

function classify(error: unknown): FaultKind {
  const { message } = error as Error;
  if (/ACCESS.REFUSED|NOT.ALLOWED|ConnectionOpenOk/.test(message)) return 'denied';
  // A queue whose node is down is "not found" too.
  if (/home node|stopped by supervisor|timeout/.test(message)) return 'passing';
  return error instanceof TypeError || /NOT.FOUND|PRECONDITION.FAILED/.test(message) ? 'refused' : 'passing';
}

export function checkUrl(url: string): void {
  if (/^amqps?:\/\//.test(url) && URL.canParse(url)) return;
  throw invalidOption(
    `"${splitSecrets(url).address}" is no RabbitMQ URL.`,
    'Write amqp://user:password@host, or amqps:// for TLS.',
  );
}

/** A connection with one channel. `prepare` readies each new one. */
export class Broker<Prepared> {
  readonly service: Service;
  readonly link: Link<Session & Prepared>;
  #closing: Promise<unknown> = Promise.resolve();

  constructor(ctx: SubtaskContext, options: RabbitmqConnection, prepare: (session: Session) => Promise<Prepared>) {
    const { address, secrets } = splitSecrets(options.url);
    this.service = new Service(ctx, options, {
      name: `RabbitMQ at ${address}`,
      secrets,
      classify,
      reset: () => this.link.drop(),
    });
    this.link = new Link<Session & Prepared>(
      async (): Promise<Session & Prepared> => {
        const { connect } = await loadClient('amqplib', () => import('amqplib'));
        const url = options.tls ? options.url.replace(/^amqp:/, 'amqps:') : options.url;
        const connection = await connect(url, {
          ...tlsOptions(options.tls),
          timeout: this.service.timeoutMs,
          noDelay: true,
        });
        const session = { connection } as Session;
        const note = (error?: Error) => void (session.failure ??= error ?? new Error('the connection closed'));
        connection.on('error', note).on('close', note);
        try {
          session.channel = (await connection.createConfirmChannel())
            .on('error', note)
            .on('close', () => queueMicrotask(note));
          await options.setUp?.(session.channel);
          return Object.assign(session, await prepare(session));
        } catch (error) {
          await disconnect(session);
          throw error;
        }
      },
      (session) => (this.#closing = disconnect(session)),
    );
  }

  async close(): Promise<void> {
    this.link.drop();
    await new Promise(setImmediate);
    await this.#closing;
  }
}

/** Closing the channel first lets the broker take the acknowledgements that are still on their way. */
async function disconnect({ channel, connection }: Session): Promise<void> {
  for (const part of [channel, connection]) await withDeadline(CLOSE_MS, (async () => part.close())()).catch(() => {});
  // A broker that is blocked or cut off never answers a close. With an error, the client also stops its timers.
  (connection.connection as { stream?: { destroy(error: Error): void } }).stream?.destroy(new Error('closed'));
}
