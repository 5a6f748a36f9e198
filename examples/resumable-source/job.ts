// A source of your own, for an API with pages. Stop it with Ctrl-C and run it again: it goes on at the next page.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineJob, defineSource } from 'millrace';

interface Ticket {
  project: string;
  number: number;
}

const PAGE_SIZE = 5;
const TICKETS = 50;

/** Stands for `GET /projects/<project>/tickets?after=<number>`. */
async function fetchPage(project: string, after: number, delay: number, signal: AbortSignal): Promise<Ticket[]> {
  await sleep(delay, undefined, { signal });
  const length = Math.min(PAGE_SIZE, TICKETS - after);
  return Array.from({ length }, (_, index) => ({ project, number: after + index + 1 }));
}

const tickets = (delay: number) =>
  defineSource<Ticket, number>({
    name: 'tickets',
    // Splits are dealt out among the subtasks, and each takes its position along through a rescale.
    splits: () => ['web', 'mobile'],
    async *read(project, after = 0, ctx) {
      for (;;) {
        const records = await fetchPage(project, after, delay, ctx.signal);
        if (records.length === 0) return;
        after = records.at(-1)!.number;
        // The position is checkpointed together with the effect of these records.
        yield { records, position: after };
      }
    },
    progress: (_project, after) => after / TICKETS,
  });

export default defineJob((env) => {
  env
    .source(tickets(env.params.duration('delay', '1s')))
    .uid('tickets')
    .print();
});
