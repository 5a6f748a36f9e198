import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import { listenLazily } from './lazy-server.ts';
import { renderMetrics, subtaskFamilies } from './metric-series.ts';

export interface WorkerMetricsOptions {
  host: string;
  port: number;
  /** Undefined while the worker runs no job. */
  read(): { streamjob: string; subtasks: SubtaskMetrics[] } | undefined;
}

/** Serves /metrics and /healthz for as long as the process lives, without keeping it alive. */
export async function serveWorkerMetrics(options: WorkerMetricsOptions): Promise<void> {
  const server = await listenLazily(options, async () => {
    const { default: express } = await import('express');
    return express()
      .disable('x-powered-by')
      .get('/healthz', (_request, response) => response.type('text').send('ok\n'))
      .get('/metrics', async (_request, response) => {
        const now = options.read();
        const { contentType, text } = await renderMetrics(now ? subtaskFamilies(now.streamjob, now.subtasks) : []);
        response.type(contentType).send(text);
      });
  });
  server.unref();
}
