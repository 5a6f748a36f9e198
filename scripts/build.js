// Bundles the source into dist/. Few large files start faster than many small ones, in every process and thread.
// `--types` also writes the type declarations, which take several times as long as all the rest.
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { buildDashboard } from './build-dashboard.js';

const { exports, bin, dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const subpaths = Object.values(exports).flatMap((target) => target.default?.replace(/^\.\/dist\/|\.js$/g, '') ?? []);
const programs = [
  'cli/main',
  'operator/main',
  'runtime/coordinator/main',
  'runtime/worker/main',
  'runtime/worker/thread',
];

for (const name of existsSync('dist') ? readdirSync('dist') : []) {
  if (name !== 'types') rmSync(`dist/${name}`, { recursive: true });
}
await build({
  entryPoints: [...subpaths, ...programs].map((entry) => `${entry}.ts`),
  outdir: 'dist',
  outbase: '.',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  // So the SQL parser's library, a dev dependency, is bundled: it loads in a tenth of the time, and on any Node.
  external: Object.keys({ ...dependencies, ...peerDependencies }),
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
});
chmodSync(bin.millrace, 0o755);
cpSync('cli/init/template', 'dist/template', { recursive: true });
cpSync('node_modules/chevrotain/LICENSE.txt', 'dist/chevrotain-license.txt');
await buildDashboard('dist/dashboard');

if (process.argv.includes('--types')) {
  const { buildTypes } = await import('./build-types.js');
  buildTypes(subpaths.map((entry) => `${entry}.ts`));
}
