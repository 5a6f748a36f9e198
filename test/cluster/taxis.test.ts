import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { installOperator, scrape } from './support/cluster.ts';
import { configMap, Namespace, readResources } from './support/namespace.ts';

const TRIPS = '../shared/data/taxis.csv';
const ANSWER = '../shared/answers/taxis/hourly-by-borough.jsonl';

test('the taxi report is exact across rescaling and a force-deleted pod', async ({ skip }) => {
  skip(!existsSync(TRIPS), `It reads outside data, and ${TRIPS} is absent.`);
  await installOperator();
  await using namespace = await Namespace.create('taxis');
  const [job] = readResources('examples/taxis/streamjob.yaml');
  // Slow enough to outlast every step on any machine; the last step lifts the limit.
  const params = { input: await namespace.upload('trips.csv', TRIPS), output: namespace.url('report'), rate: 25 };
  Object.assign(job.spec.job, { configMap: 'code', params });
  const moreOutput = async () => {
    const before = (await namespace.committedLines('report')).length;
    await namespace.until('more output', async () => (await namespace.committedLines('report')).length > before);
  };

  await namespace.apply(configMap('code', ['examples/taxis/job.ts']), job);
  await namespace.kubectl('wait', '--for=condition=Ready', 'streamjob/taxis', '--timeout=150s');
  await moreOutput();

  for (const parallelism of [3, 2]) {
    await namespace.kubectl('scale', 'streamjob/taxis', `--replicas=${parallelism}`);
    await namespace.waitFor('taxis', 'Ready', (status) => status.parallelism === parallelism);
    await moreOutput();
    const workers = await namespace.pods('taxis', 'worker');
    expect(workers).toHaveLength(parallelism);
    for (const worker of workers) {
      const series = (await scrape(worker, 9249)).matchAll(/^millrace_records_in_total\{.*subtask="(\d+)"/gm);
      const subtasks = new Set([...series].map(([, subtask]) => subtask));
      expect([...subtasks]).toEqual([worker.metadata.labels['millrace.dev/index']]);
    }
  }

  for (const component of ['worker', 'coordinator']) {
    const { restarts } = (await namespace.get('taxis')).status;
    const [pod] = await namespace.pods('taxis', component);
    await namespace.kubectl('delete', 'pod', pod.metadata.name, '--force', '--grace-period=0', '--wait=false');
    await namespace.waitFor('taxis', 'Ready', (status) => status.restarts > restarts && status.parallelism === 2);
    await moreOutput();
  }
  expect(await namespace.pods('taxis')).toHaveLength(3);

  await namespace.patch('taxis', { job: { params: { rate: 0 } } });
  await namespace.waitFor('taxis', 'Ready', ({ phase }) => phase === 'Finished');
  const expected = readFileSync(ANSWER, 'utf8').trim().split('\n');
  expect((await namespace.committedLines('report')).sort()).toEqual(expected.sort());
  await namespace.until('its pods to go', async () => (await namespace.pods('taxis')).length === 0);
});
