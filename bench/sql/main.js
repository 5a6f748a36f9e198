// The Nexmark queries in SQL against their DataStream twins, through `millrace run`, after `npm run build`.
//   node bench/sql/main.js [--only q5,q7] [--rounds 3] [--scale 1]
// A rate is the events of a long run over the CPU time that it takes beyond a run of 1,000 events, each at its best
// over the rounds. The two jobs must give the same checksum.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

const MILLIONS = { q0: 30, q1: 30, q2: 30, q3: 20, q4: 8, q5: 15, q7: 30, q8: 20, q11: 15 };
const JOBS = { stream: '../nexmark/jobs/nexmark.ts', sql: 'nexmark.ts' };
const FEW = 1000;

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: { only: text(Object.keys(MILLIONS).join()), rounds: text('3'), scale: text('1') },
});
const here = (path) => join(import.meta.dirname, path);

function run(job, query, events) {
  const storage = mkdtempSync(join(tmpdir(), 'sql-bench-'));
  const flags = `--parallelism 2 --checkpoint-interval 5s --port 0 --param query=${query} --param events=${events}`;
  const command = [
    process.execPath,
    here('../../dist/cli/main.js'),
    'run',
    here(JOBS[job]),
    '--storage',
    storage,
    ...flags.split(' '),
  ];
  const { output } = spawnSync('python3', [here('../nexmark/measure.py'), '600', ...command], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    encoding: 'utf8',
  });
  rmSync(storage, { recursive: true });
  const usage = JSON.parse(output[3]);
  if (usage.code !== 0) throw new Error(`${query} as ${job} failed:\n${output[2]}`);
  const shares = output[1]
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const total = (field) => shares.reduce((sum, share) => sum + share[field], 0) % 2 ** 32;
  return { ...usage, answer: `${total('results')} rows, checksum ${total('checksum')}` };
}

const best = (runs, field) => Math.min(...runs.map((each) => each[field]));

console.log('query  DataStream  SQL (M events per CPU second)  ratio  later start (s)');
for (const query of values.only.split(',')) {
  const events = Math.round(MILLIONS[query] * values.scale * 1e6);
  const runs = { stream: { short: [], long: [] }, sql: { short: [], long: [] } };
  for (let round = 0; round < values.rounds; round++) {
    for (const job of Object.keys(JOBS)) runs[job].short.push(run(job, query, FEW));
    for (const job of Object.keys(JOBS)) runs[job].long.push(run(job, query, events));
  }
  const answers = new Set([...runs.stream.long, ...runs.sql.long].map((each) => each.answer));
  if (answers.size > 1) throw new Error(`${query} gave different answers: ${[...answers].join('; ')}`);
  const [stream, sql] = [runs.stream, runs.sql].map(
    ({ short, long }) => events / 1e6 / (best(long, 'cpu') - best(short, 'cpu')),
  );
  const later = best(runs.sql.short, 'wall') - best(runs.stream.short, 'wall');
  console.log(
    [
      query.padEnd(5),
      stream.toFixed(1).padStart(10),
      sql.toFixed(1).padStart(29),
      (sql / stream).toFixed(2).padStart(5),
      later.toFixed(2).padStart(15),
    ].join('  '),
  );
}
console.log(`load average ${loadavg()[0].toFixed(1)}`);
