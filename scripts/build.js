// Bundles the source into dist/. Few large files start faster than many small ones, in every process and thread.
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const subpaths = Object.values(exports).flatMap((target) => target.default?.replace(/^\.\/dist\/|\.js$/g, '') ?? []);
const programs = [
  'cli/main',
  'operator/main',
  'runtime/coordinator/main',
  'runtime/worker/main',
  'runtime/worker/thread',
];

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: [...subpaths, ...programs].map((entry) => `${entry}.ts`).filter(existsSync),
  outdir: 'dist',
  outbase: '.',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
});
if (existsSync(bin.millrace)) chmodSync(bin.millrace, 0o755);
