import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { WorkQueue } from './work-queue.ts';

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

function queueOf(work) {
  const calls = [];
  const record = (key) => (calls.push(`${key}@${Date.now()}`), work(key));
  return { calls, queue: new WorkQueue({ concurrency: 2, work: record, onError: () => {} }) };
}

test('a key that is added while it runs runs once more, and holds up no other', async () => {
  const { calls, queue } = queueOf((key) => new Promise((resolve) => setTimeout(resolve, key === 'slow' ? 1000 : 0)));
  queue.add('slow');
  await vi.advanceTimersByTimeAsync(10);
  for (const key of ['slow', 'slow', 'quick']) queue.add(key);
  await vi.advanceTimersByTimeAsync(5000);
  expect(calls).toEqual(['slow@0', 'quick@10', 'slow@1000']);
});

test('failures back off, and success runs again at the time that it asks for', async () => {
  const outcomes = [new Error(), new Error(), new Error(), 5000, undefined];
  const { calls, queue } = queueOf(async () => {
    const outcome = outcomes.shift();
    if (outcome instanceof Error) throw outcome;
    return outcome;
  });
  queue.add('a');
  await vi.advanceTimersByTimeAsync(60_000);
  expect(calls.map((call) => Math.floor(call.slice(2) / 100) * 100)).toEqual([0, 100, 300, 700, 5000]);
});
