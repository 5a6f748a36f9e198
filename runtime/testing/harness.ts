import { setImmediate as nextTurn } from 'node:timers/promises';
import { defineJob, type Environment } from '../api/environment.ts';
import type { DataStream } from '../api/stream.ts';
import { deferred } from '../base/async.ts';
import { type Duration, toMillis } from '../base/duration.ts';
import { copyValue } from '../codec/copy.ts';
import type { Source } from '../operators/connector.ts';
import type { OutputTag } from '../operators/context.ts';
import type { TaskClock } from '../tasks/clock.ts';
import type { SubtaskMetrics } from '../tasks/subtask-metrics.ts';
import { launch, type RunOptions } from './run-job.ts';

export interface Emitted<T> {
  value: T;
  timestamp: number;
}

export interface HarnessOptions extends Pick<
  RunOptions,
  'parallelism' | 'params' | 'stateBackend' | 'chaining' | 'restoreFrom' | 'allowNonRestoredState'
> {
  /** The side outputs of the last operator to record. */
  sideOutputs?: OutputTag<unknown>[];
  /** Where the clock starts. 0 by default. */
  now?: number;
}

/** Each call resolves once the operators have done all that follows from it, and rejects if one of them failed. */
export interface OperatorHarness<In, Out, Second = never> {
  /** What has been emitted and not yet taken. */
  readonly output: Emitted<Out>[];
  /** Empties `output`, and gives its values. */
  take(): Out[];
  sideOutput<Side>(tag: OutputTag<Side>): Side[];
  /** The timestamp is 0 by default. */
  push(value: In, timestamp?: number): Promise<void>;
  pushSecond(value: Second, timestamp?: number): Promise<void>;
  /** On both inputs. */
  watermark(time: number): Promise<void>;
  /** These two move processing time, and fire the timers up to it. */
  setTime(time: number): Promise<void>;
  advanceTime(by: Duration): Promise<void>;
  /** Takes a savepoint, and gives its URL. */
  snapshot(): Promise<string>;
  /** Starts again from a snapshot. The clock and the output stay. */
  restore(snapshot: string, changes?: Pick<HarnessOptions, 'parallelism' | 'stateBackend' | 'chaining'>): Promise<void>;
  metrics(): SubtaskMetrics[];
  /** Ends it without a final watermark. */
  close(): Promise<void>;
}

type Item = { input: number; value: unknown; timestamp: number } | { watermark: number };

/** Gives what a test pushes, as it is pushed. */
class HandSource implements Source<Item, number> {
  readonly name = 'harness';
  private items: Item[] = [];
  private arrived = deferred();

  splits(): string[] {
    return ['pushed'];
  }

  async *read(
    _split: string,
    _from: unknown,
    { signal }: { signal: AbortSignal },
  ): AsyncGenerator<{ records: Item[]; position: number }> {
    signal.addEventListener('abort', () => this.arrived.resolve());
    while (!signal.aborted) {
      if (this.items.length > 0) yield { records: this.items.splice(0), position: 0 };
      else await (this.arrived = deferred()).promise;
    }
  }

  get isEmpty(): boolean {
    return this.items.length === 0;
  }

  add(item: Item): void {
    this.items.push(item);
    this.arrived.resolve();
  }
}

/** Runs the steps that `build` adds, with records, watermarks and the clock set by hand. */
export async function operatorHarness<In, Out, Second = never>(
  build: (input: DataStream<In>, second: DataStream<Second>) => DataStream<Out>,
  { sideOutputs = [], now = 0, ...options }: HarnessOptions = {},
): Promise<OperatorHarness<In, Out, Second>> {
  const source = new HandSource();
  const output: Emitted<Out>[] = [];
  const sides = new Map(sideOutputs.map(({ name }) => [name, [] as unknown[]]));
  const job = defineJob((env) => {
    const results = build(...inputsOf<In, Second>(env, source));
    record(results, 'harness-output', (value, timestamp) => output.push({ value, timestamp }));
    for (const tag of sideOutputs)
      record(results.sideOutput(tag), `harness-${tag.name}`, (value) => sides.get(tag.name)!.push(value));
  });
  const wakes = new Set<() => void>();
  const createClock = (wake: () => void): TaskClock => {
    wakes.add(wake);
    return { now: () => now, due: () => now, alarm() {}, close: () => wakes.delete(wake) };
  };
  const start = (changes: RunOptions) =>
    launch(job, { ...options, ...changes, checkpointInterval: '1000d' }, createClock);
  let running = start({});

  const settle = async (): Promise<void> => {
    const { done } = running;
    let ended = false;
    done.finally(() => (ended = true)).catch(() => {});
    for (let quietTurns = 0; quietTurns < 3 && !ended; await nextTurn()) {
      quietTurns = running.isIdle() && source.isEmpty ? quietTurns + 1 : 0;
    }
    if (ended) await done;
  };
  const add = (item: Item): Promise<void> => {
    source.add(copyValue(item));
    return settle();
  };
  const setTime = (time: number): Promise<void> => {
    now = time;
    for (const wake of wakes) wake();
    return settle();
  };
  await settle();
  return {
    output,
    take: () => output.splice(0).map(({ value }) => value),
    sideOutput: <Side>({ name }: OutputTag<Side>) => {
      if (!sides.has(name)) throw new Error(`List the tag "${name}" under the harness's sideOutputs.`);
      return sides.get(name) as Side[];
    },
    push: (value, timestamp = 0) => add({ input: 0, value, timestamp }),
    pushSecond: (value, timestamp = 0) => add({ input: 1, value, timestamp }),
    watermark: (watermark) => add({ watermark }),
    setTime,
    advanceTime: (by) => setTime(now + toMillis(by)),
    snapshot: () => running.savepoint(),
    async restore(restoreFrom, changes = {}) {
      await running.cancel();
      running = start({ ...changes, restoreFrom });
      await settle();
    },
    metrics: () => running.metrics(),
    close: () => running.cancel(),
  };
}

function inputsOf<In, Second>(env: Environment, source: HandSource): [DataStream<In>, DataStream<Second>] {
  const eventTime = {
    timestamp: (item: Item) => ('timestamp' in item ? item.timestamp : 0),
    watermark: (item: Item) => ('watermark' in item ? item.watermark : undefined),
  };
  const items = env.source(source, { eventTime }).uid('harness-input').setParallelism(1);
  const input = <T>(index: number): DataStream<T> =>
    items
      .flatMap((item) => ('input' in item && item.input === index ? [item.value as T] : []))
      .name(`harness-input-${index + 1}`)
      .setParallelism(1);
  return [input(0), input(1)];
}

function record<T>(stream: DataStream<T>, uid: string, keep: (value: T, timestamp: number) => void): void {
  const write = (values: T[], timestamps: number[]): void => values.forEach((value, at) => keep(value, timestamps[at]));
  stream.sink({ open: () => ({ write }) }).uid(uid);
}
