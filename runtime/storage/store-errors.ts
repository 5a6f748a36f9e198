import { JobError } from '../base/errors.ts';

export function unavailable(message: string, fix: string, cause?: unknown): JobError {
  return new JobError(message, { code: 'StorageUnavailable', fix, retryable: true, cause });
}

export function denied(message: string, fix: string, cause?: unknown): JobError {
  return new JobError(message, { code: 'StorageDenied', fix, cause });
}

export function misconfigured(message: string, fix: string, cause?: unknown): JobError {
  return new JobError(message, { code: 'StorageMisconfigured', fix, cause });
}

export function missing(url: string): JobError {
  return new JobError(`${url} does not exist.`, { code: 'ObjectMissing' });
}

export function noConditionalWrites(url: string, reason: string): JobError {
  return new JobError(`${url} ${reason}, so a replaced coordinator could not be kept from committing.`, {
    code: 'NoConditionalWrites',
    fix: 'Use a store that can, or accept the risk with storage.conditionalWrites: false.',
  });
}
