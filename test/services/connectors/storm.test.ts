import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { defineJob, outputTag } from 'millrace';
import { boltProcessor, shellBolt, shellSpout, spoutSource } from 'millrace/storm';
import { collectSink, runJob } from 'millrace/testing';
import { partsIn, range, scratch, sorted } from '../support/drive.ts';
import { example } from '../support/example.ts';

const env = { PYTHONPATH: join(process.env.RIG_HOME ?? join(homedir(), '.cache/millrace-rig'), 'python') };

beforeAll(() => {
  if (!existsSync(join(env.PYTHONPATH, 'pystorm')))
    execFileSync('pip', ['install', '--target', env.PYTHONPATH, 'pystorm==3.1.4']);
});

function python(body) {
  const file = join(scratch(), 'component.py');
  writeFileSync(file, `import time\nfrom pystorm import BatchingBolt, Bolt, Spout\n${body}\nComponent().run()\n`);
  return ['python3', file];
}

async function through(bolt, input, options) {
  const sink = collectSink();
  await runJob(
    defineJob(
      (job) =>
        void job
          .from(input)
          .process(boltProcessor(bolt, { raw: true }))
          .sink(sink),
    ),
    options,
  );
  return sink.records;
}

test('runs a pystorm spout into a pystorm bolt, with streams, acks and the context', async () => {
  const acks = join(scratch(), 'acks');
  const spout = python(`
class Component(Spout):
    n = 0
    def next_tuple(self):
        if self.n < self.storm_conf['count']:
            self.emit([self.n + 2**62, 'é\\nend\\n'], tup_id=str(self.n), need_task_ids=True)
            self.n += 1
    def ack(self, tup_id):
        print(tup_id, file=open(${JSON.stringify(acks)}, 'a'))`);
  const bolt = python(`
class Component(Bolt):
    def process(self, tup):
        self.log('a log line')
        self.emit([tup.values.n - 2**62], need_task_ids=True)
        self.emit([tup.values.text, self.component_name], stream='texts')`);
  const [numbers, texts] = [collectSink(), collectSink()];
  const job = defineJob((job) => {
    const outputFields = { default: ['n'], texts: ['text', 'by'] };
    const stream = job
      .source(
        spoutSource(shellSpout(spout, { env, outputFields: ['n', 'text'] }), { until: 'empty', config: { count: 50 } }),
      )
      .process(boltProcessor(shellBolt(bolt, { env, outputFields, inputFields: ['n', 'text'] }), { raw: ['default'] }))
      .name('python');
    stream.sink(numbers);
    stream.sideOutput(outputTag('texts')).sink(texts);
  });
  await runJob(job, { restarts: 0 });
  expect([numbers.records, texts.records[49]]).toEqual([range(50), { text: 'é\nend\n', by: 'python' }]);
  expect(readFileSync(acks, 'utf8').trim().split('\n').map(Number)).toEqual(range(50));
});

test('ticks a batching bolt until it has emitted what it holds', async () => {
  const bolt = python(`
class Component(BatchingBolt):
    def process_batch(self, key, tups):
        self.emit([sum(tup.values[0] for tup in tups)])`);
  const sums = await through(shellBolt(bolt, { env, tickEvery: '1h' }), range(100));
  expect(sums.reduce((a, b) => a + b)).toBe(4950);
});

test.each([
  ['raises', 'raise ValueError("no good")', /reported an error: .*no good/s],
  ['prints', 'print(1, flush=True)', /no multilang message/],
  ['exits', 'import os; os._exit(3)', /ended \(exit code 3\)/],
  ['misses its heartbeat', 'time.sleep(600)', /did not answer in 4000 ms/],
])('names a bolt that %s', async (_, statement, message) => {
  const bolt = python(`class Component(Bolt):\n    def process(self, tup):\n        ${statement}`);
  await expect(
    through(shellBolt(bolt, { env, timeout: statement.includes('sleep') ? '4s' : '1m' }), [1], { restarts: 0 }),
  ).rejects.toThrow(message);
});

test('names a command that does not exist', async () => {
  await expect(through(shellBolt(['no-such-program']), [1])).rejects.toThrow(/"no-such-program" ended .*ENOENT/);
});

test('the word count example is exact with a worker killed', async () => {
  const output = scratch();
  const counts = () =>
    Object.values(partsIn(output)).flatMap((part) =>
      String(part)
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    );
  const cows = () => counts().filter(({ word }) => word === 'cow');
  const run = example('storm-word-count', {
    env,
    params: { output, bolt: resolve('examples/storm-word-count/split.py') },
  }).start({ count: 1e9 });
  await run.advances(() => cows().length);
  run.killWorker();
  await run.advances(() => cows().length);
  await run.stop();
  const count = cows().length + 20;
  await run.start({ count }).ends();
  expect(sorted(cows().map((each) => each.count))).toEqual(range(count, 1));
});
