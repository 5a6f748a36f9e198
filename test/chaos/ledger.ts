// Runs the ledger job under chaos, and checks what it committed and what it holds against what it read.
import { join } from 'node:path';
import { inParallel } from '../../runtime/base/async.ts';
import { splitsOf } from '../../runtime/checkpoints/fallback.ts';
import { findSnapshot, withStore } from '../../runtime/checkpoints/locate.ts';
import { restoreGroups } from '../../runtime/checkpoints/state-reader.ts';
import { s3Settings } from '../services/support/rig.ts';
import { entryOf, SLIDE_MS, WINDOW_MS } from './ledger-input.ts';
import { runChaos } from './runner.ts';

export function readCommitted(storage, url) {
  return withStore({ ...storage, url }, async (store) => {
    const rows = [];
    const parts = (await store.list('')).filter(({ key }) => /(^|\/)part-[^/]*$/.test(key));
    await inParallel(parts, 8, async ({ key }) => {
      for (const line of Buffer.from(await store.get(key))
        .toString()
        .split('\n'))
        if (line) rows.push(JSON.parse(line));
    });
    return rows;
  });
}

async function readFinalState(storage, url) {
  const { snapshot, folderUrl } = await findSnapshot({ ...storage, url });
  const operator = (id) => snapshot.operators.find((each) => each.id === id);
  return withStore({ ...storage, url: folderUrl }, async (folder) => {
    const balances = new Map();
    const visitor = { put: ({ key, value }) => balances.set(key, value), remove: (key) => balances.delete(key) };
    for (const subtask of operator('balances').subtasks)
      await restoreGroups(folder, subtask, Object.keys(subtask.groups ?? {}), undefined, visitor);
    return { balances, splits: await splitsOf(folder, operator('entries')) };
  });
}

function compare(what, actual, expected) {
  const seen = Map.groupBy(actual, ([id]) => id);
  const kinds = {
    lost: [...expected.keys()].filter((id) => !seen.has(id)),
    repeated: [...seen].filter(([, copies]) => copies.length > 1).map(([id]) => id),
    wrong: actual.filter(([id, value]) => expected.get(id) !== value).map(([id]) => id),
  };
  return Object.entries(kinds).flatMap(([kind, ids]) =>
    ids.length > 0 ? [`${ids.length} ${what} ${kind}, such as ${ids[0]}`] : [],
  );
}

/** `damage` lists, in words, all that is wrong. */
export async function runLedger(options) {
  const storage = s3Settings();
  const output = `${storage.url}/output`;
  const { report, counts } = await runChaos({
    ...options,
    storage,
    job: join(import.meta.dirname, 'ledger-job.ts'),
    params: { output },
  });
  const { balances, splits } = await readFinalState(storage, report.lastSavepoint.url);
  const input = splits.flatMap(({ id, position = 0 }) => Array.from({ length: position }, (_, n) => entryOf(id, n)));

  const accounts = Map.groupBy(input, ({ account }) => account);
  const windows = new Map();
  for (const { branch, time } of input) {
    for (let start = time - (time % SLIDE_MS); start > time - WINDOW_MS; start -= SLIDE_MS) {
      windows.set(`${branch}@${start}`, (windows.get(`${branch}@${start}`) ?? 0) + 1);
    }
  }
  const entries = await readCommitted(storage, `${output}/entries`);
  const balanceOf = (own) => `${own.length} ${own.reduce((total, { amount }) => total + amount, 0)}`;
  const damage = [
    ...compare(
      'entries',
      entries.map(({ id, account }) => [id, account]),
      new Map(input.map(({ id, account }) => [id, account])),
    ),
    ...compare(
      'running counts',
      entries.map(({ account, nth }) => [`${account}#${nth}`, true]),
      new Map([...accounts].flatMap(([account, own]) => own.map((_, at) => [`${account}#${at + 1}`, true]))),
    ),
    ...compare(
      'windows',
      (await readCommitted(storage, `${output}/windows`)).map((row) => [row.id, row.entries]),
      windows,
    ),
    ...compare(
      'balances',
      [...balances].map(([account, held]) => [account, `${held.entries} ${held.total}`]),
      new Map([...accounts].map(([account, own]) => [account, balanceOf(own)])),
    ),
  ];
  return { damage, records: input.length, counts };
}
