// Cases that Apache Flink 2.3.0 has answered. cases/README.md says how.
import { existsSync } from 'node:fs';
import { describe, test } from 'vitest';
import { readCases, runAcrossRestore, runStraight } from './run-case.ts';

const SHARED = '../shared/answers/sql/cases.jsonl';
const onTaxis = existsSync(SHARED) ? readCases(SHARED).filter(({ ddl }) => ddl.join().includes('taxis.csv')) : [];

describe.each([...readCases('test/sql/cases/first.jsonl'), ...onTaxis])('$name', (answer) => {
  test('at parallelism 1', () => runStraight(answer, 1));
  test('at parallelism 3', () => runStraight(answer, 3));
  if (!answer.error) test('across a restore', () => runAcrossRestore(answer));
});

test.skipIf(onTaxis.length > 0)('the cases on taxi trips', ({ skip }) =>
  skip(`They read outside data, and ${SHARED} is absent.`),
);
