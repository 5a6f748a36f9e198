// A namespace of a test's own: it enforces the restricted Pod Security level, and has the Secret for S3.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { loadAll } from 'js-yaml';
import { pathOf } from '../../../operator/kubernetes/resources.ts';
import { openStore } from '../../../runtime/storage/index.ts';
import { api, kubectl, run, S3_CREDENTIALS, S3_ENDPOINT_HERE, until } from './cluster.ts';

export const bucket = openStore({
  url: 's3://millrace',
  endpoint: S3_ENDPOINT_HERE,
  region: 'us-east-1',
  credentials: S3_CREDENTIALS,
});

export const readResources = (file: string) => loadAll(readFileSync(file, 'utf8')).filter(Boolean);

export function configMap(name: string, files: string[]) {
  const data = Object.fromEntries(files.map((file) => [basename(file), readFileSync(file, 'utf8')]));
  return { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data };
}

/** The one condition that is true, once the status speaks of the latest spec. */
export function verdictOf(job) {
  const isCurrent = job?.status?.observedGeneration === job?.metadata.generation;
  return isCurrent ? job?.status.conditions?.find(({ status }) => status === 'True') : undefined;
}

function withoutInstanceMetadata(resource) {
  if (resource.kind !== 'StreamJob') return resource;
  const env = [...(resource.spec.env ?? []), { name: 'AWS_EC2_METADATA_DISABLED', value: 'true' }];
  return { ...resource, spec: { ...resource.spec, env } };
}

export class Namespace {
  readonly name: string;
  readonly #files = new Map<string, string[]>();

  constructor(name: string) {
    this.name = name;
  }

  static async create(prefix: string, level = 'restricted'): Promise<Namespace> {
    const name = `${prefix}-${randomBytes(3).toString('hex')}`;
    const labels = { 'pod-security.kubernetes.io/enforce': level };
    await api.request('POST', '/api/v1/namespaces', { body: { metadata: { name, labels } } });
    const { accessKeyId: AWS_ACCESS_KEY_ID, secretAccessKey: AWS_SECRET_ACCESS_KEY } = S3_CREDENTIALS;
    const body = { metadata: { name: 's3' }, stringData: { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } };
    await api.request('POST', pathOf('secrets', name), { body });
    await until('the service account', () => api.find('GET', `/api/v1/namespaces/${name}/serviceaccounts/default`));
    return new Namespace(name);
  }

  /** For `await using`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await api.find('DELETE', pathOf('streamjobs', this.name));
    await api.find('DELETE', `/api/v1/namespaces/${this.name}`);
  }

  kubectl(...args: string[]): Promise<string> {
    return kubectl(`--namespace=${this.name}`, ...args);
  }

  /** Runs a kubectl command, such as apply or diff, on these resources. */
  send(args: string[], ...resources: object[]): Promise<string> {
    const input = resources.map((resource) => JSON.stringify(withoutInstanceMetadata(resource))).join('\n');
    return run('kubectl', [`--namespace=${this.name}`, ...args, '-f', '-'], input);
  }

  apply(...resources: object[]): Promise<string> {
    return this.send(['apply'], ...resources);
  }

  async patch(job: string, spec: object): Promise<void> {
    const options = { contentType: 'application/merge-patch+json', body: { spec } };
    await api.request('PATCH', pathOf('streamjobs', this.name, job), options);
  }

  get(name: string, kind = 'streamjobs') {
    return api.find('GET', pathOf(kind, this.name, name));
  }

  async list(kind: string, labelSelector = '') {
    return (await api.request('GET', `${pathOf(kind, this.name)}?${new URLSearchParams({ labelSelector })}`)).items;
  }

  /** Those that are not ending. */
  async pods(job: string, component?: 'coordinator' | 'worker') {
    const selector = `millrace.dev/job=${job}${component ? `,app.kubernetes.io/component=${component}` : ''}`;
    return (await this.list('pods', selector)).filter(({ metadata }) => !metadata.deletionTimestamp);
  }

  /** Oldest first. */
  async events(job: string): Promise<{ reason: string; message: string }[]> {
    const events = (await this.list('events')).filter(({ involvedObject }) => involvedObject.name === job);
    return events.sort((a, b) => a.metadata.resourceVersion - b.metadata.resourceVersion);
  }

  /** Fails with the namespace's jobs, pods, events and logs. */
  until<T>(what: string, check: () => T | Promise<T>, options = {}) {
    const explain = async () => {
      const logs = ['logs', '--selector=millrace.dev/job', '--prefix', '--tail=15', '--ignore-errors'];
      const parts = [['get', 'streamjobs,pods', '-o', 'wide'], ['events', '--types=Warning'], logs];
      return (await Promise.all(parts.map((args) => this.kubectl(...args).catch(String)))).join('\n');
    };
    return until(what, check, { explain, ...options });
  }

  /** Gives the job once its true condition is `type`, and `holds` for its status and that condition. */
  waitFor(name: string, type: 'Ready' | 'Reconciling' | 'Stalled', holds = (_status, _condition) => true) {
    return this.until(`${name} to be ${type}: ${holds}`, async () => {
      const job = await this.get(name);
      return verdictOf(job)?.type === type && holds(job.status, verdictOf(job)) && job;
    });
  }

  /** Where a job of this namespace can write. */
  url(path: string): string {
    return `s3://millrace/files/${this.name}/${path}`;
  }

  async upload(path: string, file: string): Promise<string> {
    await bucket.put(`files/${this.name}/${path}`, readFileSync(file));
    return this.url(path);
  }

  /** The lines of the files that a file sink has committed under `url(path)`. */
  async committedLines(path: string): Promise<string[]> {
    const objects = await bucket.list(`files/${this.name}/${path}/`);
    const keys = objects.map(({ key }) => key).filter((key) => basename(key).startsWith('part-'));
    for (const key of keys.filter((key) => !this.#files.has(key))) {
      const text = new TextDecoder().decode(await bucket.get(key));
      this.#files.set(key, text.split('\n').filter(Boolean));
    }
    return keys.flatMap((key) => this.#files.get(key)!);
  }

  /** The keys in a job's folder, from there on. */
  async stored(job: string, prefix = ''): Promise<string[]> {
    const folder = `state/${this.name}/${job}/`;
    return (await bucket.list(folder + prefix)).map(({ key }) => key.slice(folder.length));
  }
}
