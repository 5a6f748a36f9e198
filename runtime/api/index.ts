export { type Duration, toMillis } from '../base/duration.ts';
export { JobError, type JobErrorOptions, messageOf } from '../base/errors.ts';
export type * from '../operators/connector.ts';
export type * from '../operators/context.ts';
export { defineSink, defineSource, outputTag } from './define.ts';
