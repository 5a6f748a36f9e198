import { expect, test } from 'vitest';
import { subtaskOf } from '../../test/support/scripted-control.ts';
import { activityOf, bottleneckOf, skewOf, throughputOf } from './activity.ts';
import { formatBytes, formatCount, formatDuration, formatEventTime } from './format.ts';

const pipeline = (...stages) =>
  stages.map((subtasks, chain) => ({
    id: `op${chain}`,
    chain,
    inputs: chain === 0 ? [] : [{ from: `op${chain - 1}` }],
    subtasks: subtasks.map((figures, index) => subtaskOf(`op${chain}`, index, figures)),
  }));

test('rates come from the last interval, survive a stale report and start again at a restart', () => {
  let activity;
  const reports = [
    [100, 1],
    [700, 3],
    [700, 3],
    [20, 2],
  ];
  const rates = reports.map(([recordsOut, uptimeSeconds]) => {
    activity = activityOf(pipeline([{ recordsOut, uptimeSeconds }]), activity);
    return throughputOf(activity).read;
  });
  expect(rates).toEqual([100, 300, 300, 10]);
});

test.each([
  { name: 'none in an idle job', busy: [0.1, 0.3, 0.1], held: [0, 0, 0], want: undefined },
  { name: 'a saturated source', busy: [0.95, 0.3, 0.1], held: [0, 0, 0], want: 0 },
  { name: 'where back-pressure ends', busy: [0.1, 0.3, 0.6], held: [0.9, 0.7, 0], want: 2 },
  { name: 'the middle, not the idle end', busy: [0.1, 0.9, 0.1], held: [0.9, 0, 0], want: 1 },
  { name: 'a sink that waits for its service', busy: [0.1, 0.1, 0.05], held: [0.9, 0.9, 0.9], want: 2 },
])('the bottleneck: $name', ({ busy, held, want }) => {
  const stages = busy.map((busySeconds, index) => [{ busySeconds, backpressuredSeconds: held[index] }]);
  expect(bottleneckOf(activityOf(pipeline(...stages)))).toBe(want);
});

test('skew names the subtask with most of the records', () => {
  const skews = [90, 55].map((recordsIn) =>
    skewOf(activityOf(pipeline([], [{ recordsIn: 100 - recordsIn }, { recordsIn }]))[1]),
  );
  expect(skews).toEqual([{ subtask: 1, share: 0.9 }, undefined]);
});

test('figures are short', () => {
  expect([0, 12.34, 999.7, 1_250_000].map(formatCount)).toEqual(['0', '12.3', '1k', '1.3M']);
  expect([5, 123_456].map(formatBytes)).toEqual(['5 B', '123 kB']);
  expect([4.2, 1500, -90_000].map(formatDuration)).toEqual(['4 ms', '1.5 s', '-1.5 min']);
  expect([0, 1e300].map(formatEventTime)).toEqual(['1970-01-01 00:00:00', '1e+300']);
});
