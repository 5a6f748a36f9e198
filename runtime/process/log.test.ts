import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';

function logged(script, env = {}) {
  const code = `import { createLog } from ${JSON.stringify(new URL('./log.ts', import.meta.url))}; ${script}`;
  return spawnSync(process.execPath, ['--input-type=module', '-e', code], { env, encoding: 'utf8' }).stderr;
}

test('JSON entries hold any fields, and are written before the process dies', () => {
  const text = logged(`
    const log = createLog({ job: 'j' }), loop = {};
    loop.self = loop;
    log.debug('hidden');
    log.warn('slow', { id: 2n, error: Error('no'), loop, level: 3, absent: undefined });
    process.kill(process.pid, 'SIGKILL');`);
  expect(JSON.parse(text)).toEqual({
    time: expect.stringMatching(/Z$/),
    level: 'warn',
    message: 'slow',
    job: 'j',
    id: '2',
    error: 'no',
    loop: expect.stringContaining('Circular'),
    _level: 3,
  });
});

test('text entries hold no secret and no control character', () => {
  const text = logged(`createLog().debug('a\\x1b[2J ' + process.env.MILLRACE_TOKEN, { url: 'mysql://me:p@ss@db/x' })`, {
    MILLRACE_LOG_FORMAT: 'text',
    MILLRACE_LOG_LEVEL: 'debug',
    MILLRACE_TOKEN: 'a-long-enough-token',
  });
  expect(text.slice(9)).toBe('debug a\\x1b[2J *** url=mysql://me:***@db/x\n');
});
