// npm runs this for a clone, a git URL, `npm pack` and a linked folder. That may be an installed copy, which is built.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (existsSync('scripts/build.js'))
  execFileSync(process.execPath, ['scripts/build.js', '--types'], { stdio: 'inherit' });
