import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

const source = (path) => join(import.meta.dirname, 'runtime', path, 'index.ts');
const subpath = (name) => (existsSync(source(name)) ? source(name) : source(`connectors/${name}`));

const project = (name, test) => ({
  resolve: {
    alias: [
      { find: /^millrace$/, replacement: source('api') },
      { find: /^millrace\/\w+$/, replacement: (id) => subpath(id.slice('millrace/'.length)) },
    ],
  },
  test: { name, env: { AWS_EC2_METADATA_DISABLED: 'true' }, hookTimeout: 300_000, ...test },
});

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      project('unit', {
        include: ['{cli,operator,runtime,examples,test}/**/*.test.ts'],
        exclude: ['test/{services,cluster,package}/**', '**/node_modules/**'],
        testTimeout: 120_000,
      }),
      // These share servers on fixed ports, and kill them.
      project('services', { include: ['test/services/**/*.test.ts'], fileParallelism: false, testTimeout: 300_000 }),
      project('cluster', { include: ['test/cluster/**/*.test.ts'], fileParallelism: false, testTimeout: 600_000 }),
      project('package', { include: ['test/package/**/*.test.ts'], fileParallelism: false, testTimeout: 600_000 }),
    ],
  },
});
