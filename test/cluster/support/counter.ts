// The job of fixtures/counter.ts, and the check that its output is exact.
import { readFileSync } from 'node:fs';
import type { Namespace } from './namespace.ts';

export const COUNTER_FILE = new URL('../fixtures/counter.ts', import.meta.url).pathname;
const KEYS = 10;

export function counterJob(namespace: Namespace, name: string, { params = {}, job = {}, ...spec } = {}) {
  const code = 'entry' in job ? job : { inline: readFileSync(COUNTER_FILE, 'utf8'), ...job };
  return {
    apiVersion: 'millrace.dev/v1',
    kind: 'StreamJob',
    metadata: { name },
    spec: {
      job: { ...code, params: { output: namespace.url(name), ...params } },
      checkpoints: { interval: '1s' },
      ...spec,
    },
  };
}

export async function outputOf(namespace: Namespace, name: string) {
  return (await namespace.committedLines(name)).map((line) => JSON.parse(line)).sort((a, b) => a.n - b.n);
}

/**
 * Waits for output that was made after this call, by the version `label` if one is given. Then throws unless all
 * before it is there once, with the right count.
 */
export async function expectExact(namespace: Namespace, name: string, label?: string): Promise<void> {
  const since = Date.now();
  const isNew = (row) => row.at > since && (label === undefined || row.label === label);
  await namespace.until(
    `new output of ${name} without a gap`,
    async () => {
      const rows = await outputOf(namespace, name);
      const wrong = rows.find((row, at) => row.n === rows[at - 1]?.n || row.seen !== Math.floor(row.n / KEYS) + 1);
      if (wrong) throw new Error(`Repeated or miscounted: ${JSON.stringify(rows.filter(({ n }) => n === wrong.n))}`);
      // Subtasks commit one by one, so the newest numbers may have gaps for a moment.
      const first = rows.findIndex(isNew);
      return first >= 0 && rows[first].n === first;
    },
    { everyMs: 500 },
  );
}
