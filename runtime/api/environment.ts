import { JobError } from '../base/errors.ts';
import type { Awaitable, Source } from '../operators/connector.ts';
import type { Params } from '../operators/context.ts';
import { Access } from '../operators/operator.ts';
import { SourceOperator } from '../operators/source/source-operator.ts';
import { type Items, iterableSource } from './builtin-connectors.ts';
import { checkFunction, checkOptions, Drafts, invalidJob, type OperatorSpec } from './draft.ts';
import { type EventTime, toTimeSpec } from './event-time.ts';
import { DataStream } from './stream.ts';

export interface SourceOptions<T> {
  eventTime?: EventTime<T>;
}

export class Environment {
  readonly params: Params;
  /** The job's. */
  readonly parallelism: number;
  /** @internal */
  readonly drafts: Drafts = new Drafts();

  /** @internal */
  constructor(params: Params, parallelism: number) {
    this.params = params;
    this.parallelism = parallelism;
  }

  source<T, Position>(source: Source<T, Position>, options: SourceOptions<NoInfer<T>> = {}): DataStream<T> {
    if (typeof source?.splits !== 'function' || typeof source.read !== 'function') {
      throw invalidJob(
        'env.source was not given a source.',
        'Pass a connector, or what defineSource({ splits, read }) returns.',
      );
    }
    return this.add(source as Source<T>, options, { gives: Access.change });
  }

  /** One subtask reads the items in order. They must be the same after a restart. */
  from<T>(items: Items<T> | (() => Items<T>), options: SourceOptions<NoInfer<T>> = {}): DataStream<T> {
    if (typeof items !== 'function' && !(Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items))) {
      throw invalidJob(
        'env.from was given nothing to iterate over.',
        'Pass an array, a generator or another iterable.',
      );
    }
    return this.add(iterableSource(items) as Source<T>, options, { gives: Access.keep, single: true });
  }

  private add<T>(source: Source<T>, options: SourceOptions<T>, traits: Partial<OperatorSpec>): DataStream<T> {
    checkOptions(options, 'A source', ['eventTime']);
    const time = options.eventTime && toTimeSpec(options.eventTime, source.hasTimestamps ?? false);
    const spec: OperatorSpec = {
      kind: 'source',
      label: source.name ?? 'source',
      stateKind: 'a source',
      code: [source.read, time?.timestamp],
      create: (site) => new SourceOperator(site, source, time),
      ...traits,
    };
    return new DataStream(this, [{ node: this.drafts.add(spec, []) }], time !== undefined);
  }
}

export interface Job {
  build(env: Environment): Awaitable<unknown>;
}

/** `build` runs in every process and thread of the job, and must make the same graph in each. */
export function defineJob(build: (env: Environment) => Awaitable<unknown>): Job {
  return { build: checkFunction(build, 'defineJob', true) };
}

export function checkJob(job: unknown): Job {
  if (typeof (job as Job | undefined)?.build === 'function') return job as Job;
  throw new JobError('The default export is not a job.', {
    code: 'InvalidJob',
    fix: 'Write export default defineJob((env) => { … });',
  });
}
