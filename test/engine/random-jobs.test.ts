import { defineJob } from 'millrace';
import { collectSink, startJob } from 'millrace/testing';
import { expect, test } from 'vitest';
import { seeded } from '../support/seeded.ts';
import { eventsOf, racesInParallel, randomInput, randomSteps } from './model.ts';
import { feed, punctuated, range, sorted } from './support.ts';

// For a longer hunt: SEEDS=5000 npx vitest run random-jobs
test.each(range(Number(process.env.SEEDS ?? 100)))(
  'a random job gives the records of its model (seed %i)',
  async (seed) => {
    const random = seeded(seed);
    const input = randomInput(random);
    const steps = randomSteps(random);
    const expected = steps
      .reduce((events, step) => step.model(events), eventsOf(input))
      .filter((event) => event.record);

    const log = feed({ main: [] }, { batch: random.between(1, 30) });
    const [results, late] = [collectSink(), collectSink()];
    const job = defineJob((env) => {
      let stream = env.source(log.source, punctuated).map(({ key, value, time }) => ({ key, value, time }));
      for (const step of steps) {
        stream = step.apply(stream);
        if (step.lateOutput) stream.sideOutput(step.lateOutput).sink(late);
      }
      stream
        .process((ctx) => ({ element: (record, out) => out.collect({ record, timestamp: ctx.timestamp }) }))
        .sink(results);
    });
    const settings = () => ({
      parallelism: random.between(1, racesInParallel(steps) ? 1 : 4),
      chaining: random.chance(0.6),
      stateBackend: random.chance(0.25) ? 'disk' : 'memory',
      checkpointInterval: random.pick([2, '1h']),
    });

    const [crashAt, stopAt] = [random.below(input.length + 1), random.below(input.length + 1)].sort((a, b) => a - b);
    let running = startJob(job, settings());
    const feedTo = async (from, to) => {
      log.add('main', ...input.slice(from, to));
      await Promise.race([log.taken(), running.done]);
    };
    await feedTo(0, crashAt >> 1);
    await running.checkpoint();
    await feedTo(crashAt >> 1, crashAt);
    await running.crash();
    await feedTo(crashAt, stopAt);
    running = startJob(job, { ...settings(), restoreFrom: await running.stop() });
    log.add('main', ...input.slice(stopAt));
    log.end();
    await running.done;

    const story = steps.map(({ name }) => name).join(' | ');
    // JSON, in which 0 and -0 are one.
    const same = (actual, wanted) =>
      expect(JSON.parse(JSON.stringify(sorted(actual))), story).toEqual(JSON.parse(JSON.stringify(sorted(wanted))));
    same(results.records, expected);
    same(
      late.records,
      steps.flatMap((step) => (step.lateOutput ? step.late : [])),
    );
  },
);
