/** Runs `work` on every item, `limit` at a time. After a failure it starts no more, and waits for those that run. */
export async function forEachLimited<T>(
  items: Iterable<T>,
  limit: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const queue = [...items].reverse();
  const failures: unknown[] = [];
  async function drain(): Promise<void> {
    while (queue.length > 0 && failures.length === 0) await work(queue.pop()!).catch((error) => failures.push(error));
  }
  await Promise.all(Array.from({ length: Math.min(limit, queue.length) }, drain));
  if (failures.length > 0) throw failures[0];
}
