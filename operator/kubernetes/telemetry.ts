// The operator's own metrics and probes.
import { once } from 'node:events';
import type { Server } from 'node:http';
import express from 'express';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { StreamJob } from './resources.ts';

export interface Readings {
  isLeading(): boolean;
  isReady(): boolean;
  queueDepth(): number;
  jobs(): StreamJob[];
}

export class Telemetry {
  readonly #registry = new Registry();
  readonly reconciles = this.#counter('reconciles_total', 'Passes over a job.', ['result']);
  readonly requests = this.#counter('api_requests_total', 'Requests that the API server answered.', ['method', 'code']);
  readonly watchFaults = this.#counter('watch_faults_total', 'Watches that had to be made again.', ['kind', 'cause']);
  readonly reconcileSeconds = new Histogram({
    name: 'millrace_operator_reconcile_duration_seconds',
    help: 'The time of one pass over a job.',
    registers: [this.#registry],
  });

  async serve(host: string | undefined, port: number, readings: Readings): Promise<Server> {
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
    this.#gauge('leader', '1 on the replica that holds the Lease.', [], (gauge) =>
      gauge.set(Number(readings.isLeading())),
    );
    this.#gauge('queue_depth', 'Jobs that wait for a pass.', [], (gauge) => gauge.set(readings.queueDepth()));
    // Not `namespace`, which Prometheus gives the operator's own.
    const labels = ['streamjob_namespace', 'streamjob', 'phase', 'condition', 'reason'];
    this.#gauge('job_status', '1 for each job, with its phase and the condition that is true.', labels, (gauge) => {
      for (const { metadata, status } of readings.jobs()) {
        const { type = '', reason = '' } = status?.conditions?.find((condition) => condition.status === 'True') ?? {};
        gauge.labels(metadata.namespace, metadata.name, status?.phase ?? 'Pending', type, reason).set(1);
      }
    });

    const server = express()
      .disable('x-powered-by')
      .get('/healthz', (_request, response) => response.type('text').send('ok\n'))
      .get('/readyz', (_request, response) => response.sendStatus(readings.isReady() ? 200 : 503))
      .get('/metrics', async (_request, response) => {
        response.type(this.#registry.contentType).send(await this.#registry.metrics());
      })
      .listen({ host, port });
    await once(server, 'listening');
    return server;
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `millrace_operator_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #gauge(name: string, help: string, labelNames: string[], read: (gauge: Gauge) => void): void {
    new Gauge({
      name: `millrace_operator_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
      collect() {
        this.reset();
        read(this);
      },
    });
  }
}
