import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { linesOf, millrace, PATIENTLY, scratch } from '../test/support/command.ts';
import { bidNumber } from './hot-items/bids.ts';

const start = (path, flags = '', cwd = scratch()) =>
  millrace(['run', join(import.meta.dirname, path), '--port', '0', ...linesOf(flags.replaceAll(' ', '\n'))], { cwd });

async function printed(running) {
  const { code, stdout, stderr } = await running.ended;
  expect(code, stderr).toBe(0);
  return linesOf(stdout);
}

const records = async (running) => (await printed(running)).map((line) => JSON.parse(line));

test('hot-items names the auction that a plain count finds', async () => {
  const bids = Array.from({ length: 90_000 }, (_, n) => bidNumber(n));
  const leaders = Array.from({ length: 9 }, (_, index) => {
    const until = Date.UTC(2026, 0, 1, 12, 0, 2 + 2 * index);
    const inWindow = bids.filter(({ time }) => time < until && time >= until - 10_000);
    const [[auction, { length }]] = [...Map.groupBy(inWindow, (bid) => bid.auction)].sort(
      (a, b) => b[1].length - a[1].length || a[0] - b[0],
    );
    return `${new Date(until).toISOString()}  auction ${auction} leads with ${length} bids`;
  });
  expect(await printed(start('hot-items/streamjob.yaml', '--workers 2 --param bids=90000'))).toEqual(leaders);
});

test('word-count counts what a socket sends', async () => {
  const server = createServer((socket) => socket.end('To be,\r\nor not to be\n'));
  onTestFinished(() => void server.close());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const counts = await records(start('word-count/job.ts', `--param port=${server.address().port}`));
  expect(Object.fromEntries(counts.map(({ word, count }) => [word, count]))).toEqual({ to: 2, be: 2, or: 1, not: 1 });
});

test('sensor-windows writes each window once through kill -9', async () => {
  const cwd = scratch({ 'output/.keep': '' });
  const committed = () =>
    readdirSync(join(cwd, 'output'))
      .filter((name) => name.startsWith('part-'))
      .flatMap((name) => linesOf(readFileSync(join(cwd, 'output', name), 'utf8')).map((line) => JSON.parse(line)));

  const first = start('sensor-windows/job.ts', '--checkpoint-interval 100ms --param rate=500', cwd);
  await expect.poll(() => committed().length, PATIENTLY).toBeGreaterThan(0);
  first.child.kill('SIGKILL');
  await first.ended;
  const second = await start('sensor-windows/job.ts', '--parallelism 2 --param rate=1000000', cwd).ended;
  expect(second).toMatchObject({ code: 0, stderr: expect.stringContaining('Resumed from') });

  const expected = Array.from({ length: 302 * 10 }, (_, index) => {
    const [sensor, end] = [index % 10, (Math.floor(index / 10) + 1) * 20];
    const seconds = Array.from({ length: 60 }, (_, back) => end - 1 - back).filter((at) => at >= 0 && at < 6000);
    const total = seconds.reduce((sum, at) => sum + 15 + ((at * 10 + sensor) % 13), 0);
    return { sensor, end: end * 1000, celsius: total / seconds.length };
  });
  expect(committed().sort((a, b) => a.end - b.end || a.sensor - b.sensor)).toEqual(expected);
});

test('fraud-alerts finds both thefts, one of them out of order', async () => {
  expect(await records(start('fraud-alerts/job.ts'))).toEqual([
    { card: 'A', amount: 750, secondsAfterTrial: 20 },
    { card: 'D', amount: 640, secondsAfterTrial: 2 },
  ]);
});

test('enrichment gives each order its country and its price in euros', async () => {
  expect((await records(start('enrichment/job.ts', '--parallelism 2'))).sort((a, b) => a.id - b.id)).toEqual([
    { id: 1, country: 'Canada', euros: 30 },
    { id: 2, country: 'Kenya', euros: 25 },
    { id: 3, country: 'Canada', euros: 12.5 },
  ]);
});

test('resumable-source goes on at the next page', async () => {
  const cwd = scratch();
  const first = start('resumable-source/job.ts', '--param delay=2s', cwd);
  await expect.poll(() => first.stdout, PATIENTLY).toContain('"number":5');
  first.child.kill('SIGINT');
  const before = await records(first);
  const after = await records(start('resumable-source/job.ts', '--param delay=1ms', cwd));

  expect(before.length).toBeLessThan(100);
  for (const name of ['web', 'mobile']) {
    const numbers = [...before, ...after].filter(({ project }) => project === name).map(({ number }) => number);
    expect(numbers).toEqual(Array.from({ length: 50 }, (_, index) => index + 1));
  }
});

test('top-pages ranks the pages of each minute', async () => {
  const expected = [0, 1, 2].flatMap((minute) => {
    const pages = Array.from({ length: 600 }, (_, index) => `/page/${((minute * 600 + index) ** 2 + minute) % 7}`);
    const counts = [...Map.groupBy(pages, String)].map(([page, { length }]) => ({ page, visits: length }));
    return counts
      .sort((a, b) => b.visits - a.visits || a.page.localeCompare(b.page))
      .slice(0, 2)
      .map((count, index) => ({ window_start: new Date(minute * 60_000).toISOString(), place: index + 1, ...count }));
  });
  expect(await records(start('top-pages/job.sql'))).toEqual(expected);
});
