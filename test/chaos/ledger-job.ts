// Numbered input, through keyed state and through windows, into exactly-once files.
import { count, defineJob, defineSource, sliding } from 'millrace';
import { fileSink } from 'millrace/files';
import { json } from 'millrace/formats';
import { entryOf, SLIDE_MS, SPLITS, WINDOW_MS } from './ledger-input.ts';

const BATCH = 2;

const entries = defineSource({
  splits: () => SPLITS,
  async *read(split, from = 0) {
    for (let n = from; ; n += BATCH) {
      await new Promise((resolve) => setTimeout(resolve, 10));
      yield { records: Array.from({ length: BATCH }, (_, at) => entryOf(split, n + at)), position: n + BATCH };
    }
  },
});

export default defineJob((env) => {
  const output = (name) => fileSink({ path: `${env.params.string('output')}/${name}`, format: json() });
  const input = env.source(entries, { eventTime: { timestamp: (entry) => entry.time } }).uid('entries');
  input
    .mapAsync((entry) => entry)
    .keyBy('account')
    .process((ctx) => {
      const balance = ctx.state.value('balance');
      return {
        element({ id, amount }, out) {
          const account = balance.get() ?? { entries: 0, total: 0 };
          balance.set(account);
          account.total += amount;
          out.collect({ id, account: ctx.key, nth: ++account.entries });
        },
      };
    })
    .uid('balances')
    .sink(output('entries'))
    .uid('entries-out');
  input
    .keyBy('branch')
    .window(sliding(WINDOW_MS, SLIDE_MS))
    .aggregate(count(), (entries, { key, window }) => ({ id: `${key}@${window.start}`, entries }))
    .uid('windows')
    .sink(output('windows'))
    .uid('windows-out');
});
