// Writes the snapshots of a new format, after a build: node test/formats/write.ts test/formats/2
// Those of a format that has been released are never written again.
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startJob } from 'millrace/testing';
import { everyKindOfState } from './job.ts';

const target = process.argv[2];
if (!target || existsSync(target)) throw new Error('Name a folder that does not exist yet.');

const storage = mkdtempSync(join(tmpdir(), 'millrace-format-'));
let [allowed, reached] = [0, 0];
const job = everyKindOfState({ writing: true, onBatch: (round) => (reached = round) < allowed });
const running = startJob(job, { storage, parallelism: 2, maxParallelism: 4, checkpointInterval: '1h' });
for (allowed = 1; ; allowed++) {
  while (reached < allowed) await sleep(10);
  if (allowed === 2) break;
  await running.checkpoint();
}
cpSync(fileURLToPath(await running.stop()), join(target, 'savepoint'), { recursive: true });
const folder = join(storage, 'default/test');
for (const name of readdirSync(folder).filter((each) => ['log', 'state', 'newest.json'].includes(each))) {
  cpSync(join(folder, name), join(target, 'checkpoint/default/test', name), { recursive: true });
}
rmSync(storage, { recursive: true });
