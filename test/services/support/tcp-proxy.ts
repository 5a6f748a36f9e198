import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { HOST } from './rig.ts';

type Match = string | RegExp | ((request: Buffer) => boolean);
export type TcpProxy = Awaited<ReturnType<typeof tcpProxy>>;

function matches(match: Match, bytes: Buffer): boolean {
  if (typeof match === 'function') return match(bytes);
  return typeof match === 'string' ? bytes.includes(match) : match.test(bytes.toString('latin1'));
}

/** Forwards a free loopback port to `port`, and injects faults. With `tls` it also ends TLS. */
export async function tcpProxy(port: number, { host = HOST, tls }: { host?: string; tls?: TlsOptions } = {}) {
  const sockets = new Set<Socket>();
  const traps: { match: Match; forward: boolean; sprung: () => void }[] = [];
  let holding = false;
  let refusing = false;

  function accept(client: Socket) {
    if (refusing) return void client.destroy();
    const server = connect(port, host);
    let dropReply: (() => void) | undefined;
    for (const [socket, other] of [
      [client, server],
      [server, client],
    ]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => other.destroy());
      socket.on('close', () => {
        sockets.delete(socket);
        other.destroySoon();
      });
    }
    client.on('data', (bytes: Buffer) => {
      const index = traps.findIndex(({ match }) => matches(match, bytes));
      const [trap] = index < 0 ? [] : traps.splice(index, 1);
      if (trap && !trap.forward) {
        client.destroy();
        return trap.sprung();
      }
      dropReply ??= trap?.sprung;
      server.write(bytes);
    });
    server.on('data', (bytes) => {
      if (!dropReply) return void client.write(bytes);
      client.destroy();
      dropReply();
    });
    if (holding) for (const socket of [client, server]) socket.pause();
  }

  const listener = (tls ? createTlsServer(tls, accept) : createServer(accept)).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const trap = (match: Match, forward: boolean) =>
    new Promise<void>((sprung) => traps.push({ match, forward, sprung }));
  const cut = () => sockets.forEach((socket) => socket.destroy());

  return {
    port: (listener.address() as AddressInfo).port,
    connections: () => sockets.size / 2,
    /** Closes every open connection. */
    cut,
    /** Closes every connection, new ones too, until `release`. */
    refuse() {
      refusing = true;
      cut();
    },
    /** Keeps connections open but forwards nothing, until `release`. */
    hold() {
      holding = true;
      sockets.forEach((socket) => socket.pause());
    },
    release() {
      holding = refusing = false;
      sockets.forEach((socket) => socket.resume());
    },
    /** Closes the connection in place of forwarding the next matching request. Resolves when it has. */
    dropRequest: (match: Match) => trap(match, false),
    /** Forwards the next matching request, and closes the connection in place of its reply. Resolves when it has. */
    dropReply: (match: Match) => trap(match, true),
    async close() {
      cut();
      await new Promise((closed) => listener.close(closed));
    },
  };
}
