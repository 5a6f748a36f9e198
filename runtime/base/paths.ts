import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

function findRoot(folder: string): string {
  return existsSync(join(folder, 'package.json')) || dirname(folder) === folder ? folder : findRoot(dirname(folder));
}

/** The folder of this package, whether this runs as source or from a bundled chunk. */
export const packageRoot: string = findRoot(dirname(fileURLToPath(import.meta.url)));

/** The built file of a program, such as `runtime/worker/main`. */
export function programPath(entry: string): string {
  return join(packageRoot, 'dist', `${entry}.js`);
}
