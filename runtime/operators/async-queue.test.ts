import { expect, test } from 'vitest';
import { mergeQueues } from './async-queue.ts';

const ahead = [['a', 1], [10], ['b', 11], [20], ['c', 21]];
const behind = [['x', 1], [5], ['y', 6], [30]];

test("one subtask's watermark does not make the records of another late", () => {
  expect(mergeQueues([ahead, behind], 20)).toEqual([
    ['a', 1],
    ['x', 1],
    [5],
    ['y', 6],
    [10],
    ['b', 11],
    [20],
    ['c', 21],
    [20],
  ]);
});

test('no watermark passes that of the slowest subtask, and records keep their order', () => {
  expect(mergeQueues([ahead], 3)).toEqual([['a', 1], [3], ['b', 11], [3], ['c', 21]]);
  expect(mergeQueues([ahead], -Infinity).filter(({ length }) => length === 2)).toEqual([ahead[0], ahead[2], ahead[4]]);
});
