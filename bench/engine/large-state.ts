// What checkpoints cost a job with 5 million keys.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { until } from '../../test/chaos/processes.ts';
import { checkpointsOf, isRunning, NEVER, newStorage, percent, start, subtasksOf, timed } from './measure.ts';

const KEYS = 5e6;
const TURNS = 5;
const { log } = console;
const recordsIn = (run) => subtasksOf(run, 'totals').reduce((sum, each) => sum + each.recordsIn, 0);

const pauses = (run) =>
  subtasksOf(run, 'gaps')
    .map(({ user: [{ counts }] }) => counts)
    .reduce((a, b) => a.map((count, at) => count + b[at]));

async function launch(storage, intervalMs: number) {
  const orders = join(fileURLToPath(storage.url), 'orders');
  const order = (text: string) => writeFileSync(orders, text);
  order('wait');
  const run = await start('keys', { keys: KEYS, orders }, { storage, intervalMs });
  await until(() => run.report && run.report.phase !== 'loading', 'the start');
  return { run, order };
}

async function checkpointBytes(run, name: string): Promise<number> {
  run.command({ kind: 'savepoint', name });
  const isDone = (each) => each.name === name && each.phase === 'completed';
  await until(() => run.report.savepoints.some(isDone), 'a savepoint');
  return (await checkpointsOf(run)).at(-1).writtenBytes;
}

async function turn({ run, order }, hotKeys: number): Promise<{ rate: number; longest: number }> {
  const sample = () => [recordsIn(run), subtasksOf(run, 'totals')[0].uptimeSeconds, pauses(run)];
  order(`run ${hotKeys}`);
  await sleep(3000);
  const [records, at, before] = sample();
  await sleep(5000);
  const [recordsThen, then, after] = sample();
  order('wait');
  const longest = 5 * (after.findLastIndex((count, bucket) => count > before[bucket]) + 1);
  return { rate: (recordsThen - records) / (then - at), longest };
}

export async function largeState(): Promise<void> {
  const [storage, copy] = [newStorage(), newStorage()];
  const builder = await launch(storage, NEVER);
  const built = await timed(() => until(() => recordsIn(builder.run) >= KEYS, 'the keys'));
  const full = await checkpointBytes(builder.run, 'full');
  builder.order(`touch ${KEYS / 100}`);
  await until(() => recordsIn(builder.run) >= KEYS * 1.01, 'the changes');
  const share = percent((await checkpointBytes(builder.run, 'changed')) / full);
  log(`after 1% of 5 M keys change, a checkpoint writes ${share} of a full one (${Math.round(full / 1e6)} MB)`);
  await builder.run.kill();

  cpSync(fileURLToPath(storage.url), fileURLToPath(copy.url), { recursive: true });
  const plain = await launch(storage, NEVER);
  const restored = await timed(() => isRunning(plain.run));
  log(`building them took ${built.toFixed(1)} s, and restoring them ${restored.toFixed(1)} s`);
  const checkpointing = await launch(copy, 1000);
  await isRunning(checkpointing.run);

  for (const hotKeys of [KEYS / 100, KEYS]) {
    // The two take turns, since the machine's speed drifts by more than checkpoints cost.
    const [without, withThem] = [[], []];
    for (let left = TURNS; left > 0; left--) {
      without.push(await turn(plain, hotKeys));
      withThem.push(await turn(checkpointing, hotKeys));
    }
    const rate = (turns) => turns.reduce((sum, each) => sum + each.rate, 0) / TURNS;
    const longest = (turns) => turns.map((each) => each.longest).join(', ');
    log(
      `records for ${percent(hotKeys / KEYS)} of the keys, a checkpoint each second: ${percent(rate(withThem) / rate(without))} of ${(rate(without) / 1e6).toFixed(1)} M/s; ` +
        `longest pause in each turn ${longest(withThem)} ms (${longest(without)} ms without checkpoints)`,
    );
  }
  await Promise.all([plain.run.kill(), checkpointing.run.kill()]);
}
