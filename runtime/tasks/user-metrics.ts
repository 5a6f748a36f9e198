import { JobError } from '../base/errors.ts';
import type { Counter, Gauge, Histogram, Metrics } from '../operators/context.ts';
import type { UserMetric } from './subtask-metrics.ts';

const DEFAULT_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const MAX_METRICS = 200;

export class UserMetrics implements Metrics {
  private readonly byName = new Map<string, UserMetric>();

  counter(name: string): Counter {
    const metric = this.register({ kind: 'counter', name, value: 0 });
    return { inc: (amount = 1) => void (metric.value += amount) };
  }

  gauge(name: string): Gauge {
    const metric = this.register({ kind: 'gauge', name, value: 0 });
    return { set: (value) => void (metric.value = value) };
  }

  histogram(name: string, { buckets = DEFAULT_BUCKETS }: { buckets?: readonly number[] } = {}): Histogram {
    const bounds = buckets.toSorted((a, b) => a - b);
    const counts: number[] = new Array(bounds.length + 1).fill(0);
    const metric = this.register({ kind: 'histogram', name, buckets: bounds, counts, sum: 0 });
    return {
      observe(value) {
        let bucket = 0;
        while (bucket < metric.buckets.length && value > metric.buckets[bucket]) bucket++;
        metric.counts[bucket]++;
        metric.sum += value;
      },
    };
  }

  read(): UserMetric[] {
    return this.byName.size === 0 ? [] : structuredClone([...this.byName.values()]);
  }

  private register<M extends UserMetric>(metric: M): M & { value: number } {
    const { name, kind } = metric;
    const known = this.byName.get(name);
    if (known?.kind === kind) return known as M & { value: number };
    const refuse = (why: string, fix: string): never => {
      throw new JobError(`The metric "${name}" ${why}.`, { code: 'InvalidMetric', fix });
    };
    if (known) refuse(`is both a ${known.kind} and a ${kind}`, 'Give each its own name.');
    if (!/^[A-Za-z_]\w*$/.test(name)) refuse('has a name that Prometheus does not allow', 'Use letters, digits and _.');
    if (this.byName.size >= MAX_METRICS)
      refuse(`is past the limit of ${MAX_METRICS}`, 'Do not build names from records.');
    this.byName.set(name, metric);
    return metric as M & { value: number };
  }
}
