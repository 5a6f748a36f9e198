import type { RunReport } from '../../runtime/process/report.ts';
import type { Load } from './model.ts';

interface Sample {
  time: number;
  records: number;
  backlog: number;
  /** Totals by slot. */
  busy: number[];
  backpressured: number[];
}

function sampleOf({ operators }: RunReport, time: number): Sample {
  const sample: Sample = { time, records: 0, backlog: 0, busy: [], backpressured: [] };
  const chains = new Set<number>();
  for (const { chain, inputs, subtasks } of operators) {
    for (const { subtask, recordsOut, backlog = 0, busySeconds, backpressuredSeconds } of subtasks) {
      if (inputs.length === 0) {
        sample.records += recordsOut;
        sample.backlog += backlog;
      }
      // The operators of a chain share its times. The chains of a slot take turns to work, but can wait all at once.
      if (chains.has(chain)) continue;
      sample.busy[subtask] = (sample.busy[subtask] ?? 0) + busySeconds;
      sample.backpressured[subtask] = Math.max(sample.backpressured[subtask] ?? 0, backpressuredSeconds);
    }
    chains.add(chain);
  }
  return sample;
}

/** Turns a coordinator's running totals into the load over the last window. A restart begins a new window. */
export class LoadMeter {
  #attempt = '';
  #samples: Sample[] = [];

  measure(seen: { from: string; report: RunReport } | undefined, now: number, windowMs: number): Load | undefined {
    const attempt = seen?.report.phase === 'running' ? `${seen.from}/${seen.report.restarts}` : '';
    if (attempt !== this.#attempt) this.#samples = [];
    this.#attempt = attempt;
    if (!seen || !attempt) return undefined;

    const last = sampleOf(seen.report, now);
    if (last.busy.length === 0) return undefined;
    const samples = this.#samples;
    if (samples.length === 0 || now - samples[samples.length - 1].time >= windowMs / 10) samples.push(last);
    while (samples.length > 1 && now - samples[1].time >= windowMs) samples.shift();
    const [first] = samples;
    if (now - first.time < windowMs) return undefined;

    const seconds = (now - first.time) / 1000;
    const highestShare = (of: 'busy' | 'backpressured'): number =>
      last[of].reduce((highest, total, slot) => Math.max(highest, (total - (first[of][slot] ?? 0)) / seconds), 0);
    return {
      busy: Math.min(1, highestShare('busy')),
      backpressured: Math.min(1, highestShare('backpressured')),
      recordsPerSecond: (last.records - first.records) / seconds,
      backlog: last.backlog,
      backlogGrowthPerSecond: (last.backlog - first.backlog) / seconds,
    };
  }
}
