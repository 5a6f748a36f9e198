/** What waits in a subtask of `mapAsync`, as a snapshot holds it. */
export type Queued = [value: unknown, timestamp: number] | [watermark: number];

/**
 * One queue from those of several subtasks, in which no record comes after a higher watermark than it did in its own.
 * No watermark goes above `ceiling`, the lowest that any subtask had received: the input of that one may now come here.
 */
export function mergeQueues(queues: Queued[][], ceiling: number): Queued[] {
  return queues
    .flatMap((queue) => {
      let after = -Infinity;
      return queue.map((queued): { queued: Queued; after: number } => {
        if (queued.length === 2) return { queued, after };
        after = Math.min(queued[0], ceiling);
        return { queued: [after], after };
      });
    })
    .sort((a, b) => (a.after === b.after ? 0 : a.after - b.after))
    .map(({ queued }) => queued);
}
