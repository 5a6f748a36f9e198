import { randomUUID } from 'node:crypto';
import { type OutputTag, outputTag, type Source } from '../../api/index.ts';
import { checkOptions, invalidOption, wholeNumber } from '../common/options.ts';
import { perSubtask } from '../common/service.ts';
import { type ComponentOptions, contextOf, DEFAULT_STREAM, recordMaker, type Spout } from './components.ts';

export interface SpoutOptions extends ComponentOptions {
  /** Ends after this many calls of `nextTuple` in each task, or with `empty` at the first that emits nothing. */
  until?: number | 'empty';
  /** How many instances run. More than one needs a function that makes the spout. Default: 1. */
  tasks?: number;
}

export interface SpoutPosition {
  /** Names the instance, whose ids mean nothing to the next one. */
  instance: string;
  calls: number;
  /** How many tuples with an id the instance has emitted. */
  tracked: number;
}

interface Task {
  instance: string;
  spout: Spout;
  unacked: unknown[];
  acked: number;
  /** Storm never calls a spout twice at once. */
  call(step: () => unknown): Promise<unknown>;
}

const BATCH_TUPLES = 1000;
const BATCH_MS = 5;

/** The default stream is the source's output, and each other one a side output: `sideOutput(outputTag(name))`. */
export function spoutSource<T = Record<string, unknown>>(
  spout: Spout | (() => Spout),
  options: SpoutOptions = {},
): Source<T, SpoutPosition> {
  checkOptions('spoutSource', options, 'config raw until tasks');
  const { until = Infinity, config = {} } = options;
  const maxCalls = until === 'empty' ? Infinity : wholeNumber(until, 'until', 0);
  const taskCount = wholeNumber(options.tasks ?? 1, 'tasks');
  if (taskCount > 1 && typeof spout !== 'function')
    throw invalidOption('Tasks cannot share one spout.', 'Pass () => new MySpout().');
  const running = perSubtask(() => new Map<string, Task>());

  return {
    name: 'spout',
    splits: () => Array.from({ length: taskCount }, (_, index) => String(index)),

    async *read(split, from, ctx) {
      let turn: Promise<unknown> = Promise.resolve();
      const call = (step: () => unknown) => (turn = turn.then(step, step));
      const task: Task = {
        instance: randomUUID(),
        spout: typeof spout === 'function' ? spout() : spout,
        unacked: [],
        acked: 0,
        call,
      };
      const recordOf = recordMaker(task.spout.outputFields, options);
      const records: T[] = [];
      const side: { tag: OutputTag<unknown>; value: unknown }[] = [];
      running.of(ctx).set(split, task);
      await call(() =>
        task.spout.open?.(config, contextOf(ctx, task.spout.outputFields, Number(split), taskCount), {
          emit(values, { stream = DEFAULT_STREAM, id } = {}) {
            const value = recordOf(values, stream);
            if (stream === DEFAULT_STREAM) records.push(value as T);
            else side.push({ tag: outputTag(stream), value });
            if (id != null) task.unacked.push(id);
          },
        }),
      );
      let calls = from?.calls ?? 0;
      let isEmpty = false;
      const emitted = () => records.length + side.length;
      async function fill(): Promise<void> {
        const stopAt = performance.now() + BATCH_MS;
        do {
          const before = emitted();
          await task.spout.nextTuple();
          calls++;
          isEmpty = emitted() === before;
        } while (!isEmpty && calls < maxCalls && emitted() < BATCH_TUPLES && performance.now() < stopAt);
      }
      while (calls < maxCalls && !(isEmpty && until === 'empty')) {
        await call(fill);
        const position = { instance: task.instance, calls, tracked: task.acked + task.unacked.length };
        yield { records: records.splice(0), side: side.length > 0 ? side.splice(0) : undefined, position };
      }
    },

    async committed(split, { instance, tracked }, ctx) {
      const task = running.of(ctx).get(split);
      if (task?.instance !== instance || tracked <= task.acked) return;
      const ids = task.unacked.splice(0, tracked - task.acked);
      task.acked = tracked;
      await task.call(async () => {
        for (const id of ids) await task.spout.ack?.(id as never);
      });
    },

    async close(ctx) {
      for (const { spout: instance, unacked, call } of running.of(ctx).values()) {
        await call(async () => {
          for (const id of unacked.splice(0)) await instance.fail?.(id as never);
        }).catch(() => {});
        await instance.close?.();
      }
    },
  };
}
