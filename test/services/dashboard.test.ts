import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { launchBrowser } from '../support/browser.ts';
import { millrace, PATIENTLY, scratch } from '../support/command.ts';

const TOKEN = 'a-token-for-this-test';
const MARKUP = '<img src=x onerror=alert(1)>';

const SKEWED_JOB = `import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
const spin = (ms) => { for (const until = performance.now() + ms; performance.now() < until; ); };
export default defineJob((env) => {
  const orders = env.source(sequence({}), { eventTime: { timestamp: () => Date.now() } }).name('numbers')
    .map((n) => ({ shop: n % 10 ? '${MARKUP}' : 'shop' + (n % 70), count: 1 })).name('${MARKUP}');
  const totals = orders.keyBy('shop').sum('count').name('totals').map((total) => (spin(0.05), total)).name('slow');
  totals.keyBy('shop').asQueryableState('totals');
});`;

const FAILING_JOB = `import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
export default defineJob((env) => {
  env.source(sequence({ rate: 10 })).process((ctx) => ({ element(n) {
    if (ctx.subtask.attempt === 0) throw new Error('card ${MARKUP}');
  } })).name('check');
});`;

const LARGE_JOB = `import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
export default defineJob((env) => {
  const numbers = env.source(sequence({ rate: 100 }));
  for (let branch = 0; branch < 7; branch++) {
    let stream = numbers.rebalance();
    for (let step = 0; step < 7; step++) stream = stream.map((n) => n).name('branch ' + branch + ' step ' + step);
  }
});`;

let browser;
beforeAll(async () => void (browser = await launchBrowser()));
afterAll(() => browser?.close());

async function startJob(source, spec, onFinished = onTestFinished) {
  const manifest = { apiVersion: 'millrace.dev/v1', kind: 'StreamJob', metadata: { name: 'orders' } };
  const files = { 'job.ts': source, 'job.yaml': { ...manifest, spec: { job: { entry: 'job.ts' }, ...spec } } };
  const cwd = scratch(files, onFinished);
  const running = millrace(['run', 'job.yaml', '--port', '0'], { cwd, env: { MILLRACE_TOKEN: TOKEN }, onFinished });
  const address = /Dashboard: (\S+)/;
  await vi.waitFor(() => expect(running.stderr).toMatch(address), PATIENTLY);
  return { ...running, url: address.exec(running.stderr)[1] };
}

