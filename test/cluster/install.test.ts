import { readFileSync } from 'node:fs';
import { loadAll } from 'js-yaml';
import { expect, test } from 'vitest';
import { filesFromChart } from '../../scripts/generate.js';
import { INVALID, VALID } from '../operator/manifests.ts';
import {
  api,
  chartArguments,
  helm,
  IMAGE,
  installOperator,
  kubectl,
  leader,
  run,
  scrape,
  uninstallOperator,
  until,
} from './support/cluster.ts';
import { COUNTER_FILE, counterJob, expectExact } from './support/counter.ts';
import { Namespace } from './support/namespace.ts';
import { startPrometheus } from './support/prometheus.ts';

const on = { enabled: true };
const render = async (values) => loadAll(await helm('template', ...chartArguments(values))).filter(Boolean);
const podUids = async (namespace) => (await namespace.pods('j')).map(({ metadata }) => metadata.uid).sort();

async function expectScrapes() {
  const rendered = await render({ podMonitor: on, grafanaDashboard: on, prometheusRule: on });
  const ofKind = (wanted) => rendered.filter(({ kind }) => kind === wanted);
  await using prometheus = await startPrometheus(ofKind('PodMonitor'));
  expect(prometheus.targets).toBeGreaterThanOrEqual(4);
  await until('every target', async () => (await prometheus.query('up == 1')).length === prometheus.targets);

  const { panels } = JSON.parse(ofKind('ConfigMap')[0].data['millrace.json']);
  for (const { title, targets } of panels) {
    const query = targets[0].expr.replace(/\$namespace|\$streamjob/g, '.*').replace('$__rate_interval', '1m');
    // The counting job has no event time and knows no backlog.
    const mayBeEmpty = /backlog|watermark/.test(query);
    await until(title, async () => (await prometheus.query(query)).length > 0 || mayBeEmpty);
  }
  expect(await prometheus.query('millrace_checkpoints_total{result="completed"} > 0')).not.toEqual([]);
  expect(await prometheus.query('millrace_operator_leader == 1')).toHaveLength(1);
  expect(ofKind('PrometheusRule')[0].spec).toEqual(
    loadAll(readFileSync('charts/millrace/files/alerts.yaml', 'utf8'))[0],
  );
}

test('a job from the job chart is scraped, and outlives the operator’s upgrade, removal and return', async () => {
  await installOperator();
  await using namespace = await Namespace.create('install');
  const { spec } = counterJob(namespace, 'j', {
    job: { entry: 'job.ts' },
    env: [{ name: 'AWS_EC2_METADATA_DISABLED', value: 'true' }],
  });
  const values = [`--set-json=spec=${JSON.stringify(spec)}`, `--set-file=files.job\\.ts=${COUNTER_FILE}`];
  await helm('install', 'j', 'charts/millrace-job', `--namespace=${namespace.name}`, '--wait', ...values);
  const { status } = await namespace.get('j');
  expect(status).toMatchObject({ phase: 'Running', image: IMAGE });
  const pods = await podUids(namespace);
  expect(await namespace.kubectl('get', 'sj')).toMatch(
    /PHASE +READY +REASON +PARALLELISM +RESTARTS.*\nj +Running +True +Running +1 +0/,
  );
  const scale = await api.request('GET', `/apis/millrace.dev/v1/namespaces/${namespace.name}/streamjobs/j/scale`);
  expect(await namespace.list('pods', scale.status.selector)).toHaveLength(scale.status.replicas);
  if (process.env.RIG_ADDRESS) await expectScrapes();

  await installOperator();
  expect(await run('kubectl', ['diff', '-f', '-'], await helm('template', ...chartArguments()))).toBe('');

  await uninstallOperator();
  await expectExact(namespace, 'j');
  const create = (body) =>
    api.request(
      'POST',
      `/apis/millrace.dev/v1/namespaces/${namespace.name}/streamjobs?dryRun=All&fieldValidation=Strict`,
      {
        body: { ...body, metadata: { name: body.metadata.name.replace(/^j$/, 'k') } },
      },
    );
  for (const [field, manifest] of INVALID) await expect(create(manifest), field).rejects.toThrow(field);
  for (const manifest of VALID)
    expect((await create(manifest)).status ?? { observedGeneration: -1 }).toEqual({ observedGeneration: -1 });
  await namespace.apply(counterJob(namespace, 'waiting', { suspend: true }));
  expect((await namespace.get('waiting')).status).toEqual({ observedGeneration: -1 });

  // With other defaults, and with rights in this namespace only.
  await installOperator({
    storage: { url: 's3://elsewhere' },
    watchNamespaces: [namespace.name],
    networkPolicy: on,
    replicas: 1,
  });
  await namespace.waitFor('waiting', 'Ready');
  await namespace.patch('j', { deletion: { state: 'retain' } });
  const { status: after } = await namespace.waitFor('j', 'Ready');
  expect(after).toMatchObject({ restarts: 0, lifecycle: { runs: 1 } });
  expect(await podUids(namespace)).toEqual(pods);
  expect(await scrape(await leader(), 8080)).not.toMatch(
    /^millrace_operator_(watch_faults_total|reconciles_total\{result="error")/m,
  );

  const may = (...what) =>
    kubectl('auth', 'can-i', '--as=system:serviceaccount:millrace:millrace-operator', ...what).catch(
      ({ stdout }) => stdout,
    );
  expect(await may('create', 'pods', '-n', namespace.name)).toBe('yes\n');
  expect(await may('list', 'secrets', '-n', namespace.name)).toBe('no\n');
  expect(await may('get', 'secrets', '-n', 'default')).toBe('no\n');
  await kubectl('delete', 'namespace', namespace.name, '--timeout=120s');
  await uninstallOperator();
});

test('the plain manifest is the chart’s, and the API server takes it and the GitOps example', async () => {
  for (const [path, text] of Object.entries(filesFromChart())) expect(readFileSync(path, 'utf8')).toBe(text);
  const dryRun = ['apply', '--dry-run=server', '--server-side', '--force-conflicts'];
  expect(await kubectl(...dryRun, '-f', 'deploy/millrace.yaml', '-f', 'deploy/trial-s3.yaml')).toContain(
    'deployment.apps/millrace-operator',
  );
  expect(await kubectl(...dryRun, '-k', 'examples/gitops/jobs/counter')).toContain('streamjob.millrace.dev/counter');
});

test('the chart refuses values that it does not know', async () => {
  await expect(render({ watchNamespace: ['a'] })).rejects.toThrow('watchNamespace');
  await expect(render({ storage: { endpoint: 'http://s3' } })).rejects.toThrow('url');
});

test('each alert fires when it should, and only then', async () => {
  expect(await run('promtool', ['check', 'rules', 'charts/millrace/files/alerts.yaml'])).toContain('6 rules found');
  expect(await run('promtool', ['test', 'rules', 'test/cluster/fixtures/alerts.test.yaml'])).toContain('SUCCESS');
});
