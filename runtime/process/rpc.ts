// Both gRPC services are one two-way stream of raw buffers, so neither needs a schema or its compiler.
import { createHash, timingSafeEqual } from 'node:crypto';
import grpc from '@grpc/grpc-js';
import { JobError, messageOf } from '../base/errors.ts';

export type Service = 'Control' | 'Data';

export interface Link {
  send(bytes: Buffer): void;
  /** No event follows. */
  close(): void;
}

export interface LinkEvents {
  message(bytes: Buffer): void;
  /** Once, when the other side or the network ends it. */
  closed(reason: string): void;
}

export interface Credentials {
  token: string;
  /** Pods of an old and a new run can meet at one address. */
  runId: string;
}

export const WRONG_TOKEN = "the job's token is missing or wrong";

const OPTIONS = {
  'grpc.max_receive_message_length': -1,
  'grpc.max_send_message_length': -1,
  // Credits bound what is queued, and one record may be large.
  'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
  'grpc-node.flow_control_window': 8 << 20,
  'grpc.enable_channelz': 0,
};
const CLIENT_OPTIONS = {
  ...OPTIONS,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.service_config_disable_resolution': 1,
  // A shared pool would carry a failed connection's back-off over to the next try.
  'grpc.use_local_subchannel_pool': 1,
};

const raw = (bytes: Buffer): Buffer => bytes;
const pathOf = (service: Service): string => `/millrace.v1.${service}/Connect`;
const digest = (text: unknown): Buffer => createHash('sha256').update(String(text)).digest();

export const addressOf = (host: string, port: number): string => `${host.includes(':') ? `[${host}]` : host}:${port}`;

type Stream = grpc.ClientDuplexStream<Buffer, Buffer> | grpc.ServerDuplexStream<Buffer, Buffer>;

function linkOf(stream: Stream, release: () => void, eventsFor: (link: Link) => LinkEvents): Link {
  let open = true;
  const link: Link = {
    send: (bytes) => void (open && stream.write(bytes)),
    close() {
      if (open) release();
      open = false;
    },
  };
  const events = eventsFor(link);
  const end = (error?: grpc.ServiceError): void => {
    if (!open) return;
    link.close();
    events.closed(error?.details ?? 'the connection was closed');
  };
  stream.on('data', (bytes: Buffer) => open && events.message(bytes));
  stream.on('error', end);
  // An error comes just after the end of the stream, and says more.
  stream.on('end', () => setImmediate(end));
  stream.on('cancelled', () => end());
  return link;
}

/** Gives the port. A call without the token is refused before anything is read from it. */
export function listen(
  service: Service,
  address: { host: string; port: number },
  { token, runId }: Credentials,
  accept: (link: Link) => LinkEvents,
): Promise<number> {
  const server = new grpc.Server(OPTIONS);
  const handle = (stream: grpc.ServerDuplexStream<Buffer, Buffer>): void => {
    const refuse = (code: grpc.status, details: string): void => void stream.emit('error', { code, details });
    const given = (name: string): unknown => stream.metadata.get(name)[0];
    if (!timingSafeEqual(digest(given('authorization')), digest(`Bearer ${token}`))) {
      return refuse(grpc.status.UNAUTHENTICATED, WRONG_TOKEN);
    }
    if (given('millrace-run') !== encodeURIComponent(runId))
      return refuse(grpc.status.FAILED_PRECONDITION, 'it serves another run');
    linkOf(stream, () => stream.end(), accept);
  };
  server.register(pathOf(service), handle, raw, raw, 'bidi');
  const where = addressOf(address.host, address.port);
  return new Promise((resolve, reject) =>
    server.bindAsync(where, grpc.ServerCredentials.createInsecure(), (error, port) => {
      if (!error) return resolve(port);
      reject(
        new JobError(`Cannot listen on ${where}: ${messageOf(error)}`, { code: 'PortInUse', fix: 'Free the port.' }),
      );
    }),
  );
}

/** One try. If it fails, `closed` says why. */
export function connect(service: Service, address: string, { token, runId }: Credentials, events: LinkEvents): Link {
  const client = new grpc.Client(address, grpc.credentials.createInsecure(), CLIENT_OPTIONS);
  const metadata = new grpc.Metadata();
  metadata.set('authorization', `Bearer ${token}`);
  metadata.set('millrace-run', encodeURIComponent(runId));
  const stream = client.makeBidiStreamRequest(pathOf(service), raw, raw, metadata);
  const release = (): void => {
    stream.cancel();
    client.close();
  };
  return linkOf(stream, release, () => events);
}
