// What the operator's work costs a job, and what idle jobs cost the operator. docs/operating.md has the method.
//   [ROUNDS=1] test/cluster/run -- node bench/operator/main.js [pauses | idle]
import { cpus, loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathOf } from '../../operator/kubernetes/resources.ts';
import { api, installOperator, leader, scrape } from '../../test/cluster/support/cluster.ts';
import { counterJob, expectExact, outputOf } from '../../test/cluster/support/counter.ts';
import { Namespace, verdictOf } from '../../test/cluster/support/namespace.ts';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const IDLE_JOBS = 500;
/** Longer than two watches, so that their renewal is part of it. */
const IDLE_MS = 70_000;

const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
const report = (what, figure) => console.log(`${what.padEnd(44)}${figure}   (load ${loadavg()[0].toFixed(1)})`);

async function applyToReady(namespace) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const startedAt = performance.now();
    await namespace.apply(counterJob(namespace, `start-${round}`));
    await namespace.kubectl('wait', '--for=condition=Ready', `streamjob/start-${round}`, '--timeout=120s');
    times.push(performance.now() - startedAt);
    await namespace.kubectl('delete', 'streamjob', `start-${round}`, '--cascade=foreground');
  }
  report('Apply to Ready', times.map(seconds).join(', '));
}

/** The longest time between two records that the job emitted, from just before a change until after it. */
async function longestGap(namespace, change) {
  const from = Date.now();
  await change();
  await expectExact(namespace, 'j');
  const times = (await outputOf(namespace, 'j')).map(({ at }) => at).sort((a, b) => a - b);
  return Math.max(...times.map((time, index) => (time > from && index > 0 ? time - times[index - 1] : 0)));
}

async function pauses() {
  await using namespace = await Namespace.create('bench');
  await applyToReady(namespace);
  await namespace.apply(counterJob(namespace, 'j'));
  await expectExact(namespace, 'j');

  const settle = async (spec) => {
    await namespace.patch('j', spec);
    await namespace.waitFor('j', 'Ready');
  };
  const lose = async (component, remove) => {
    const { restarts } = (await namespace.get('j')).status;
    const [{ metadata }] = await namespace.pods('j', component);
    await remove(pathOf('pods', namespace.name, metadata.name), metadata);
    await namespace.waitFor('j', 'Ready', (status) => status.restarts > restarts);
  };
  const evict = (path, { name }) =>
    api.request('POST', `${path}/eviction`, {
      body: { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } },
    });
  const changes = {
    'no change': () => sleep(5000),
    upgrade: (round) => settle({ job: { params: { label: `v${round + 2}` } } }),
    'rescale (1 to 3 to 2 to 1)': (round) => settle({ parallelism: [3, 2, 1][round % 3] }),
    'image that cannot be pulled': async (round) => {
      await namespace.patch('j', { image: `localhost/missing:${round}`, upgrade: { timeout: '6s' } });
      await namespace.waitFor('j', 'Stalled');
      await settle({ image: null, upgrade: null });
    },
    'deleted worker': () => lose('worker', (path) => api.request('DELETE', path)),
    'eviction of the whole job': () => lose('coordinator', evict),
  };
  for (const [name, change] of Object.entries(changes)) {
    const gaps = [];
    for (let round = 0; round < ROUNDS; round++) gaps.push(await longestGap(namespace, () => change(round)));
    report(`Longest gap: ${name}`, gaps.map(seconds).join(', '));
  }
}

async function readOperator() {
  const text = await scrape(await leader(), 8080);
  const sum = (series) => [...text.matchAll(series)].reduce((total, [, value]) => total + Number(value), 0);
  return {
    bytes: sum(/^process_resident_memory_bytes (\S+)/gm),
    cpuSeconds: sum(/^process_cpu_seconds_total (\S+)/gm),
    // Only the Lease is written by PUT.
    writes: sum(/^millrace_operator_api_requests_total\{method="(?:POST|PATCH|DELETE)".*\} (\S+)/gm),
  };
}

async function idle() {
  await using namespace = await Namespace.create('bench');
  const startedAt = performance.now();
  for (let n = 0; n < IDLE_JOBS; n++) {
    const body = counterJob(namespace, `idle-${n}`, { suspend: true });
    await api.request('POST', pathOf('streamjobs', namespace.name), { body });
  }
  const isSettled = async () => (await namespace.list('streamjobs')).every((job) => verdictOf(job)?.type === 'Ready');
  await namespace.until('every job', isSettled, { everyMs: 1000 });
  report(`${IDLE_JOBS} suspended jobs, created and Ready`, seconds(performance.now() - startedAt));
  await sleep(2000);
  const before = await readOperator();
  await sleep(IDLE_MS);
  const after = await readOperator();
  report(
    'Resident memory, then after the wait',
    [before, after].map(({ bytes }) => `${Math.round(bytes / 1e6)} MB`).join(', '),
  );
  report(
    `Writes in ${IDLE_MS / 1000} s, besides the Lease`,
    `${after.writes - before.writes} (${before.writes} before)`,
  );
  report('CPU in that time', seconds((after.cpuSeconds - before.cpuSeconds) * 1000));
}

console.log(`${cpus().length} x ${cpus()[0].model}`);
await installOperator();
for (const [name, part] of Object.entries({ pauses, idle })) if ((process.argv[2] ?? name) === name) await part();
process.exit();
