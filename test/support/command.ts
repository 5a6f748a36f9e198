import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { programPath } from '../../runtime/base/paths.ts';

export const MAIN = programPath('cli/main');
export const PATIENTLY = { timeout: 60_000, interval: 20 };

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content.constructor === Object ? JSON.stringify(content) : content);
  }
}

/** A folder outside the checkout, which lasts as long as the test. */
export function scratch(files = {}, onFinished = onTestFinished) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'millrace test ')));
  onFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 10 }));
  writeFiles(folder, files);
  return folder;
}

/** Starts a program. `stdout` and `stderr` grow as it writes, and `ended` gives them with the exit code. */
export function launch(program, args, { cwd, env = {}, onFinished = onTestFinished } = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, FORCE_COLOR: undefined, ...env } });
  const running = { child, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (running.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  running.ended = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, stdout: running.stdout, stderr: running.stderr }));
  });
  onFinished(() => void child.kill('SIGKILL'));
  return running;
}

export const millrace = (args, options) => launch(process.execPath, [MAIN, ...args], options);

export const linesOf = (text) => text.split('\n').filter(Boolean);
