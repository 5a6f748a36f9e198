// Installs the dependencies when they are missing or older than the lock file, so that a fresh clone needs only Node.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// npm writes the two files moments apart, in either order.
const SLACK_MS = 10_000;
const installedAt = changedAt('node_modules/.package-lock.json');
if (installedAt + SLACK_MS < changedAt('package-lock.json') && !process.env.MILLRACE_SKIP_INSTALL) {
  execSync('npm ci --include=dev --ignore-scripts=false --loglevel=error', { stdio: ['ignore', 2, 2] });
}
