// Writes the files that are made from the schemas and the chart. A test fails when one of them is stale.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { dump } from 'js-yaml';
import { savepointCrd, streamJobCrd } from '../operator/schema/crd.ts';
import { referencePage } from '../operator/schema/reference.ts';

const NOTICE = '# Made by `npm run generate`.\n';
const yamlOf = (resource) => dump(resource, { lineWidth: -1, noRefs: true });

export function filesFromSchemas() {
  const jobs = yamlOf(streamJobCrd());
  const savepoints = yamlOf(savepointCrd());
  return {
    'crds/streamjobs.yaml': NOTICE + jobs,
    'crds/savepoints.yaml': NOTICE + savepoints,
    // In templates/, because Helm never upgrades what is in a chart's crds/.
    'charts/millrace/templates/crds.yaml': `{{- if .Values.crds.install }}\n${NOTICE}${jobs}---\n${savepoints}{{- end }}\n`,
    'docs/manifest.md': referencePage(),
  };
}

/** Needs helm. */
export function filesFromChart() {
  const namespace = yamlOf({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'millrace' } });
  const rendered = execFileSync('helm', ['template', 'millrace', 'charts/millrace', '--namespace', 'millrace']);
  return { 'deploy/millrace.yaml': `${NOTICE}${namespace}${rendered}` };
}

if (import.meta.main) {
  for (const make of [filesFromSchemas, filesFromChart]) {
    for (const [path, text] of Object.entries(make())) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    }
  }
}
