import { type Awaitable, JobError, type Log, type Metrics, type SubtaskContext } from '../../api/index.ts';
import { excerpt } from '../common/bad-records.ts';
import { invalidOption } from '../common/options.ts';

export type StormConfig = Record<string, unknown>;

/** The fields of the default stream, or those of each stream by its name. */
export type OutputFields = readonly string[] | Record<string, readonly string[]>;

export interface TopologyContext {
  topology: string;
  componentId: string;
  /** `taskIndex` counts from 0, and `taskId` from 1. */
  taskIndex: number;
  taskId: number;
  taskCount: number;
  streams: Record<string, readonly string[]>;
  log: Log;
  metrics: Metrics;
}

export interface SpoutCollector {
  /** With an `id`, the spout gets `ack` once a checkpoint holds the tuple, or `fail` if the job stops before that. */
  emit(values: readonly unknown[], options?: { stream?: string; id?: unknown }): void;
}

export interface Spout {
  outputFields: OutputFields;
  open?(config: StormConfig, context: TopologyContext, collector: SpoutCollector): Awaitable<void>;
  nextTuple(): Awaitable<void>;
  ack?(id: never): Awaitable<void>;
  fail?(id: never): Awaitable<void>;
  close?(): Awaitable<void>;
}

export interface Tuple {
  fields: readonly string[];
  values: readonly unknown[];
  /** By position or by field. */
  get<T = unknown>(field: number | string): T;
}

export interface BoltCollector {
  /** Only during `execute` or `flush`. */
  emit(values: readonly unknown[], options?: { stream?: string }): void;
  /** Does nothing: checkpoints take its place. */
  ack(tuple: Tuple): void;
  /** Restarts the job from its last checkpoint, which replays the tuple. */
  fail(tuple: Tuple): void;
}

export interface Bolt {
  /** Default: none, for a bolt that emits nothing. */
  outputFields?: OutputFields;
  prepare?(config: StormConfig, context: TopologyContext, collector: BoltCollector): Awaitable<void>;
  execute(tuple: Tuple): void;
  /** Before each checkpoint and at the end of input: the time to emit what the bolt holds, since none of it is saved. */
  flush?(): void;
  cleanup?(): Awaitable<void>;
}

export interface ComponentOptions {
  config?: StormConfig;
  /** Gives a tuple's one value itself, in place of an object of the declared fields. True means every stream. */
  raw?: boolean | readonly string[];
}

export const DEFAULT_STREAM = 'default';

function streamsOf(fields: OutputFields = {}): Record<string, readonly string[]> {
  return Array.isArray(fields) ? { [DEFAULT_STREAM]: fields } : (fields as Record<string, readonly string[]>);
}

export function contextOf(
  ctx: SubtaskContext,
  fields: OutputFields | undefined,
  taskIndex: number,
  taskCount: number,
): TopologyContext {
  const { job, operator, log, metrics } = ctx;
  return {
    topology: job.name,
    componentId: operator.name,
    taskIndex,
    taskId: taskIndex + 1,
    taskCount,
    streams: streamsOf(fields),
    log,
    metrics,
  };
}

/** Makes the record for an emitted tuple. */
export function recordMaker(
  fields: OutputFields | undefined,
  { raw = false }: ComponentOptions,
): (values: readonly unknown[], stream: string) => unknown {
  const streams = new Map(Object.entries(streamsOf(fields)));
  const rawStreams = new Set(raw === true ? streams.keys() : raw || []);
  for (const stream of rawStreams) {
    if (streams.get(stream)?.length !== 1)
      throw invalidOption(`The stream "${stream}" cannot be raw: it must declare exactly one field.`);
  }
  return (values, stream) => {
    const names = streams.get(stream);
    if (!names || !Array.isArray(values) || names.length !== values.length) {
      const declared = names ? `declares the fields ${names.join(', ')}` : 'is not declared';
      throw new JobError(`A component emitted ${excerpt(values)} to the stream "${stream}", which ${declared}.`, {
        code: 'BadTuple',
        fix: 'Correct its outputFields.',
      });
    }
    return rawStreams.has(stream) ? values[0] : Object.fromEntries(names.map((name, at) => [name, values[at]]));
  };
}
