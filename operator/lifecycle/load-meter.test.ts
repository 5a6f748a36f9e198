import { expect, test } from 'vitest';
import { LoadMeter } from './load-meter.ts';

/** A source chained to a map, and a sink that is busier in its second subtask. */
function seenAt(seconds, restarts = 0) {
  const operator = (chain, inputs, busy) => ({
    chain,
    inputs,
    subtasks: busy.map((share, subtask) => ({
      subtask,
      recordsOut: 50 * seconds,
      backlog: 10 * seconds,
      busySeconds: share * seconds,
      backpressuredSeconds: 0.125 * seconds,
    })),
  });
  const operators = [operator(0, [], [0.25, 0.25]), operator(0, [{}], [0.25, 0.25]), operator(1, [{}], [0, 0.5])];
  return { from: 'pod', report: { phase: 'running', restarts, operators } };
}

test('measures the busiest slot over a whole window, counting each chain once', () => {
  const meter = new LoadMeter();
  const loads = [0, 5, 10].map((seconds) => meter.measure(seenAt(seconds), seconds * 1000, 10_000));
  expect(loads).toEqual([
    undefined,
    undefined,
    { busy: 0.75, backpressured: 0.125, recordsPerSecond: 100, backlog: 200, backlogGrowthPerSecond: 20 },
  ]);
  expect(meter.measure(seenAt(1, 1), 20_000, 10_000)).toBeUndefined();
});
