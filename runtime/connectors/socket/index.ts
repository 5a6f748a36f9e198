export type { SocketOptions } from './endpoint.ts';
export { socketSink } from './socket-sink.ts';
export { socketSource, type SocketSourceOptions } from './socket-source.ts';
