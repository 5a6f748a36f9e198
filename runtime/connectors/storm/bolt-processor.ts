import { type Collector, type Handlers, JobError, outputTag, type SubtaskContext } from '../../api/index.ts';
import { excerpt } from '../common/bad-records.ts';
import { checkOptions } from '../common/options.ts';
import { type Bolt, type ComponentOptions, contextOf, DEFAULT_STREAM, recordMaker, type Tuple } from './components.ts';

export interface BoltOptions extends ComponentOptions {
  /** Picks and orders an object's fields, or names an array's items. Default: all fields; a plain value is `value`. */
  inputFields?: readonly string[];
}

function tupleOf(record: unknown, inputFields: readonly string[] | undefined): Tuple {
  const isObject =
    typeof record === 'object' && record !== null && !(record instanceof Date || record instanceof Uint8Array);
  const fields = inputFields ?? (isObject ? Object.keys(record) : ['value']);
  const values = Array.isArray(record)
    ? record
    : isObject
      ? fields.map((name) => (record as Record<string, unknown>)[name])
      : [record];
  function get<T>(field: number | string): T {
    const at = typeof field === 'number' ? field : fields.indexOf(field);
    if (at >= 0 && at < values.length) return values[at] as T;
    throw new JobError(`The tuple has no field ${excerpt(field)}, only ${fields.join(', ')}.`, { code: 'BadTuple' });
  }
  return { fields, values, get };
}

/**
 * For `stream.process()`. The default stream is its output, and each other one a side output. Pass a function that
 * makes the bolt if it has fields of its own, so that each subtask and each restart gets a new one.
 */
export function boltProcessor<Out = Record<string, unknown>>(
  given: Bolt | (() => Bolt),
  options: BoltOptions = {},
): (ctx: SubtaskContext) => Promise<Handlers<unknown, Out>> {
  checkOptions('boltProcessor', options, 'config raw inputFields');
  return async (ctx) => {
    const bolt = typeof given === 'function' ? given() : given;
    const recordOf = recordMaker(bolt.outputFields, options);
    let current: Collector<Out> | undefined;

    function emitting(out: Collector<Out>, step: () => unknown): void {
      current = out;
      const result = step();
      current = undefined;
      if (result instanceof Promise)
        throw new JobError('A bolt must not be async.', { code: 'InvalidJob', fix: 'Use mapAsync.' });
    }

    await bolt.prepare?.(
      options.config ?? {},
      contextOf(ctx, bolt.outputFields, ctx.subtask.index, ctx.subtask.parallelism),
      {
        emit(values, { stream = DEFAULT_STREAM } = {}) {
          if (!current) throw new JobError('A bolt emitted outside execute and flush.', { code: 'InvalidJob' });
          if (stream === DEFAULT_STREAM) current.collect(recordOf(values, stream) as Out);
          else current.to(outputTag(stream), recordOf(values, stream));
        },
        ack() {},
        fail({ values }) {
          throw new JobError(`The bolt failed the tuple ${excerpt(values, 200)}.`, {
            code: 'TupleFailed',
            retryable: true,
          });
        },
      },
    );
    return {
      element: (record, out) => emitting(out, () => bolt.execute(tupleOf(record, options.inputFields))),
      snapshot: (_, out) => emitting(out, () => bolt.flush?.()),
      watermark: (time, out) => emitting(out, () => time === Infinity && bolt.flush?.()),
      close: () => bolt.cleanup?.(),
    };
  };
}
