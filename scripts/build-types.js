import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';

const ts = createRequire(import.meta.url)('typescript');

/** A user who has not installed a connector's client must still pass a check of all declarations. */
const excuseAbsentPackages = (text) => text.replace(/^import .* from '(?!\.|node:)/gm, '// @ts-ignore\n$&');

/** Writes declarations for `entries` and what they import. Finding type errors is left to `npm run typecheck`. */
export function buildTypes(entries) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd());
  rmSync(options.outDir, { recursive: true, force: true });
  const program = ts.createProgram(entries, {
    ...options,
    emitDeclarationOnly: true,
    noCheck: true,
    stripInternal: true,
  });
  const { diagnostics } = program.emit(undefined, (path, text) => ts.sys.writeFile(path, excuseAbsentPackages(text)));
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
}
