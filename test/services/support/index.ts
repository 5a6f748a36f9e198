export { type HttpProxy, httpProxy } from './http-proxy.ts';
export * from './rig.ts';
export { type TcpProxy, tcpProxy } from './tcp-proxy.ts';
export { testCertificate } from './tls.ts';
