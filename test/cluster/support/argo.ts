import { readFileSync } from 'node:fs';
import { run } from './cluster.ts';

function toLua(value): string {
  if (typeof value === 'string') return `[====[${value}]====]`;
  if (typeof value !== 'object') return String(value);
  const keyOf = (key) => (Array.isArray(value) ? Number(key) + 1 : JSON.stringify(key));
  return `{${Object.entries(value).map(([key, field]) => `[${keyOf(key)}]=${toLua(field)}`)}}`;
}

/** What the health script says of a resource, in Lua 5.1 with only the base functions, as Argo CD runs it. */
export async function argoHealth({ metadata: { generation }, status }): Promise<string> {
  const script = readFileSync('examples/gitops/argocd/health.lua', 'utf8');
  const globals = `{ obj = ${toLua({ metadata: { generation }, status })}, ipairs = ipairs }`;
  return run('lua5.1', ['-'], `io.write(setfenv(function() ${script} end, ${globals})().status)`);
}
