import { readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { load } from 'js-yaml';

const BUNDLED_PACKAGES = ['preact', '@dagrejs/dagre', '@dagrejs/graphlib'];

/** Writes every file that the coordinator serves as it is. */
export async function buildDashboard(outdir) {
  await build({
    entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((name) => `runtime/dashboard/page/${name}`),
    outdir,
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    minify: true,
    format: 'esm',
    logLevel: 'warning',
  });
  const licences = BUNDLED_PACKAGES.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`);
  writeFileSync(`${outdir}/licenses.txt`, licences.join('\n\n'));
  const openApi = load(readFileSync('runtime/coordinator/http/openapi.yaml', 'utf8'));
  writeFileSync(`${outdir}/openapi.json`, JSON.stringify(openApi, null, 2));
}
