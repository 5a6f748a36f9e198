import { readFileSync } from 'node:fs';
import { runJob } from 'millrace/testing';
import { describe, expect, test } from 'vitest';
import { jobOf, normalised } from './stream-cases.ts';

const cases = readFileSync(new URL('streams.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

describe.each([{ parallelism: 1 }, { parallelism: 3 }, { parallelism: 2, stateBackend: 'disk', chaining: false }])(
  '%o',
  (options) => {
    test.each(cases.map((each) => [each.name, each]))('%s', async (_, each) => {
      const { job, sinks } = jobOf(each);
      await runJob(job, options);
      expect(normalised(sinks.expected.records, each.compare)).toEqual(normalised(each.expected, each.compare));
      expect(normalised(sinks.late.records, each.compare)).toEqual(normalised(each.late ?? [], each.compare));
    });
  },
);
