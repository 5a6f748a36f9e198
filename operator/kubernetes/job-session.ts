// What the operator holds in memory for one job. All of it can be lost: the next leader builds it again.
import { toMillis } from '../../runtime/base/duration.ts';
import type { RunCommand } from '../../runtime/process/report.ts';
import { PORTS } from '../../runtime/process/run-config.ts';
import { LoadMeter } from '../lifecycle/load-meter.ts';
import type { Load, Observed, Process } from '../lifecycle/model.ts';
import { DEFAULTS } from '../schema/names.ts';
import { CoordinatorLink, type LinkOptions } from './coordinator-link.ts';
import type { Pod, StreamJob } from './resources.ts';
import type { Wanted } from './wanted.ts';

const SAMPLES_PER_WINDOW = 10;
const LEAST_SAMPLE_MS = 500;

export class JobSession {
  readonly uid: string;
  token: string | undefined;
  /** With what it was worked out from. */
  wanted: { inputs: string; value: Wanted } | undefined;
  refusals: Observed['refusals'] = {};
  readonly #events: Pick<LinkOptions, 'onReport' | 'onError'>;
  readonly #links = new Map<string, { from: string; link: CoordinatorLink }>();
  readonly #meter = new LoadMeter();

  constructor(uid: string, events: Pick<LinkOptions, 'onReport' | 'onError'>) {
    this.uid = uid;
    this.#events = events;
  }

  /** Keeps a link to the newest live coordinator of each run, and gives what they last reported. */
  reportsFrom(pods: Pod[], processes: Process[]): Observed['reports'] {
    const targets = new Map<string, { from: string; host: string }>();
    for (const { role, ending, runId, name, crashes } of processes.toSorted((a, b) => a.createdAt - b.createdAt)) {
      const { metadata, status } = pods.find((pod) => pod.metadata.name === name)!;
      if (role !== 'coordinator' || ending || !status?.podIP) continue;
      targets.set(runId, { from: `${metadata.uid}/${crashes}/${status.podIP}`, host: status.podIP });
    }
    for (const [runId, { from, link }] of this.#links) {
      if (targets.get(runId)?.from === from) continue;
      link.close();
      this.#links.delete(runId);
    }
    const reports: Observed['reports'] = {};
    for (const [runId, { from, host }] of targets) {
      if (!this.#links.has(runId) && this.token !== undefined) {
        const link = new CoordinatorLink({ ...this.#events, host, port: PORTS.http, token: this.token, runId });
        this.#links.set(runId, { from, link });
      }
      const report = this.#links.get(runId)?.link.report;
      if (report) reports[runId] = { from, report };
    }
    return reports;
  }

  /** Whether a coordinator that can be reached has yet to be asked for the first time. */
  get isListening(): boolean {
    return [...this.#links.values()].some(({ link }) => link.receivedAt === 0);
  }

  isRefusedBy({ role, runId, ending }: Process): boolean {
    return role === 'coordinator' && !ending && this.#links.get(runId)?.link.isRefused === true;
  }

  loadOf({ spec, status }: StreamJob, reports: Observed['reports']): Load | undefined {
    const runId = status?.lifecycle?.current?.id ?? '';
    const link = this.#links.get(runId)?.link;
    if (!link) return undefined;
    const windowMs = toMillis(spec.autoscale?.window ?? DEFAULTS.autoscale.window);
    link.maxAgeMs = spec.autoscale ? Math.max(LEAST_SAMPLE_MS, Math.round(windowMs / SAMPLES_PER_WINDOW)) : Infinity;
    return spec.autoscale && this.#meter.measure(reports[runId], link.receivedAt, windowMs);
  }

  command(runId: string, command: RunCommand): void {
    this.#links.get(runId)?.link.send(command);
  }

  close(): void {
    for (const { link } of this.#links.values()) link.close();
    this.#links.clear();
  }
}
