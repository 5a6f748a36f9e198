import express, { type Request, type Response, Router } from 'express';
import { JobError } from '../../base/errors.ts';
import type { RunCommand } from '../../process/report.ts';
import type { RunControl } from '../control.ts';
import { hasToken, needToken, openCheckpoint, openReport } from './access.ts';

const LONGEST_WAIT_MS = 20_000;
const SAVEPOINT_NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$/;

export function apiRoutes(control: RunControl): Router {
  const reportFor = (response: Response) => (hasToken(response) ? control.report() : openReport(control.report()));
  const accept = (response: Response, command: RunCommand) => {
    control.command(command);
    response.status(202).json(control.report());
  };
  // Any content type, so that `curl -d` needs no header.
  const change = [needToken, express.json({ limit: '16kb', type: () => true })];
  const routes = Router();

  routes.get('/job', async (request, response) => {
    if (request.query.after === String(control.report().version)) await nextChange(control, response);
    response.json(reportFor(response));
  });

  routes.get('/checkpoints', (_request, response) => {
    const { recent, ...totals } = control.checkpoints();
    response.json({ ...totals, recent: hasToken(response) ? recent : recent.map(openCheckpoint) });
  });

  routes.post('/start', change, (request: Request, response: Response) => {
    fieldsOf(request, []);
    accept(response, { kind: 'start' });
  });

  routes.post('/stop', change, (request: Request, response: Response) => {
    const { savepoint, drain } = fieldsOf(request, ['savepoint', 'drain']);
    if (drain !== undefined && typeof drain !== 'boolean') throw badRequest('"drain" must be true or false.');
    accept(response, { kind: 'stop', savepoint: savepoint === undefined ? undefined : checkName(savepoint), drain });
  });

  routes.post('/savepoints', change, (request: Request, response: Response) => {
    const { name: given = `manual-${new Date().toISOString().replace(/[-:]/g, '')}` } = fieldsOf(request, ['name']);
    const name = checkName(given);
    accept(response.location(`savepoints/${name}`), { kind: 'savepoint', name });
  });

  routes.get('/savepoints/:name', ({ params: { name } }, response) => {
    const savepoint = reportFor(response).savepoints.find((each) => each.name === name);
    if (!savepoint) throw new JobError(`This run has taken no savepoint "${name}".`, { code: 'NotFound' });
    response.json(savepoint);
  });

  routes.get('/state/:name/:key', needToken, async (request: Request<{ name: string; key: string }>, response) => {
    const { name, key } = request.params;
    for (const reading of readingsOf(key)) {
      const value = await control.queryState(name, reading);
      if (value !== undefined) return void response.type('json').send(value);
    }
    throw new JobError(`The state "${name}" has no value for the key ${key}.`, { code: 'UnknownKey' });
  });

  routes.get('/operators/:id/sample', needToken, async (request: Request<{ id: string }>, response) => {
    const { id } = request.params;
    if (!control.report().operators.some((operator) => operator.id === id)) {
      throw new JobError(`No operator has the id "${id}".`, { code: 'UnknownOperator', fix: 'See /api/v1/job.' });
    }
    response.json({ records: await control.sample(id) });
  });

  return routes;
}

function nextChange(control: RunControl, response: Response): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      stopListening();
      response.off('close', done);
      resolve();
    };
    const timer = setTimeout(done, LONGEST_WAIT_MS);
    const stopListening = control.onChange(done);
    response.on('close', done);
  });
}

/** A path carries only text, so a key is tried as JSON, then as that text, then as a bigint or a date. */
function readingsOf(text: string): unknown[] {
  const readings: unknown[] = [text];
  const isWhole = /^-?\d+$/.test(text);
  if (isWhole) readings.push(BigInt(text));
  if (/^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(text) && !Number.isNaN(Date.parse(text))) readings.push(new Date(text));
  try {
    const value: unknown = JSON.parse(text);
    // Rounding a long id would find another key's value.
    if (!isWhole || Number.isSafeInteger(value)) readings.unshift(value);
  } catch {
    // Plain text.
  }
  return readings;
}

function badRequest(message: string): JobError {
  return new JobError(message, { code: 'BadRequest', fix: 'The routes are described at /openapi.json.' });
}

function fieldsOf({ body = {} }: Request, known: string[]): Record<string, unknown> {
  if (Array.isArray(body)) throw badRequest('The body must be a JSON object.');
  const unknown = Object.keys(body).find((field) => !known.includes(field));
  if (unknown !== undefined) throw badRequest(`This route takes no field "${unknown}".`);
  return body;
}

function checkName(name: unknown): string {
  if (typeof name === 'string' && SAVEPOINT_NAME.test(name)) return name;
  throw badRequest('A savepoint\'s name is up to 255 letters, digits, ".", "_" and "-", with a letter or digit first.');
}
