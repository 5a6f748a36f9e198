import { join } from 'node:path';
import express, { type ErrorRequestHandler, type Express } from 'express';
import { JobError, messageOf } from '../../base/errors.ts';
import { packageRoot } from '../../base/paths.ts';
import { renderMetrics } from '../../process/metric-series.ts';
import type { RunControl } from '../control.ts';
import { checkToken, isLoopback, refuseForeignSites } from './access.ts';
import { apiRoutes } from './api.ts';
import type { HttpOptions } from './index.ts';
import { jobFamilies } from './job-series.ts';

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};

const STATUS_OF: Record<string, number> = {
  BadRequest: 400,
  Unauthorized: 401,
  ForeignSite: 403,
  NotFound: 404,
  UnknownKey: 404,
  UnknownOperator: 404,
  UnknownState: 404,
  NotRunning: 503,
};
/** For whatever else the coordinator refuses. */
const CONFLICT = 409;

const answerError: ErrorRequestHandler = (error, _request, response, _next) => {
  if (error instanceof JobError) {
    const { code, message, fix } = error;
    if (code === 'Unauthorized') response.set('www-authenticate', 'Bearer');
    response.status(STATUS_OF[code] ?? CONFLICT).json({ code, message, fix });
  } else {
    // Express gives a status to what it refuses itself, such as a body that is not JSON.
    const status: number = error?.status ?? 500;
    response.status(status).json({ code: status < 500 ? 'BadRequest' : 'InternalError', message: messageOf(error) });
  }
};

export function createApp(control: RunControl, { listen, token, subtaskSeries }: HttpOptions): Express {
  const app = express().disable('x-powered-by').disable('etag');
  app.use((_request, response, next) => {
    response.set(HEADERS);
    next();
  });
  if (isLoopback(listen.host)) app.use(refuseForeignSites);

  app.get('/healthz', (_request, response) => response.type('text').send('ok\n'));
  app.get('/readyz', (_request, response) => {
    const { phase } = control.report();
    response.status(phase === 'running' ? 200 : 503);
    response.type('text').send(`${phase}\n`);
  });
  app.get('/metrics', async (_request, response) => {
    const { contentType, text } = await renderMetrics(jobFamilies(control, subtaskSeries()));
    response.type(contentType).send(text);
  });
  app.use('/api/v1', checkToken(token), apiRoutes(control));
  app.use(express.static(join(packageRoot, 'dist/dashboard'), { cacheControl: false }));

  app.use((request) => {
    throw new JobError(`There is no route ${request.method} ${request.path}.`, {
      code: 'NotFound',
      fix: 'The routes are listed at /openapi.json.',
    });
  });
  return app.use(answerError);
}
