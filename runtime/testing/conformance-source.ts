import type { Awaitable, Source } from '../operators/connector.ts';
import type { StoreOptions } from '../storage/object-store.ts';
import { Attempt, type ConformanceCase, damageIn, newName } from './conformance-context.ts';
import { SourceRun, type SourceSnapshot } from './conformance-source-run.ts';

export interface SourceConformanceOptions<T> {
  guarantee: 'exactly-once' | 'at-least-once';
  /** Puts records with the ids from 0 up to, but without, `count` in `target`, a name that is new for each case. */
  fill?(target: string, count: number): Awaitable<unknown>;
  /** Called at every start. The source need not end. */
  create(target: string, count: number): Awaitable<Source<T>>;
  /** Default: the record's `id`. */
  id?(record: T): number;
  /** It should take the source at least five batches. Default: 6,000. */
  count?: number;
  storage?: StoreOptions;
}

interface Checkpoint {
  snapshot: SourceSnapshot;
  /** What the job had read by then. */
  ids: number[];
}

interface Story {
  /** Crashes the running attempt, if any, and starts the next. */
  start(parallelism: number, from?: Checkpoint): Promise<void>;
  /** Reads at least one more record, if there is one. */
  advance(): Promise<void>;
  checkpoint(): Checkpoint;
  notify(checkpoint: Checkpoint): Promise<void>;
}

/** How long a source that does not end is watched for records beyond the last. */
const QUIET_MS = 300;

async function checkpointThenRead({ advance, checkpoint }: Story): Promise<Checkpoint> {
  await advance();
  const taken = checkpoint();
  await advance();
  return taken;
}

const STORIES: Record<string, (story: Story) => Promise<void>> = {
  'reads every record': async () => {},

  async 'restores after a crash'(story) {
    const taken = await checkpointThenRead(story);
    await story.notify(taken);
    await story.start(2, taken);
  },

  async 'takes a repeated completion notice, and restores twice'(story) {
    const taken = await checkpointThenRead(story);
    await story.notify(taken);
    await story.notify(taken);
    await story.start(2, taken);
    await story.notify(taken);
    await story.advance();
    await story.start(2, taken);
  },

  async 'restores after a lost completion notice'(story) {
    await story.start(2, await checkpointThenRead(story));
  },

  async 'gives up nothing for an aborted checkpoint'(story) {
    const complete = await checkpointThenRead(story);
    await checkpointThenRead(story);
    await story.notify(complete);
    await story.start(2, complete);
  },

  async 'rescales down and up'(story) {
    await story.start(1, await checkpointThenRead(story));
    await story.start(3, await checkpointThenRead(story));
  },
};

async function play<T>(story: (typeof STORIES)[string], options: SourceConformanceOptions<T>): Promise<void> {
  const { count = 6000, id = (record) => (record as { id: number }).id } = options;
  const target = newName();
  let epoch = 0;
  let restored: number[] = [];
  let run: SourceRun<T> | undefined;
  const ids = () => restored.concat(run!.records.map((record) => id(record)));
  const hasAll = () => restored.length + run!.records.length >= count && new Set(ids()).size >= count;
  const steps: Story = {
    async start(parallelism, from) {
      await run?.close();
      restored = from?.ids ?? [];
      const source = await options.create(target, count);
      run = new SourceRun(new Attempt(target, ++epoch, options.storage), source, parallelism, from?.snapshot);
      await run.discover();
    },
    async advance() {
      const before = run!.records.length;
      await run!.read(({ length }) => length > before || hasAll());
    },
    checkpoint: () => ({ snapshot: run!.snapshot(), ids: ids() }),
    notify: ({ snapshot }) => run!.complete(snapshot),
  };
  try {
    await options.fill?.(target, count);
    await steps.start(2);
    await story(steps);
    await run!.read(hasAll);
    await run!.read(undefined, QUIET_MS);
    const damage = damageIn(ids(), count, options.guarantee === 'at-least-once');
    if (damage) throw new Error(`Of ${count} records: ${damage}.`);
  } finally {
    await run?.close();
  }
}

export function sourceConformance<T = { id: number }>(options: SourceConformanceOptions<T>): ConformanceCase[] {
  return Object.entries(STORIES).map(([name, story]) => ({ name, run: () => play(story, options) }));
}
