import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { JobError, messageOf } from '../base/errors.ts';

export interface Address {
  host: string;
  port: number;
  /** Takes a free port if `port` is busy. */
  mayMove?: boolean;
}

/** Binds at once, and calls `load` at the first request: a process that nobody asks never pays for a web framework. */
export async function listenLazily(address: Address, load: () => Promise<RequestListener>): Promise<Server> {
  const { host, port, mayMove } = address;
  let loading: Promise<RequestListener> | undefined;
  const server = createServer((request, response) => {
    (loading ??= load()).then(
      (handle) => handle(request, response),
      (error) => response.writeHead(500, { 'content-type': 'text/plain' }).end(messageOf(error)),
    );
  });
  try {
    await once(server.listen(port, host), 'listening');
    return server;
  } catch (error) {
    const isBusy = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (isBusy && mayMove) return listenLazily({ host, port: 0 }, load);
    throw new JobError(`Cannot listen on ${host}:${port}: ${isBusy ? 'the port is in use' : messageOf(error)}.`, {
      code: 'PortUnavailable',
      fix: 'Choose another port, or stop what holds this one.',
      cause: error,
    });
  }
}
