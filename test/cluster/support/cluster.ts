// The cluster of KUBECONFIG, with the operator installed. The defaults are the rig's; docs/operating.md has kind's.
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeConfig } from '@kubernetes/client-node';
import { KubeApi } from '../../../operator/kubernetes/api.ts';

export const IMAGE = process.env.MILLRACE_TEST_IMAGE ?? 'localhost/millrace:dev';
/** The S3 server as pods reach it, and as the tests do. */
export const S3_ENDPOINT = process.env.MILLRACE_TEST_S3 ?? 'http://10.244.0.1:8333';
export const S3_ENDPOINT_HERE = process.env.MILLRACE_TEST_S3_HERE ?? S3_ENDPOINT;
export const S3_CREDENTIALS = { accessKeyId: 'millrace', secretAccessKey: 'millrace-secret' };
export const STORAGE = {
  url: 's3://millrace/state',
  endpoint: S3_ENDPOINT,
  region: 'us-east-1',
  secretRef: { name: 's3' },
};

// These tests drain nodes and uninstall the operator, so they never fall back on ~/.kube/config.
if (!process.env.KUBECONFIG) throw new Error('Run this by test/cluster/run, or set KUBECONFIG to a cluster to spare.');
export const kubeConfig = new KubeConfig();
kubeConfig.loadFromDefault();
export const api = new KubeApi(kubeConfig);

/** Gives standard output. Rejects with standard error in the message. */
export function run(command: string, args: string[], input = ''): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(command, args, { maxBuffer: 2 ** 26 }, (error, stdout) => {
      if (error) reject(Object.assign(error, { stdout }));
      else resolve(stdout);
    });
    child.stdin!.on('error', () => {}).end(input);
  });
}

export const kubectl = (...args: string[]) => run('kubectl', args);
export const helm = (...args: string[]) => run('helm', args);

/** Gives the first truthy value of `check`. `explain` says how things stood if there is none in time. */
export async function until<T>(
  what: string,
  check: () => T | Promise<T>,
  { timeoutMs = 150_000, everyMs = 200, explain = async () => '' } = {},
): Promise<NonNullable<T>> {
  for (const deadline = performance.now() + timeoutMs; performance.now() < deadline; await sleep(everyMs)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Waited in vain for ${what}.\n${await explain()}`);
}

export function chartArguments(values: object = {}): string[] {
  const [, repository, tag] = /^(.*):(.*)$/.exec(IMAGE)!;
  const all = { image: { repository, tag }, storage: STORAGE, ...values };
  const settings = Object.entries(all).map(([name, value]) => `--set-json=${name}=${JSON.stringify(value)}`);
  return ['millrace', 'charts/millrace', '--namespace=millrace', ...settings];
}

export async function installOperator(values?: object): Promise<void> {
  await helm('upgrade', '--install', '--create-namespace', '--wait', ...chartArguments(values));
}

export async function uninstallOperator(): Promise<void> {
  await helm('uninstall', 'millrace', '--namespace=millrace', '--ignore-not-found', '--wait');
  await until('the operator to end', async () => (await operatorPods()).length === 0);
}

export async function operatorPods() {
  return (await api.request('GET', '/api/v1/namespaces/millrace/pods')).items;
}

export function leader() {
  return until('a leader', async () => {
    const lease = await api.find('GET', '/apis/coordination.k8s.io/v1/namespaces/millrace/leases/millrace-operator');
    const holder = lease?.spec.holderIdentity?.split('_')[0];
    return (await operatorPods()).find(({ metadata }) => metadata.name === holder && !metadata.deletionTimestamp);
  });
}

/** Through the API server, so that it works where pods cannot be reached directly. */
export function scrape({ metadata: { namespace, name } }, port: number): Promise<string> {
  return kubectl('get', '--raw', `/api/v1/namespaces/${namespace}/pods/${name}:${port}/proxy/metrics`);
}
