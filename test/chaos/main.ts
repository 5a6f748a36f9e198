// npm run chaos -- [--faults 500] [--seed 1] [--at-least-once] [--no-fencing] [--verbose]
// It needs a build, and the rig's S3 server: test/rig/service up s3.
import { parseArgs } from 'node:util';
import { runLedger } from './ledger.ts';

const flag = { type: 'boolean', default: false };
const { values } = parseArgs({
  options: {
    faults: { type: 'string', default: '500' },
    seed: { type: 'string', default: '1' },
    'at-least-once': flag,
    'no-fencing': flag,
    verbose: flag,
  },
});
const { damage, records, counts } = await runLedger({
  seed: Number(values.seed),
  faults: Number(values.faults),
  mode: values['at-least-once'] ? 'at-least-once' : 'exactly-once',
  fencing: !values['no-fencing'],
  onFault: (line) => console.error(line),
  onLog: (text) => values.verbose && process.stderr.write(text),
});
console.table(counts);
console.log(
  damage.length === 0
    ? `${records} records: nothing was lost or repeated.`
    : `${records} records. DAMAGE:\n${damage.join('\n')}`,
);
process.exitCode = damage.length === 0 ? 0 : 1;
