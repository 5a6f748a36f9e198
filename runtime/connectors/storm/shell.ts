import { type Duration, JobError } from '../../api/index.ts';
import { checkOptions, positiveMillis } from '../common/options.ts';
import type { Bolt, BoltCollector, Spout, SpoutCollector, Tuple } from './components.ts';
import { type Message, Multilang, type ShellCommand, type ShellOptions } from './multilang.ts';

export interface ShellBoltOptions extends ShellOptions {
  /** The names under which the component sees its input, as in pystorm's `tup.values.word`. */
  inputFields?: readonly string[];
  /** Sends tick tuples this often while input flows, and before a checkpoint until every tuple is acked. */
  tickEvery?: Duration;
}

const HEARTBEAT = { id: 'heartbeat', comp: '__system', stream: '__heartbeat', task: -1, tuple: [] };
const OPTIONS = 'outputFields cwd env timeout';

async function start(shell: Multilang, greeting: object): Promise<void> {
  shell.send(greeting);
  await shell
    .untilSync(() => {})
    .catch(async (error) => {
      await shell.stop();
      throw error;
    });
}

/** A spout in another language, for `spoutSource`. */
export function shellSpout(command: ShellCommand, options: ShellOptions = {}): () => Spout {
  checkOptions('shellSpout', options, OPTIONS);
  return () => {
    let shell: Multilang | undefined;
    let collector: SpoutCollector;
    function ask(message: object): Promise<void> {
      shell!.send(message);
      return shell!.untilSync(({ command: kind, tuple, stream, id }) => {
        if (kind === 'emit') collector.emit(tuple!, { stream: stream ?? undefined, id });
      });
    }
    return {
      outputFields: options.outputFields ?? ['value'],
      async open(config, context, given) {
        collector = given;
        shell = new Multilang(command, options, context);
        await start(shell, shell.greeting(config));
        await ask({ command: 'activate' });
      },
      nextTuple: () => ask({ command: 'next' }),
      ack: (id) => ask({ command: 'ack', id }),
      fail: (id) => ask({ command: 'fail', id }),
      async close() {
        if (shell) await ask({ command: 'deactivate' }).catch(() => {});
        await shell?.stop();
      },
    };
  };
}

/** A bolt in another language, for `boltProcessor`. A heartbeat follows each tuple, and its answer ends `execute`. */
export function shellBolt(command: ShellCommand, options: ShellBoltOptions = {}): () => Bolt {
  checkOptions('shellBolt', options, `${OPTIONS} inputFields tickEvery`);
  const tickMs = positiveMillis(options.tickEvery ?? Infinity, 'tickEvery');
  return () => {
    let shell: Multilang;
    let collector: BoltCollector;
    let count = 0;
    let tickedAt = Date.now();
    const unacked = new Map<unknown, Tuple>();

    function handle({ command: kind, tuple, stream, id }: Message): void {
      if (kind === 'emit') return collector.emit(tuple!, { stream: stream ?? undefined });
      const input = unacked.get(id);
      unacked.delete(id);
      if (kind === 'fail' && input) collector.fail(input);
    }

    function exchange(...messages: object[]): void {
      shell.send(...messages, HEARTBEAT);
      shell.untilSyncBlocking(handle);
    }

    function tick(): void {
      tickedAt = Date.now();
      exchange({ id: 'tick', comp: '__system', stream: '__tick', task: -1, tuple: [Math.ceil(tickMs / 1000)] });
    }

    return {
      outputFields: options.outputFields ?? ['value'],
      prepare(config, context, given) {
        collector = given;
        shell = new Multilang(command, options, context);
        return start(shell, shell.greeting(config, options.inputFields));
      },
      execute(tuple) {
        const id = String(++count);
        unacked.set(id, tuple);
        exchange({ id, comp: 'input', stream: 'default', task: 0, tuple: tuple.values });
        if (Date.now() - tickedAt >= tickMs) tick();
        if (tickMs === Infinity) unacked.clear();
      },
      flush() {
        exchange();
        for (const giveUpAt = Date.now() + shell.timeoutMs; unacked.size > 0; tick()) {
          if (Date.now() < giveUpAt) continue;
          throw new JobError(`The bolt left ${unacked.size} tuples unacked at a checkpoint.`, {
            code: 'TupleFailed',
            retryable: true,
          });
        }
      },
      cleanup: () => shell.stop(),
    };
  };
}
