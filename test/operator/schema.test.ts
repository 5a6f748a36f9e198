import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { revisionHash, revisionOf } from '../../operator/lifecycle/revision.ts';
import { savepointCrd, streamJobCrd } from '../../operator/schema/crd.ts';
import { mistakesIn } from '../../operator/schema/validate.ts';
import { filesFromSchemas } from '../../scripts/generate.js';
import { INVALID, VALID } from './manifests.ts';

test.each(Object.entries(filesFromSchemas()))('%s is as `npm run generate` makes it', (path, text) => {
  expect(readFileSync(path, 'utf8')).toBe(text);
});

test.each(INVALID)('a wrong %s is named (%#)', (field, manifest) => {
  expect(mistakesIn(manifest).map(({ message }) => message.split(' ')[0])).toEqual([field]);
});

test.each(VALID)('a valid manifest passes (%#)', (manifest) => expect(mistakesIn(manifest)).toEqual([]));

test('every field has text for kubectl explain', () => {
  const undescribed = ({ properties = {}, items }, path) =>
    Object.entries(items?.properties ?? properties).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]);
  for (const crd of [streamJobCrd(), savepointCrd()]) {
    const { spec, status } = crd.spec.versions[0].schema.openAPIV3Schema.properties;
    expect(undescribed({ properties: { spec, status } }, '')).toEqual([]);
  }
});

const hash = (spec) => revisionHash(revisionOf(spec, { image: 'millrace:1', storage: { url: 's3://bucket' } }));

test('the hash of a revision never changes, or a new operator would restart every job', () => {
  expect(VALID.map(({ spec }) => hash(spec))).toMatchInlineSnapshot(`
    [
      "9f020fac7ca1",
      "ffe48749b525",
      "ffc1ad35221a",
    ]
  `);
});

test('the hash takes no notice of how a spec is written', () => {
  const job = { entry: 'job.ts', params: { a: 1, b: 'x' } };
  const same = { job: { params: { b: 'x', a: '1' }, entry: 'job.ts' }, checkpoints: { interval: 10_000 }, workers: {} };
  expect(hash(same)).toBe(hash({ job }));
  expect(hash({ job: { ...job, params: { a: 1, b: '' } } })).not.toBe(hash({ job: { ...job, params: { a: 1 } } }));
});
