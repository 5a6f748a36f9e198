// Takes docs/dashboard.png from a real run of the main example. It needs a build and Chromium.
import { setTimeout as sleep } from 'node:timers/promises';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launchBrowser } from '../test/support/browser.ts';

const token = 'for-the-screenshot';
const storage = mkdtempSync(join(tmpdir(), 'millrace-screenshot-'));
const flags = ['--port', '0', '--storage', storage, '--param', 'bids=1e9'];
const job = spawn(process.execPath, ['dist/cli/main.js', 'run', 'examples/hot-items/streamjob.yaml', ...flags], {
  env: { ...process.env, MILLRACE_TOKEN: token },
  stdio: ['ignore', 'ignore', 'pipe'],
});
const [message] = await once(job.stderr, 'data');
const browser = await launchBrowser();
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 830 } });
  await page.goto(`${/http:\S+/.exec(message)[0]}/#token=${token}`);
  await page.getByRole('button', { name: /bids-per-auction/ }).click();
  // Long enough to fill the chart.
  await sleep(30_000);
  await page.getByRole('button', { name: 'Sample records' }).click();
  await page.getByRole('list', { name: 'Sampled records' }).waitFor();
  await page.screenshot({ path: 'docs/dashboard.png' });
} finally {
  await browser.close();
  job.kill('SIGINT');
  await once(job, 'exit');
  rmSync(storage, { recursive: true });
}
