import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { SubtaskContext } from '../../api/index.ts';
import { Link } from '../common/link.ts';
import { checkOptions, invalidOption, type Tls, tlsOptions } from '../common/options.ts';
import { Service, type ServiceOptions } from '../common/service.ts';
import type { Format } from '../formats/format.ts';

export interface SocketOptions<T> extends ServiceOptions {
  /** Default: localhost. */
  host?: string;
  port: number;
  /** Default: `lines()`. */
  format?: Format<T>;
  /** Ends each record. Default: a line break. */
  delimiter?: string;
  tls?: Tls;
}

export function checkSocketOptions<T>(what: string, options: SocketOptions<T>, more: string): void {
  checkOptions(what, options, `host port! format delimiter tls timeout retryFor${more}`);
  const { port, delimiter } = options;
  if (!Number.isInteger(port) || port < 1 || port > 65_535)
    throw invalidOption(`The port ${port} is not from 1 to 65535.`);
  if (delimiter === '') throw invalidOption('The delimiter must not be empty.');
}

export function openEndpoint<T>(ctx: SubtaskContext, options: SocketOptions<T>) {
  const { host = 'localhost', port } = options;
  const tls = tlsOptions(options.tls);
  const name = `${host}:${port}`;
  const link: Link<Socket> = new Link(
    async () => {
      const socket = tls
        ? connectTls({ host, port, servername: isIP(host) ? undefined : host, ...tls })
        : connect(port, host);
      // A peer that vanishes without a word is found by the keep-alive probes.
      socket.setKeepAlive(true, 10_000).on('error', () => {});
      const signal = AbortSignal.any([ctx.signal, AbortSignal.timeout(Math.ceil(service.timeoutMs))]);
      await once(socket, tls ? 'secureConnect' : 'connect', { signal }).catch((error) => {
        socket.destroy();
        throw error;
      });
      return socket;
    },
    (socket) => socket.destroy(),
  );
  const service = new Service(ctx, options, {
    name: `the socket at ${name}`,
    classify: () => 'passing',
    reset: () => link.drop(),
  });
  return { name, link, service };
}
