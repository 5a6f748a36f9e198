import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { kubectl, until } from './cluster.ts';

/** The targets that the Prometheus Operator would make of a PodMonitor. */
async function targetsOf({ metadata, spec }) {
  const { matchLabels = {}, matchExpressions = [] } = spec.selector;
  const selector = [
    ...Object.entries(matchLabels).map((pair) => pair.join('=')),
    ...matchExpressions.map(({ key }) => key),
  ];
  const where = spec.namespaceSelector?.any ? '--all-namespaces' : `--namespace=${metadata.namespace}`;
  const { items } = JSON.parse(await kubectl('get', 'pods', where, `--selector=${selector}`, '-o', 'json'));
  return items
    .filter((pod) => !pod.metadata.deletionTimestamp)
    .flatMap((pod) =>
      pod.spec.containers[0].ports
        .filter(({ name }) => spec.podMetricsEndpoints.some(({ port }) => port === name))
        .map(({ containerPort }) => ({
          targets: [`${pod.status.podIP}:${containerPort}`],
          labels: { namespace: pod.metadata.namespace },
        })),
    );
}

/** A real Prometheus that scrapes what these PodMonitors select. It needs a route to the pods. */
export async function startPrometheus(podMonitors) {
  const folder = mkdtempSync(join(tmpdir(), 'prometheus-'));
  const static_configs = (await Promise.all(podMonitors.map(targetsOf))).flat();
  const config = { global: { scrape_interval: '2s' }, scrape_configs: [{ job_name: 'millrace', static_configs }] };
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config));
  const flags = ['--config.file=config.yaml', '--storage.tsdb.path=data', '--web.listen-address=127.0.0.1:0'];
  const server = spawn('prometheus', flags, { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  server.stderr.on('data', (chunk) => (log += chunk));
  const address = await until(
    'Prometheus',
    () => /ready to receive/.test(log) && /Listening on" address=(\S+)/.exec(log)[1],
  );
  return {
    targets: static_configs.length,
    async query(query: string) {
      const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
      if (answer.status !== 'success') throw new Error(`${query}: ${answer.error}`);
      return answer.data.result;
    },
    async [Symbol.asyncDispose]() {
      server.kill('SIGKILL');
      await once(server, 'exit');
      rmSync(folder, { recursive: true });
    },
  };
}
