import type { AddressInfo } from 'node:net';
import { listenLazily } from '../../process/lazy-server.ts';
import type { RunConfig } from '../../process/run-config.ts';
import type { RunControl } from '../control.ts';

export interface HttpOptions {
  listen: RunConfig['listen'];
  token: string;
  /** False where workers serve their own series, so that nothing is scraped twice. */
  subtaskSeries(): boolean;
}

/** Serves the API, the metrics and the dashboard. openapi.yaml describes the routes. */
export async function serveHttp(
  control: RunControl,
  options: HttpOptions,
): Promise<{ url: string; close(): Promise<void> }> {
  const { host, httpPort, httpPortMayMove } = options.listen;
  const server = await listenLazily({ host, port: httpPort, mayMove: httpPortMayMove }, async () =>
    (await import('./app.ts')).createApp(control, options),
  );
  const { port } = server.address() as AddressInfo;
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
