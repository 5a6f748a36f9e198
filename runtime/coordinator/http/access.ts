// Who may see and do what. Rates and phases are open, like /metrics. Changes, records and state need the token, and so
// does the text of an error, because it can quote a record.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { RequestHandler, Response } from 'express';
import { type Failure, JobError } from '../../base/errors.ts';
import type { CheckpointReport, RunReport } from '../../process/report.ts';

const WITHHELD = 'The message is shown only with the token.';

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** A page from elsewhere can reach loopback through the user's browser, directly or by a name that it points there. */
export const refuseForeignSites: RequestHandler = (request, _response, next) => {
  const { host = '', origin } = request.headers;
  if (isLoopback(host.replace(/:\d+$/, '')) && (origin === undefined || origin === `http://${host}`)) return next();
  throw new JobError('A local run answers only requests for localhost, and none from pages of other sites.', {
    code: 'ForeignSite',
    fix: 'Use the address that "millrace run" printed.',
  });
};

function unauthorized(message: string): JobError {
  return new JobError(message, {
    code: 'Unauthorized',
    fix: 'Send the job\'s token as "Authorization: Bearer <token>". In a cluster it is in the job\'s Secret.',
  });
}

/** Refuses a wrong token, and notes a right one for `hasToken`. */
export function checkToken(token: string): RequestHandler {
  const digest = (text: string) => createHash('sha256').update(text).digest();
  return (request, response, next) => {
    const { authorization } = request.headers;
    if (authorization === undefined) return next();
    const given = /^Bearer +(.+)$/i.exec(authorization)?.[1];
    if (!given || !timingSafeEqual(digest(given), digest(token))) throw unauthorized("This is not the job's token.");
    response.locals.hasToken = true;
    next();
  };
}

export const hasToken = (response: Response): boolean => response.locals.hasToken === true;

export const needToken: RequestHandler = (_request, response, next) => {
  if (!hasToken(response)) throw unauthorized("This route needs the job's token.");
  next();
};

function openFailure({ code, retryable, operator, subtask, stack }: Failure): Failure {
  return { code, message: WITHHELD, retryable, operator, subtask, stack };
}

export function openReport(report: RunReport): RunReport {
  return {
    ...report,
    failure: report.failure && openFailure(report.failure),
    failures: report.failures.map((failure) => ({ ...openFailure(failure), time: failure.time })),
    savepoints: report.savepoints.map((each) => ({ ...each, failure: each.failure && openFailure(each.failure) })),
  };
}

export function openCheckpoint(checkpoint: CheckpointReport): CheckpointReport {
  return { ...checkpoint, reason: checkpoint.reason && WITHHELD };
}
