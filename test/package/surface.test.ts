// Keeps every public name in surface.md, so that a change which could break a user shows in a diff.
// After a change that is meant, run `npm run surface`.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { program } from '../../cli/program.ts';
import { Telemetry } from '../../operator/kubernetes/telemetry.ts';
import { packageRoot } from '../../runtime/base/paths.ts';
import { jobFamilies } from '../../runtime/coordinator/http/job-series.ts';
import { buildTypes } from '../../scripts/build-types.js';
import { scriptedControl } from '../support/scripted-control.ts';

const read = (path) => readFileSync(join(packageRoot, path), 'utf8');
const filesLike = (pattern) => globSync(pattern, { cwd: packageRoot }).sort();

/** Each subpath's exports, and then the types that those mention without exporting them. */
function apiSections() {
  const modules = Object.entries(JSON.parse(read('package.json')).exports).filter(([, { types }]) => types);
  buildTypes(modules.map(([, target]) => target.default.replace(/^\.\/dist\/(.*)\.js$/, '$1.ts')));
  const paths = modules.map(([, { types }]) => join(packageRoot, types));
  const declared = ts.createProgram(paths, { module: ts.ModuleKind.NodeNext, types: [], noLib: true });
  const checker = declared.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const original = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isOwnType = (node) =>
    node.parent && ts.isSourceFile(node.parent) && !node.getSourceFile().fileName.includes('/node_modules/');
  const mentioned = new Set();
  const visit = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol && original(symbol).declarations?.some(isOwnType)) mentioned.add(original(symbol));
    node.forEachChild(visit);
  };
  const textOf = (symbol) =>
    symbol.declarations.map((node) => {
      visit(node);
      return printer
        .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
        .replace(/^export (declare )?|^ +#?private\b.*\n/gm, '');
    });

  const exported = new Set();
  const sections = modules.map(([subpath], index) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(declared.getSourceFile(paths[index])));
    const lines = symbols
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((symbol) => {
        exported.add(original(symbol));
        const alias = symbol.name === original(symbol).name ? [] : [`// As ${symbol.name}:`];
        return [...alias, ...textOf(original(symbol))];
      });
    return [`millrace${subpath.slice(1)}`, lines];
  });
  const others = [];
  for (const symbol of mentioned) if (!exported.has(symbol)) others.push(...textOf(symbol));
  return [...sections, ['Types that are mentioned above', others.sort()]];
}

function fieldsOf(path, { type = 'any', enum: choices, properties = {}, items, additionalProperties, required = [] }) {
  const inner = items ?? additionalProperties;
  return [
    `${path}: ${choices?.join(' | ') ?? type}`,
    ...Object.entries(properties).flatMap(([name, field]) =>
      fieldsOf(`${path}.${name}${required.includes(name) ? '!' : ''}`, field),
    ),
    ...(typeof inner === 'object' ? fieldsOf(`${path}[]`, inner) : []),
  ];
}

function resourceFields() {
  return filesLike('crds/*.yaml').flatMap((file) => {
    const { names, versions } = load(read(file)).spec;
    return versions.flatMap(({ name, schema }) => fieldsOf(`${name} ${names.kind}`, schema.openAPIV3Schema));
  });
}

function flags() {
  return program.commands.flatMap((command) => [
    `millrace ${command.name()} ${command.usage()}`,
    ...command.options.map(({ flags, argChoices = [] }) => `  ${[flags, ...argChoices].join(' ')}`),
  ]);
}

function routes() {
  const { paths } = load(read('runtime/coordinator/http/openapi.yaml'));
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
}

const jobMetrics = () => jobFamilies(scriptedControl(), true).map(({ name, type }) => `${name} ${type}`);

async function operatorMetrics() {
  const readings = { isLeading: () => true, isReady: () => true, queueDepth: () => 0, jobs: () => [] };
  const server = await new Telemetry().serve('127.0.0.1', 0, readings);
  const text = await (await fetch(`http://127.0.0.1:${server.address().port}/metrics`)).text();
  server.close();
  return text.match(/(?<=^# TYPE )millrace_.*/gm).sort();
}

test('the public surface is as surface.md reports it', async () => {
  const sections = [
    ...apiSections(),
    ['Resource fields (! marks a required one)', resourceFields()],
    ['Commands and flags', flags()],
    ['Routes', routes()],
    ['Metrics', [...jobMetrics(), ...(await operatorMetrics())]],
  ];
  expect(sections.filter(([, lines]) => lines.length === 0)).toEqual([]);
  const text = sections.map(([title, lines]) => `## ${title}\n\n\`\`\`\n${lines.join('\n')}\n\`\`\`\n`);
  await expect(['# The public surface\n\nWritten by `npm run surface`.\n', ...text].join('\n')).toMatchFileSnapshot(
    'surface.md',
  );
});
