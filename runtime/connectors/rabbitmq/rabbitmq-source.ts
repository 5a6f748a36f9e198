import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from 'amqplib';
import type { Source, SubtaskContext } from '../../api/index.ts';
import { BadRecords, checkOnError, type OnError } from '../common/bad-records.ts';
import { checkOptions, invalidOption, wholeNumber } from '../common/options.ts';
import { perSubtask } from '../common/service.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { Broker, checkUrl, CONNECTION_OPTIONS, type RabbitmqConnection, type Session } from './broker.ts';
import { RecentIds } from './recent-ids.ts';

export interface RabbitmqSourceOptions<T> extends RabbitmqConnection {
  queue: string;
  format: Format<T>;
  /** The most messages that are held unacknowledged, and so the most for each checkpoint. Default: 10,000. */
  prefetch?: number;
  onError?: OnError;
}

export interface RabbitmqPosition {
  /** Delivery tags mean something only on the channel that gave them. */
  channel: string;
  tag: number;
  ids: (readonly string[])[];
}

interface Consumer {
  name: string;
  inbox: Message[];
  acknowledged: number;
  wake(): void;
}

const BATCH_MESSAGES = 1000;
const RECONNECT_MS = 100;
/** A broker that crashes forgets its last acknowledgements, so ids are kept for a few checkpoints after theirs. */
const REMEMBERED_PREFETCHES = 4;

/** Exactly once for messages with a unique `messageId`, and else at least once. Needs the package `amqplib`. */
export function rabbitmqSource<T>(options: RabbitmqSourceOptions<T>): Source<T, RabbitmqPosition> {
  checkOptions('rabbitmqSource', options, `queue! format! prefetch onError ${CONNECTION_OPTIONS}`);
  checkUrl(options.url);
  const { queue } = options;
  const format = requireAbility(options.format, 'decode');
  const onError = checkOnError(options.onError);
  const prefetch = wholeNumber(options.prefetch ?? 10_000, 'prefetch');
  if (prefetch > 65_535) throw invalidOption(`prefetch is ${prefetch}, but AMQP allows at most 65535.`);

  async function consume(session: Session): Promise<{ consumer: Consumer }> {
    const consumer: Consumer = { name: randomUUID(), inbox: [], acknowledged: 0, wake() {} };
    await session.channel.on('close', () => setImmediate(() => consumer.wake())).prefetch(prefetch);
    await session.channel.consume(queue, (message) => {
      if (message) consumer.inbox.push(message);
      else session.failure ??= new Error('the broker cancelled the consumer');
      consumer.wake();
    });
    return { consumer };
  }

  const subtasks = perSubtask((ctx: SubtaskContext) => ({
    broker: new Broker(ctx, options, consume),
    session: undefined as (Session & { consumer: Consumer }) | undefined,
  }));

  return {
    name: 'rabbitmqSource',
    // One consumer, since a redelivery could reach another one, which would not know its id.
    splits: () => ['queue'],

    async *read(_, from, ctx) {
      const subtask = subtasks.of(ctx);
      const { service, link } = subtask.broker;
      const bad = new BadRecords(ctx, onError);
      const ids = new RecentIds(Math.max(prefetch * REMEMBERED_PREFETCHES, 1000), from?.ids);
      const dropped = ctx.metrics.counter('redeliveries_dropped_total');
      let hasWarned = false;

      async function decode(messages: Message[]): Promise<T[]> {
        const records: T[] = [];
        for (const {
          content,
          fields,
          properties: { messageId: id },
        } of messages) {
          const isRepeat = fields.redelivered && ids.has(id);
          if (id !== undefined) ids.add(id);
          else if (!hasWarned) ctx.log.warn(`A message in ${queue} has no messageId, so a failure may repeat it.`);
          hasWarned ||= id === undefined;
          if (isRepeat) dropped.inc();
          if (isRepeat) continue;
          try {
            const record = format.decode(content, {});
            records.push(record instanceof Promise ? await record : record);
          } catch (error) {
            bad.report(`${id === undefined ? 'a message' : `the message ${id}`} in the queue ${queue}`, error, content);
          }
        }
        bad.read.inc(records.length);
        return records;
      }

      ctx.signal.addEventListener('abort', () => subtask.session?.consumer.wake(), { once: true });
      for (let isFirst = !from; ; isFirst = false) {
        const session = (subtask.session = await service.call(`read the queue ${queue}`, () => link.get(), {
          isFirst,
        }));
        const { consumer } = session;
        while (!session.failure) {
          ctx.signal.throwIfAborted();
          const messages = consumer.inbox.splice(0, BATCH_MESSAGES);
          if (messages.length === 0) {
            await new Promise<void>((resolve) => (consumer.wake = resolve));
            continue;
          }
          const records = await decode(messages);
          // A dropped redelivery moves the position too, so it is acknowledged and frees its place.
          const position = { channel: consumer.name, tag: messages.at(-1)!.fields.deliveryTag, ids: ids.save() };
          yield { records, position, side: bad.takeSide() };
        }
        ctx.log.warn(`${service.explain(`read the queue ${queue}`, session.failure).message} Connecting again.`);
        link.drop();
        await sleep(RECONNECT_MS, undefined, { signal: ctx.signal });
      }
    },

    committed(_, { channel, tag }, ctx) {
      const session = subtasks.existing(ctx)?.session;
      if (!session || session.failure || session.consumer.name !== channel || tag <= session.consumer.acknowledged)
        return;
      session.consumer.acknowledged = tag;
      try {
        session.channel.ack({ fields: { deliveryTag: tag } } as Message, true);
      } catch {
        // The channel has just closed. The broker delivers these again, and their ids are known.
      }
    },

    close: (ctx) => subtasks.existing(ctx)?.broker.close(),
  };
}
