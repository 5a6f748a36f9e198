// One run as real processes, each connection of which goes through a proxy unless it is for a benchmark.
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { programPath } from '../../runtime/base/paths.ts';
import { ENV } from '../../runtime/process/run-config.ts';
import { tcpProxy } from '../services/support/tcp-proxy.ts';

const FINAL = ['stopped', 'finished', 'failed', 'fenced'];

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((closed) => server.close(closed));
  return port;
}

export async function until(condition, what, timeoutMs = 180_000) {
  for (const deadline = Date.now() + timeoutMs; !(await condition()); await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
  }
}

/** A RunConfig with what a test seldom cares about filled in. */
export const runConfig = (job, storage, changes = {}) => ({
  name: 'job',
  namespace: 'default',
  runId: randomUUID(),
  autoStart: true,
  code: { kind: 'file', path: job },
  params: {},
  parallelism: 2,
  workers: 2,
  storage,
  stateBackend: 'memory',
  allowNonRestoredState: false,
  restart: { backoffMs: 10 },
  listen: { host: '127.0.0.1', httpPort: 0, rpcPort: 0 },
  ...changes,
  checkpoints: { intervalMs: 150, timeoutMs: 20_000, retain: 2, mode: 'exactly-once', ...changes.checkpoints },
});

export class Run {
  config;
  report;
  httpUrl;
  token = randomUUID();
  coordinator;
  workers = [];
  /** Workers that have been replaced but still live. */
  strays = [];
  stdout = '';
  #env;
  #onLog;
  #rpcPort;
  #proxied;

  /** `onLog` gets what the processes write to standard error. */
  constructor(config, env = {}, onLog = () => {}, { proxied = true } = {}) {
    this.#proxied = proxied;
    this.config = config;
    this.#env = { ...process.env, AWS_EC2_METADATA_DISABLED: 'true', [ENV.token]: this.token, ...env };
    this.#onLog = onLog;
  }

  get isOver() {
    return FINAL.includes(this.report?.phase);
  }

  get pids() {
    return [this.coordinator, ...this.workers].map(({ pid }) => pid);
  }

  #fork(role, env) {
    const child = fork(programPath(`runtime/${role}/main`), {
      env: { ...this.#env, ...env },
      execArgv: [],
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    child.stdout.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', this.#onLog);
    return child.on('error', () => {});
  }

  async start() {
    this.startCoordinator();
    for (let index = 0; index < this.config.workers; index++) await this.startWorker(index);
    return this;
  }

  startCoordinator() {
    const child = this.#fork('coordinator', { [ENV.config]: JSON.stringify(this.config) });
    this.coordinator = child;
    this.report = this.#rpcPort = undefined;
    child.on('message', (message) => {
      if (child !== this.coordinator) return;
      if (message.kind === 'report') this.report = message.report;
      if (message.kind === 'serving') this.httpUrl = message.httpUrl;
      if (message.kind !== 'listening') return;
      this.#rpcPort = Number(message.rpcAddress.split(':').at(-1));
      for (const worker of [...this.workers, ...this.strays]) void this.#introduce(worker);
    });
  }

  async startWorker(index) {
    const dataPort = await freePort();
    const data = await this.#wayTo(dataPort);
    const child = this.#fork('worker', {
      [ENV.runId]: this.config.runId,
      [ENV.workerIndex]: String(index),
      [ENV.dataPort]: String(dataPort),
      [ENV.advertisedAddress]: `127.0.0.1:${data.port}`,
    });
    const worker = Object.assign(child, { data, control: undefined });
    child.on('exit', (code) => {
      void Promise.all([data.close(), worker.control?.close()]);
      // Another program took the port in between.
      if (code === 1 && this.workers[index] === worker) void this.startWorker(index);
    });
    this.workers[index] = worker;
    await this.#introduce(worker);
  }

  async #wayTo(port) {
    return this.#proxied ? tcpProxy(port, { host: '127.0.0.1' }) : { port, close() {} };
  }

  async #introduce(worker) {
    const port = this.#rpcPort;
    if (port === undefined) return;
    const control = await this.#wayTo(port);
    if (!worker.connected || port !== this.#rpcPort) return control.close();
    void worker.control?.close();
    worker.control = control;
    worker.send({ kind: 'coordinator', rpcAddress: `127.0.0.1:${control.port}` }, () => {});
  }

  command(command) {
    this.coordinator.send(command, () => {});
  }

  /** Waits until this many more checkpoints have completed, or the run is over. */
  async checkpoints(more = 1) {
    await until(() => this.report, 'a report');
    const wanted = this.report.checkpoints + more;
    await until(
      () => this.isOver || (this.report?.checkpoints >= wanted && this.report.phase === 'running'),
      'a checkpoint',
    ).catch((error) => {
      throw new Error(`${error.message} The phase is ${this.report?.phase}: ${this.report?.failure?.message}`);
    });
  }

  async ended(timeoutMs) {
    await until(() => this.isOver, 'the run to end', timeoutMs);
    return this.report;
  }

  async kill() {
    const children = [this.coordinator, ...this.workers.splice(0), ...this.strays.splice(0)];
    await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
  }
}