/** Fails the test if the page throws, opens a dialog, breaks its own policy or asks another server for anything. */
async function open(url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
  page.setDefaultTimeout(PATIENTLY.timeout);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => faults.push(dialog.message()));
  page.on('console', (message) => message.text().includes('Content Security Policy') && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

const region = (page, name) => page.getByRole('region', { name, exact: true });
const shows = (locator, text) => expect.poll(() => locator.innerText(), PATIENTLY).toMatch(text);

describe('a skewed job with a slow step', () => {
  const cleanUps = [];
  let job;
  beforeAll(async () => {
    const spec = { parallelism: 2, checkpoints: { interval: '1s' } };
    job = await startJob(SKEWED_JOB, spec, (cleanUp) => cleanUps.unshift(cleanUp));
  });
  afterAll(() => cleanUps.forEach((cleanUp) => cleanUp()));

  test('shows its figures, the bottleneck and the skew without the token', async () => {
    const page = await open(job.url);
    await shows(page.getByRole('status').first(), 'running');
    await shows(page.locator('.node', { hasText: 'slow' }), /bottleneck\s+[1-9][\d.]*k?\/s\s+busy [5-9]\d|busy 100/);
    await shows(page.locator('.node', { hasText: 'numbers' }), /held [1-9]\d+%\s+lag \d/);
    await shows(page.locator('.node', { hasText: 'totals' }).first(), /\d k?B/);
    await shows(region(page, 'Throughput'), /[1-9][\d.]*k?\/s read/);
    await shows(page.getByRole('table', { name: 'Checkpoints' }), 'completed');

    await page.locator('.node', { hasText: 'slow' }).click();
    await shows(region(page, 'Operator'), /Subtask \d has handled 9\d% of the records/);
    expect(await page.getByRole('table', { name: 'Subtasks' }).getByRole('row').count()).toBe(3);
    expect(await page.getByRole('button', { name: /Sample|savepoint|Look up/ }).count()).toBe(0);
  });

  test('samples records, looks up state and takes a savepoint by keyboard, and keeps markup as text', async () => {
    const page = await open(job.url);
    await page.getByLabel('Token').fill('wrong');
    await page.keyboard.press('Enter');
    await shows(page.getByRole('alert'), "This is not the job's token.");
    await page.getByLabel('Token').fill(TOKEN);
    await page.keyboard.press('Enter');
    await page.getByRole('button', { name: 'Sample records' }).waitFor();

    const tabTo = async (locator) => {
      for (let presses = 0; !(await locator.evaluate((node) => node === document.activeElement)); presses++) {
        expect(presses).toBeLessThan(30);
        await page.keyboard.press('Tab');
      }
    };
    await tabTo(page.locator('.node').first());
    await page.keyboard.press('ArrowDown');
    await shows(region(page, 'Operator').locator('h3'), MARKUP);
    await tabTo(page.getByRole('button', { name: 'Sample records' }));
    await expect
      .poll(() => page.keyboard.press('Enter').then(() => region(page, 'Operator').innerText()), PATIENTLY)
      .toContain(`{"shop":"${MARKUP}","count":1}`);

    await tabTo(page.getByLabel('Savepoint name'));
    await page.keyboard.type('by-hand\n');
    await shows(region(page, 'Savepoints'), /by-hand completed\s+file:\S+\/savepoints\/by-hand/);

    await tabTo(page.getByLabel('State name'));
    await page.keyboard.type('totals');
    await page.keyboard.press('Tab');
    await page.keyboard.type(`${MARKUP}\n`);
    await shows(region(page, 'Queryable state'), /"shop":"<img .*"count":[1-9]/);
    expect(await page.locator('main img').count()).toBe(0);
  });

  test.each([
    ['light', 'rgb(243, 245, 247)'],
    ['dark', 'rgb(15, 20, 25)'],
  ])('follows the %s scheme, fits a phone, and takes the token out of the address', async (colorScheme, background) => {
    const page = await open(`${job.url}/#token=${TOKEN}`, { colorScheme, viewport: { width: 390, height: 800 } });
    await page.getByRole('button', { name: 'Sample records' }).waitFor();
    expect(page.url()).toBe(`${job.url}/`);
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(background);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(390);
  });

  test('answers as its OpenAPI file says', async () => {
    const description = await (await fetch(`${job.url}/openapi.json`)).text();
    const { paths, components } = JSON.parse(description.replaceAll('#/components/schemas/', '#/$defs/'));
    const get = (path) => fetch(job.url + path, { headers: { authorization: `Bearer ${TOKEN}` } });
    const { operators } = await (await get('/api/v1/job')).json();
    const values = { name: 'totals', key: 'shop0', id: operators[0].id };
    // Closed, so that a field which the file lacks is found too.
    const $defs = Object.fromEntries(
      Object.entries(components.schemas).map(([name, schema]) => [name, { additionalProperties: false, ...schema }]),
    );
    for (const [path, { get: operation }] of Object.entries(paths).filter(([, methods]) => methods.get)) {
      const response = await get(path.replace(/{(\w+)}/g, (_, name) => encodeURIComponent(values[name])));
      expect(response.status, path).toBe(path.includes('savepoints') ? 404 : 200);
      const described = operation.responses[response.status] ?? operation.responses.default;
      const { content } = described.$ref ? components.responses[described.$ref.split('/').at(-1)] : described;
      const [[type, { schema }]] = Object.entries(content);
      expect(response.headers.get('content-type'), path).toContain(type);
      const body = type === 'application/json' ? await response.json() : await response.text();
      expect(z.fromJSONSchema({ ...schema, $defs }).safeParse(body).error, path).toBeUndefined();
    }
  });
});

test("a failure shows with the user's line, and its text only with the token", async () => {
  const job = await startJob(FAILING_JOB, { restart: { maxAttempts: 3 } });
  const page = await open(job.url);
  await shows(region(page, 'Failures'), /check #0[^]*at job\.ts:5:\d+/);
  expect(await page.locator('body').innerText()).not.toContain('card');
  await page.goto(`${job.url}/#token=${TOKEN}`);
  await shows(region(page, 'Failures'), `card ${MARKUP}`);

  job.child.kill('SIGINT');
  await shows(page.getByRole('status').first(), 'no connection');
});

test('50 operators do not overlap, can all be reached by keyboard, and fit on request', async () => {
  const page = await open((await startJob(LARGE_JOB)).url);
  const nodes = page.locator('.node');
  await expect.poll(() => nodes.count(), PATIENTLY).toBe(50);
  const boxes = () => nodes.evaluateAll((all) => all.map((node) => node.getBoundingClientRect().toJSON()));
  const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  expect((await boxes()).filter((box, _, all) => all.some((other) => overlap(box, other)))).toEqual([]);

  await nodes.first().focus();
  for (let presses = 0; presses < 49; presses++) await page.keyboard.press('ArrowDown');
  await shows(region(page, 'Operator').locator('h3'), 'branch 6 step 6');

  await page.getByRole('button', { name: 'Fit' }).click();
  const frame = await page.locator('.graph').evaluate((node) => node.getBoundingClientRect().toJSON());
  await expect.poll(async () => (await boxes()).filter((box) => overlap(box, frame)).length, PATIENTLY).toBe(50);
});
