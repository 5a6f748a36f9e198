// An operator that runs as a child of the test, and reaches the real API server through a proxy that injects faults.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathOf } from '../../../operator/kubernetes/resources.ts';
import { api, IMAGE, kubeConfig, STORAGE } from './cluster.ts';

const listen = async (server) => (await once(server.listen(0, '127.0.0.1'), 'listening'), server.address().port);

export class ProxiedOperator {
  /** Gives a status to answer a watch with, or nothing to let it through. */
  refuseWatch = (_kind) => undefined;
  watchDelayMs = 0;
  /** Called once a write has taken effect, before the operator hears of it. */
  afterWrite = async (_write) => {};
  /** The watches that are open. Setting `isDeaf` on one makes it pass nothing on, not even its end. */
  watches = new Set();
  mostWatchesOfOneKind = 0;
  log = '';
  #namespace;
  #folder = mkdtempSync(join(tmpdir(), 'operator-'));
  #server = createServer((request, response) => this.#forward(request, response));
  #metricsPort;
  #child;

  static async start(namespace) {
    const operator = new ProxiedOperator();
    operator.#namespace = namespace.name;
    const server = `http://127.0.0.1:${await listen(operator.#server)}`;
    const config = {
      clusters: [{ name: 'proxy', cluster: { server, 'insecure-skip-tls-verify': true } }],
      contexts: [{ name: 'proxy', context: { cluster: 'proxy' } }],
      'current-context': 'proxy',
    };
    writeFileSync(join(operator.#folder, 'config'), JSON.stringify(config));
    const spare = createServer();
    operator.#metricsPort = await listen(spare);
    await once(spare.close(), 'close');
    operator.spawn();
    return operator;
  }

  spawn() {
    const env = {
      KUBECONFIG: join(this.#folder, 'config'),
      MILLRACE_IMAGE: IMAGE,
      MILLRACE_STORAGE: JSON.stringify(STORAGE),
      MILLRACE_NAMESPACE: this.#namespace,
      MILLRACE_WATCH_NAMESPACES: this.#namespace,
      MILLRACE_HOST: '127.0.0.1',
      MILLRACE_METRICS_PORT: this.#metricsPort,
    };
    this.#child = spawn(process.execPath, ['dist/operator/main.js'], { env, stdio: ['ignore', 'ignore', 'pipe'] });
    this.#child.stderr.on('data', (chunk) => (this.log += chunk));
  }

  /** Gives the exit code. */
  async kill(signal = 'SIGKILL') {
    if (this.#child.kill(signal)) await once(this.#child, 'exit');
    return this.#child.exitCode;
  }

  /** Spares the next operator the wait for the Lease to run out. */
  async dropLease() {
    await api.find('DELETE', pathOf('leases', this.#namespace, 'millrace-operator'));
  }

  async metrics() {
    return (await fetch(`http://127.0.0.1:${this.#metricsPort}/metrics`)).text();
  }

  async [Symbol.asyncDispose]() {
    this.afterWrite = async () => {};
    await this.kill();
    this.#server.close().closeAllConnections();
    rmSync(this.#folder, { recursive: true });
  }

  #track(kind, response) {
    const watch = { kind, isDeaf: false, reset: () => response.destroy() };
    this.watches.add(watch);
    response.on('close', () => this.watches.delete(watch));
    const count = [...this.watches].filter((other) => other.kind === kind && !other.isDeaf).length;
    this.mostWatchesOfOneKind = Math.max(this.mostWatchesOfOneKind, count);
    return watch;
  }

  async #forward(request, response) {
    const { method, url, headers } = request;
    const kind = /\/namespaces\/[^/]+\/(\w+)/.exec(url)[1];
    const isWatch = url.includes('watch=true');
    const refusal = isWatch && this.refuseWatch(kind);
    if (refusal) return response.writeHead(refusal).end('{"message":"Injected."}');
    const watch = isWatch ? this.#track(kind, response) : undefined;

    const options = { method, headers: { accept: headers.accept, 'content-type': headers['content-type'] } };
    await kubeConfig.applyToHTTPSOptions(options);
    const upstream = httpsRequest(kubeConfig.getCurrentCluster().server + url, options, async (answer) => {
      answer.on('error', () => response.destroy());
      if (method !== 'GET' && kind !== 'leases' && kind !== 'events')
        await this.afterWrite({ method, url, status: answer.statusCode });
      response.writeHead(answer.statusCode).flushHeaders();
      if (!watch) return answer.pipe(response);
      const delayMs = this.watchDelayMs;
      const later = (step) => setTimeout(() => watch.isDeaf || step(), delayMs);
      answer.on('data', (chunk) => later(() => response.write(chunk))).on('end', () => later(() => response.end()));
    });
    request.pipe(upstream.on('error', () => response.destroy()));
    if (watch) response.on('close', () => upstream.destroy());
  }
}
