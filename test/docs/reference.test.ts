import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import * as api from 'millrace';
import { expect, test } from 'vitest';
import { program } from '../../cli/program.ts';
import { packageRoot } from '../../runtime/base/paths.ts';
import { jobFamilies } from '../../runtime/coordinator/http/job-series.ts';
import { scriptedControl } from '../support/scripted-control.ts';

const read = (path) => readFileSync(join(packageRoot, path), 'utf8');
const routes = Object.keys(load(read('runtime/coordinator/http/openapi.yaml')).paths);

test.each([
  ['api.md', Object.keys(api)],
  ['command.md', program.commands.flatMap(({ options }) => options.map(({ long }) => long))],
  ['dashboard.md', routes.map((route) => route.replace(/{(\w+)}/g, '<$1>'))],
  ['metrics.md', jobFamilies(scriptedControl(), true).map(({ name }) => name)],
])('%s leaves out no public name', (page, names) => {
  const text = read(`docs/${page}`);
  expect(names).not.toEqual([]);
  expect(names.filter((name) => !text.includes(name))).toEqual([]);
});
