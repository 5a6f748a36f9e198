import type { Message, Options } from 'amqplib';
import { messageOf, type Sink } from '../../api/index.ts';
import { Batcher, batchLimits, type BatchOptions } from '../common/batcher.ts';
import { checkOptions, invalidOption } from '../common/options.ts';
import { checkOnRefused, type OnRefused, refusalHandler } from '../common/refusals.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { Broker, checkUrl, CONNECTION_OPTIONS, type RabbitmqConnection, type Session } from './broker.ts';

export interface RabbitmqSinkOptions<T> extends RabbitmqConnection {
  /** Is made as a durable queue if it is missing, unless there is a `setUp`. */
  queue?: string;
  exchange?: string;
  routingKey?: string | ((record: T) => string);
  format: Format<T>;
  /** Such as `messageId`, `headers` or `priority`. A message is persistent and mandatory unless these say otherwise. */
  properties?(record: T): Options.Publish;
  /** For a message that reaches no queue. */
  onReturn?: OnRefused<ReturnedMessage>;
  /** Logs and counts what cannot be delivered, and goes on. Such messages are lost. */
  logFailuresOnly?: boolean;
  batch?: BatchOptions;
}

export interface ReturnedMessage {
  routingKey: string;
  messageId?: string;
  content: Uint8Array;
}

interface Outgoing {
  routingKey: string;
  content: Buffer;
  properties: Options.Publish;
}

const USUAL: Options.Publish = { persistent: true, mandatory: true };

/** Declaring a queue that exists with other arguments is an error, and so is asking for one that does not exist. */
async function ensureQueue({ connection, channel }: Session, queue: string): Promise<void> {
  const probe = (await connection.createChannel()).on('error', () => {});
  await probe.checkQueue(queue).then(
    () => probe.close(),
    () => channel.assertQueue(queue, { durable: true }),
  );
}

/** At least once: a checkpoint waits for the broker to confirm each message. Needs the package `amqplib`. */
export function rabbitmqSink<T>(options: RabbitmqSinkOptions<T>): Sink<T> {
  checkOptions(
    'rabbitmqSink',
    options,
    `queue exchange routingKey format! properties onReturn logFailuresOnly batch ${CONNECTION_OPTIONS}`,
  );
  const { queue, exchange = '', routingKey = queue ?? '', logFailuresOnly } = options;
  if (!queue === (options.exchange === undefined) || (queue && options.routingKey)) {
    throw invalidOption('rabbitmqSink needs either a queue, or an exchange with its routingKey.');
  }
  checkUrl(options.url);
  const format = requireAbility(options.format, 'encode');
  const limits = batchLimits(options.batch, '10ms');
  const onReturn = checkOnRefused(options.onReturn ?? (logFailuresOnly ? 'skip' : 'fail'), 'onReturn');

  return {
    name: 'rabbitmqSink',
    async open(ctx) {
      const returned: Message[] = [];
      const refuse = refusalHandler(ctx, 'RabbitMQ', onReturn, 'onReturn');
      const broker = new Broker(ctx, options, async (session) => {
        if (queue && !options.setUp) await ensureQueue(session, queue);
        if (exchange) await session.channel.checkExchange(exchange);
        session.channel.on('return', (message: Message) => returned.push(message));
        return {};
      });

      async function publish(unconfirmed: Set<Outgoing>): Promise<void> {
        const session = await broker.link.get();
        if (session.failure) throw session.failure;
        for (const message of unconfirmed) {
          const { routingKey, content, properties } = message;
          session.channel.publish(
            exchange,
            routingKey,
            content,
            properties,
            (error) => error || unconfirmed.delete(message),
          );
        }
        await session.channel.waitForConfirms().catch((error) => Promise.reject(session.failure ?? error));
      }

      async function send(messages: Outgoing[]): Promise<void> {
        const unconfirmed = new Set(messages);
        try {
          await broker.service.call(`publish to ${queue ? `the queue ${queue}` : `the exchange ${exchange}`}`, () =>
            publish(unconfirmed),
          );
        } catch (error) {
          if (!logFailuresOnly || ctx.signal.aborted) throw error;
          broker.link.drop();
          ctx.metrics.counter('records_refused_total').inc(unconfirmed.size);
          ctx.log.error(`${messageOf(error)} ${unconfirmed.size} messages are dropped.`);
        }
        ctx.metrics.counter('records_sent_total').inc(messages.length - unconfirmed.size);
        // The broker returns a message before it confirms it.
        for (const { fields, properties, content } of returned.splice(0)) {
          await refuse(
            { routingKey: fields.routingKey, messageId: properties.messageId, content },
            'it reaches no queue',
          );
        }
      }

      await broker.service.call('connect', () => broker.link.get(), { isFirst: !ctx.restored });
      const batcher = new Batcher(ctx, limits, send);
      return {
        async write(records) {
          for (const record of records) {
            const encoding = format.encode(record, {});
            const content = Buffer.from(encoding instanceof Promise ? await encoding : encoding);
            const properties = options.properties ? { ...USUAL, ...options.properties(record) } : USUAL;
            batcher.add(
              { routingKey: typeof routingKey === 'string' ? routingKey : routingKey(record), content, properties },
              content.length,
            );
          }
          await batcher.relieve();
        },
        prepare: () => batcher.flush(),
        close() {
          batcher.close();
          return broker.close();
        },
      };
    },
  };
}
