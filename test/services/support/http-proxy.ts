import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { HOST } from './rig.ts';

export interface ProxiedRequest {
  method: string;
  url: string;
  headers: Record<string, string | string[] | undefined>;
  body: Buffer;
}

/** `hang` never forwards; the `-reply` faults let the request take effect first. Undefined forwards as usual. */
export type Fault =
  | 'hang'
  | 'hang-reply'
  | 'drop-reply'
  | 'half-reply'
  | { status: number; body?: string; headers?: Record<string, string> }
  | undefined;

export type HttpProxy = Awaited<ReturnType<typeof httpProxy>>;

/** Forwards HTTP to `port`. Set `fault` to choose what happens to each request; it may wait, or change the request. */
export async function httpProxy(port: number, host = HOST) {
  const server = createServer(async (incoming, reply) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const seen = { method: incoming.method!, url: incoming.url!, headers: incoming.headers, body };
    proxy.requests.push(`${seen.method} ${seen.url}`);
    const fault = await proxy.fault(seen);
    if (fault === 'hang') return;
    if (typeof fault === 'object') return void reply.writeHead(fault.status, fault.headers).end(fault.body);
    const forwarded = request({ host, port, method: seen.method, path: seen.url, headers: seen.headers, agent: false });
    forwarded.on('error', () => reply.destroy()).end(seen.body);
    forwarded.on('response', async (answer) => {
      const bytes = await buffer(answer).catch(() => undefined);
      if (fault === 'hang-reply') return;
      if (!bytes || fault === 'drop-reply') return void reply.destroy();
      reply.writeHead(answer.statusCode!, answer.headers);
      if (fault === 'half-reply') reply.write(bytes.subarray(0, bytes.length / 2));
      else reply.end(bytes);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port: ownPort } = server.address() as AddressInfo;

  const proxy = {
    port: ownPort,
    url: `http://127.0.0.1:${ownPort}`,
    requests: [] as string[],
    fault: (_request: ProxiedRequest): Fault | Promise<Fault> => undefined,
    /** Applies `fault` to the next `times` requests whose "METHOD url" matches. */
    inject(match: RegExp, fault: Fault, times = 1) {
      proxy.fault = ({ method, url }) => (match.test(`${method} ${url}`) && times-- > 0 ? fault : undefined);
    },
    async close() {
      server.closeAllConnections();
      await new Promise((closed) => server.close(closed));
    },
  };
  return proxy;
}
