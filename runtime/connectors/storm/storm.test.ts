import { expect, test } from 'vitest';
import { conforms, range, readAll, startSource } from '../../../test/services/support/drive.ts';
import { defineJob, outputTag } from '../../api/index.ts';
import { collectSink, runJob, sourceConformance } from '../../testing/index.ts';
import { boltProcessor, spoutSource } from './index.ts';

/** Reads a queue that takes back what was failed. */
function queueSpout(queue, log = []) {
  let collector;
  return {
    outputFields: ['id'],
    open: (_config, _context, given) => void (collector = given),
    nextTuple: () => void (queue.length > 0 && collector.emit([queue[0]], { id: queue.shift() })),
    ack: (id) => void log.push(`ack ${id}`),
    fail: (id) => void (queue.push(id), log.push(`fail ${id}`)),
    close: () => void log.push('close'),
  };
}

const queues = {};
conforms(
  'a reliable spout',
  sourceConformance({
    guarantee: 'at-least-once',
    fill: (target, count) => (queues[target] = range(count)),
    create: (target) => spoutSource(queueSpout(queues[target])),
  }),
);

test('acks what a checkpoint holds, and fails the rest', async () => {
  const [queue, log] = [[1], []];
  const run = await startSource(spoutSource(queueSpout(queue, log)));
  await run.read(({ length }) => length === 1);
  const snapshot = run.snapshot();
  queue.push(2);
  await run.read(({ length }) => length === 2);
  expect(log).toEqual([]);
  await run.complete(snapshot);
  await run.close();
  expect(log).toEqual(['ack 1', 'fail 2', 'close']);
});

test('ends after a number of calls in each task, or when the spout emits nothing', async () => {
  expect(await readAll(spoutSource(() => queueSpout(range(9)), { until: 2, tasks: 2, raw: true }))).toEqual([
    0, 1, 0, 1,
  ]);
  expect(await readAll(spoutSource(queueSpout([5]), { until: 'empty' }))).toEqual([{ id: 5 }]);
});

function bolt(execute, outputFields) {
  let collector;
  return {
    outputFields,
    prepare: (_config, _context, given) => void (collector = given),
    execute: (tuple) => execute(tuple, collector),
  };
}

test('a bolt reads fields by name and position, and emits to named streams', async () => {
  const [even, odd] = [collectSink(), collectSink()];
  const execute = (tuple, { emit }) =>
    emit([tuple.get(0), tuple.get('name')], { stream: tuple.get('n') % 2 ? 'odd' : undefined });
  const parity = boltProcessor(bolt(execute, { default: ['n', 'label'], odd: ['m', 'label'] }), {
    inputFields: ['n', 'name'],
  });
  await runJob(
    defineJob((env) => {
      const stream = env.from([{ name: 'one', n: 1 }, [2, 'two']]).process(parity);
      stream.sink(even);
      stream.sideOutput(outputTag('odd')).sink(odd);
    }),
  );
  expect([even.records, odd.records]).toEqual([[{ n: 2, label: 'two' }], [{ m: 1, label: 'one' }]]);
});

test.each([
  [(_, { emit }) => emit([1, 2]), /emitted \[1,2\] to the stream "default", which declares the fields a/],
  [(_, { emit }) => emit([1], { stream: 'other' }), /"other", which is not declared/],
  [(tuple, { fail }) => fail(tuple), /failed the tuple \[7\]/],
])('names what a bolt did wrong', async (execute, message) => {
  const job = defineJob(
    (env) =>
      void env
        .from([7])
        .process(boltProcessor(bolt(execute, ['a'])))
        .sink(collectSink()),
  );
  await expect(runJob(job, { restarts: 0 })).rejects.toThrow(message);
});
