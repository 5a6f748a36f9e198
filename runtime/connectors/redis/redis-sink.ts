import type { Duration, Sink } from '../../api/index.ts';
import { badValue, excerpt } from '../common/bad-records.ts';
import { type Batcher, batchLimits, type BatchOptions } from '../common/batcher.ts';
import { batchWriter, type JournalTransaction } from '../common/journal.ts';
import { checkOptions, invalidOption, oneOf, positiveMillis } from '../common/options.ts';
import { checkOnRefused, type OnRefused, refusalHandler } from '../common/refusals.ts';
import { parseUrl, type RedisConnection } from './connection.ts';
import { type Command, RedisTarget } from './redis-target.ts';

export type RedisCommand = readonly (string | number | bigint | Uint8Array)[];

export interface RedisSinkOptions<T> extends RedisConnection {
  /** A command such as `['HSET', key, field, value]`, several, or none. */
  command(record: T): RedisCommand | readonly RedisCommand[] | undefined;
  /** Renews the expiry of each command's key, which is its first argument. */
  expire?: Duration;
  /** Default: `at-least-once`. `exactly-once` needs one server, and applies commands after their checkpoint. */
  guarantee?: 'exactly-once' | 'at-least-once';
  /** The hash in which exactly-once notes its progress. Default: `millrace:commits`. */
  commitKey?: string;
  batch?: BatchOptions;
  onRefused?: OnRefused<RedisCommand>;
}

/** These change the connection, so that the replies to all later commands would mean something else. */
const STATEFUL = new Set(
  'multi exec watch select subscribe psubscribe ssubscribe monitor quit reset hello auth client'.split(' '),
);

function argument(value: unknown, command: RedisCommand): string | Buffer {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value);
  throw badValue(
    `The Redis command ${excerpt(command)} has the argument ${excerpt(value)}.`,
    'Give only strings, numbers and bytes.',
  );
}

/** Needs the package `ioredis`. */
export function redisSink<T>(options: RedisSinkOptions<T>): Sink<T, JournalTransaction> {
  checkOptions(
    'redisSink',
    options,
    'url! command! expire guarantee commitKey batch onRefused cluster sentinel tls timeout retryFor',
  );
  checkOptions('sentinel', options.sentinel, options.sentinel ? 'name! nodes! password' : '');
  parseUrl(options.url);
  const isExact =
    oneOf(options.guarantee ?? 'at-least-once', ['exactly-once', 'at-least-once'], 'guarantee') === 'exactly-once';
  if (isExact && (options.cluster || options.sentinel)) {
    throw invalidOption(
      'redisSink is exactly-once only on one server.',
      'Use at-least-once, with commands that are safe to repeat.',
    );
  }
  const limits = batchLimits(options.batch, '10ms');
  const onRefused = checkOnRefused(options.onRefused);
  const expireMs =
    options.expire === undefined ? undefined : String(Math.ceil(positiveMillis(options.expire, 'expire')));

  function add(given: RedisCommand, batcher: Batcher<Command>): void {
    if (!Array.isArray(given) || typeof given[0] !== 'string' || STATEFUL.has(given[0].toLowerCase())) {
      throw badValue(
        `${excerpt(given)} is no command that the sink can send.`,
        "Return an array such as ['SET', key, value].",
      );
    }
    const command = given.map((value) => argument(value, given)) as Command;
    command[0] = command[0].toLowerCase();
    let bytes = 0;
    for (const part of command) bytes += part.length;
    batcher.add(command, bytes);
    if (expireMs && command.length > 1 && command[0] !== 'publish')
      batcher.add(['pexpire', command[1], expireMs], command[1].length);
  }

  return {
    name: 'redisSink',
    async open(ctx) {
      const target = new RedisTarget(
        ctx,
        options,
        options.commitKey ?? 'millrace:commits',
        refusalHandler(ctx, 'Redis', onRefused),
      );
      await target.check(!ctx.restored).catch((error) => {
        target.close();
        throw error;
      });
      return batchWriter<T, Command>(ctx, target, { limits, isExact }, (record, batcher) => {
        const made = options.command(record);
        if (!made || made.length === 0) return;
        if (!Array.isArray(made[0])) return add(made as RedisCommand, batcher);
        for (const command of made) add(command as RedisCommand, batcher);
      });
    },
  };
}
