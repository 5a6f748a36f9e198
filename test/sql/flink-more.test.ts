// More cases that Apache Flink 2.3.0 has answered. Those with state run at parallelism 3, and go on at 2 after a restore.
import { describe, test } from 'vitest';
import { readCases, runAcrossRestore, runStraight } from './run-case.ts';

const STATEFUL = /GROUP BY|JOIN|OVER|DISTINCT|UNION|INTERSECT|EXCEPT|LIMIT|FETCH|EXISTS|IN \(SELECT|SESSION|ORDER BY/;

describe.each(readCases('test/sql/cases/more.jsonl'))('$name', (answer) => {
  test('at parallelism 1', () => runStraight(answer, 1));
  if (answer.columns && STATEFUL.test(answer.query)) test('across a restore', () => runAcrossRestore(answer));
});
