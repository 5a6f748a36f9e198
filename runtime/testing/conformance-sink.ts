import { setTimeout as sleep } from 'node:timers/promises';
import type { Awaitable, Sink } from '../operators/connector.ts';
import type { StoreOptions } from '../storage/object-store.ts';
import { Attempt, type ConformanceCase, damageIn, newName } from './conformance-context.ts';
import { SinkRun, type SinkSnapshot } from './conformance-sink-run.ts';

export interface SinkConformanceOptions<T> {
  /** `idempotent` may show a record before its checkpoint, but never twice, as an upsert does. */
  guarantee: 'exactly-once' | 'idempotent' | 'at-least-once';
  /** Called at every start. `target` is new for each case, and is safe as the name of a table, topic or folder. */
  create(target: string): Awaitable<Sink<T>>;
  /** Default: `{ id }`. */
  record?(id: number): T;
  /** The ids that a reader of the target sees now. */
  readCommitted(target: string): Awaitable<readonly number[]>;
  /** The job's storage, for a sink that uses `ctx.storage`. */
  storage?: StoreOptions;
}

interface Story<T> {
  start(parallelism: number, from?: SinkSnapshot): Promise<SinkRun<T>>;
  /** The records from `first` up to, but without, `end`. */
  records(first: number, end: number): T[];
  /** Checks that a sink that is exactly-once shows no record from `end` on. */
  hides(end: number): Promise<void>;
}

const TOTAL = 60;
const VISIBLE_WITHIN_MS = 20_000;

/** Each story gives the run that is live at its end, which has been given the first 40 records. */
const STORIES: Record<string, <T>(story: Story<T>) => Promise<SinkRun<T>>> = {
  async 'shows records only with their checkpoint'({ start, records, hides }) {
    const run = await start(2);
    await run.write(records(0, 20));
    const first = await run.prepare();
    await hides(0);
    await run.write(records(20, 40));
    await run.complete(first);
    await hides(20);
    return run;
  },

  async 'restores after a crash that leaves written and prepared records'({ start, records }) {
    const crashed = await start(2);
    await crashed.write(records(0, 20));
    const snapshot = await crashed.checkpoint();
    await crashed.write(records(20, 30));
    await crashed.prepare();
    await crashed.write(records(30, 40));
    await crashed.close();
    const run = await start(2, snapshot);
    await run.write(records(20, 40));
    return run;
  },

  async 'starts again after a crash before the first checkpoint'({ start, records }) {
    const crashed = await start(2);
    await crashed.write(records(0, 40));
    await crashed.prepare();
    await crashed.close();
    const run = await start(1);
    await run.write(records(0, 40));
    return run;
  },

  async 'takes a repeated commit'({ start, records }) {
    const first = await start(2);
    await first.write(records(0, 20));
    const snapshot = await first.checkpoint();
    await first.close();
    const second = await start(2, snapshot);
    await second.write(records(20, 40));
    await second.prepare();
    await second.close();
    const run = await start(2, snapshot);
    await run.write(records(20, 40));
    return run;
  },

  async 'commits after a lost completion notice'({ start, records }) {
    const crashed = await start(2);
    await crashed.write(records(0, 20));
    await crashed.prepare();
    await crashed.write(records(20, 40));
    const snapshot = await crashed.prepare();
    await crashed.complete(snapshot, 1);
    await crashed.close();
    return start(2, snapshot);
  },

  async 'commits the records of an aborted checkpoint with the next'({ start, records, hides }) {
    const run = await start(2);
    await run.write(records(0, 20));
    await run.prepare({ reached: 1 });
    await run.write(records(20, 40));
    await run.prepare();
    await hides(0);
    return run;
  },

  async 'rescales down and up'({ start, records }) {
    const wide = await start(3);
    await wide.write(records(0, 20));
    const first = await wide.prepare();
    await wide.write(records(20, 30));
    await wide.prepare();
    await wide.close();
    const narrow = await start(1, first);
    await narrow.write(records(20, 40));
    const second = await narrow.prepare();
    await narrow.close();
    return start(2, second);
  },

  async 'keeps out an attempt that lives on after it was replaced'({ start, records }) {
    const stale = await start(1);
    await stale.write(records(0, 20));
    const snapshot = await stale.prepare();
    await stale.write(records(20, 30));
    const run = await start(1, snapshot);
    await run.write(records(20, 40));
    await stale.complete(snapshot).catch(() => {});
    await stale
      .write(records(30, 40))
      .then(() => stale.prepare())
      .catch(() => {});
    await stale.close();
    return run;
  },
};

async function play<T>(story: (typeof STORIES)[string], options: SinkConformanceOptions<T>): Promise<void> {
  const { guarantee, record = (id) => ({ id }) as T } = options;
  const target = newName();
  const runs: SinkRun<T>[] = [];
  const records = (first: number, end: number) => Array.from({ length: end - first }, (_, at) => record(first + at));
  try {
    const run = await story<T>({
      records,
      async start(parallelism, from) {
        runs.push(new SinkRun(new Attempt(target, runs.length + 1, options.storage)));
        return runs.at(-1)!.start(await options.create(target), parallelism, from);
      },
      async hides(end) {
        const early = guarantee === 'exactly-once' && (await options.readCommitted(target)).find((id) => id >= end);
        if (typeof early === 'number')
          throw new Error(`Record ${early} can be read before its checkpoint is complete.`);
      },
    });
    await run.write(records(40, TOTAL));
    await run.checkpoint({ last: true });
    await run.close();
    // A server may take a moment to show what it has committed.
    for (const deadline = Date.now() + VISIBLE_WITHIN_MS; ; await sleep(100)) {
      const damage = damageIn(await options.readCommitted(target), TOTAL, guarantee === 'at-least-once');
      if (!damage) return;
      if (/repeated|expected/.test(damage) || Date.now() > deadline) throw new Error(`Of ${TOTAL} records: ${damage}.`);
    }
  } finally {
    await Promise.allSettled(runs.map((run) => run.close()));
  }
}

export function sinkConformance<T = { id: number }>(options: SinkConformanceOptions<T>): ConformanceCase[] {
  return Object.entries(STORIES).map(([name, story]) => ({ name, run: () => play(story, options) }));
}
