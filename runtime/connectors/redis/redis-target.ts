import type { Redis } from 'ioredis';
import type { SubtaskContext } from '../../api/index.ts';
import type { BatchTarget, Mark } from '../common/journal.ts';
import { Link } from '../common/link.ts';
import { Service, splitSecrets } from '../common/service.ts';
import { classify, type Client, connect, type RedisConnection } from './connection.ts';

export type Command = [name: string, ...args: (string | Buffer)[]];

/**
 * A script runs alone, and reaches the disk and the replicas whole. The writer's field holds "batch done": how many
 * commands of its last batch have run. So a refused command stops the batch, and a repeat goes on at that place.
 * ARGV: the writer, the batch, the number of commands to pass over, then each command after its length.
 */
const APPLY_ONCE = `
local writer, batch, skip = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local last, done = string.match(redis.call('HGET', KEYS[1], writer) or '0 0', '(%d+) (%d+)')
if tonumber(last) > batch then return false end
if tonumber(last) == batch then skip = math.max(skip, tonumber(done)) end
redis.call('HSET', KEYS[1], writer, batch .. ' ' .. skip)
local at, index, failure = 4, 0, false
local function run(first, final) return redis.pcall(unpack(ARGV, first, final)) end
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  if index >= skip then
    local ran, reply = pcall(run, at + 1, at + length)
    if not ran then failure = {index, tostring(reply)} break end
    if type(reply) == 'table' and reply.err then failure = {index, reply.err} break end
  end
  at, index = at + length + 1, index + 1
end
redis.call('HSET', KEYS[1], writer, batch .. ' ' .. index)
return failure`;

export class RedisTarget implements BatchTarget<Command> {
  readonly #ctx: SubtaskContext;
  readonly #service: Service;
  readonly #link: Link<Client>;
  readonly #commitKey: string;
  readonly #refuse: (command: Command, reason: string) => Promise<void>;

  constructor(
    ctx: SubtaskContext,
    options: RedisConnection,
    commitKey: string,
    refuse: (command: Command, reason: string) => Promise<void>,
  ) {
    const { address, secrets } = splitSecrets(options.url);
    this.#ctx = ctx;
    this.#commitKey = commitKey;
    this.#refuse = refuse;
    this.#service = new Service(ctx, options, {
      name: options.sentinel ? `Redis "${options.sentinel.name}" by ${options.sentinel.nodes}` : `Redis at ${address}`,
      secrets: [...secrets, options.sentinel?.password],
      classify,
      reset: () => this.close(),
    });
    this.#link = new Link(
      () => connect(options, this.#service.timeoutMs),
      (client) => client.disconnect(),
    );
  }

  async check(isFirst: boolean): Promise<void> {
    await this.#service.call('connect', async () => (await this.#link.get()).ping(), { isFirst });
  }

  async apply(commands: Command[], mark?: Mark): Promise<void> {
    await (mark ? this.#applyOnce(commands, mark) : this.#pipeline(commands));
    this.#ctx.metrics.counter('commands_sent_total').inc(commands.length);
  }

  async applied(writer: string): Promise<number> {
    const held = await this.#service.call('read the commits', async () =>
      (await this.#link.get()).hget(this.#commitKey, writer),
    );
    return parseInt(held ?? '0');
  }

  close(): void {
    this.#link.drop();
  }

  /** After a passing fault all is sent again from the first command that it hit, which keeps the order. */
  async #pipeline(commands: Command[]): Promise<void> {
    const refused: [Command, string][] = [];
    let left = commands;
    await this.#service.call('write', async () => {
      const sent = left;
      const errors = await errorsOf(await this.#link.get(), sent);
      for (const [index, error] of errors.entries()) {
        if (!error) continue;
        left = sent.slice(index);
        if (classify(error) !== 'refused') throw error;
        refused.push([sent[index], this.#service.reason(error)]);
      }
    });
    for (const [command, reason] of refused) await this.#refuse(command, reason);
  }

  async #applyOnce(commands: Command[], { writer, sequence }: Mark): Promise<void> {
    const args: (string | number | Buffer)[] = [APPLY_ONCE, 1, this.#commitKey, writer, sequence, 0];
    for (const command of commands) args.push(command.length, ...command);
    for (;;) {
      const failure = await this.#service.call('write', async () => (await this.#link.get()).call('eval', args));
      if (!failure) return;
      const [index, reason] = failure as [number, string];
      await this.#refuse(commands[index], reason);
      args[5] = index + 1;
    }
  }
}

async function errorsOf(client: Client, commands: Command[]): Promise<unknown[]> {
  // A cluster's pipeline must stay on one node. Commands that are not awaited are pipelined just as well.
  if (client.isCluster) {
    return Promise.all(
      commands.map(([name, ...args]) =>
        client.call(name, args).then(
          () => null,
          (error) => error,
        ),
      ),
    );
  }
  const pipeline = (client as Redis).pipeline();
  for (const command of commands) pipeline.call(command[0], command.slice(1));
  return (await pipeline.exec())!.map(([error]) => error);
}
