import { setTimeout as sleep } from 'node:timers/promises';
import type { Source } from '../../api/index.ts';
import { BadRecords, checkOnError, type OnError } from '../common/bad-records.ts';
import { type Format, MAX_RECORD_BYTES, requireAbility } from '../formats/format.ts';
import { lines } from '../formats/lines.ts';
import { CR, tooLarge } from '../formats/text.ts';
import { checkSocketOptions, openEndpoint, type SocketOptions } from './endpoint.ts';

export interface SocketSourceOptions<T> extends SocketOptions<T> {
  /** Connects again when the peer closes, in place of ending. A broken connection is always made again. */
  reconnect?: boolean;
  onError?: OnError;
}

const RECONNECT_MS = 250;

/** The records of each chunk. One that is too large is null, and is not kept in memory. */
async function* frames(
  chunks: AsyncIterable<Buffer>,
  delimiter: Buffer,
  maxBytes: number,
): AsyncGenerator<(Buffer | null)[]> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let tail: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = tail.length > 0 ? Buffer.concat([tail, chunk]) : chunk;
    const found: (Buffer | null)[] = [];
    let at = 0;
    for (let end; (end = bytes.indexOf(delimiter, at)) >= 0; at = end + delimiter.length) {
      if (heldBytes === 0) found.push(bytes.subarray(at, end));
      else if (heldBytes <= maxBytes) found.push(Buffer.concat([...held, bytes.subarray(at, end)]));
      [held, heldBytes] = [[], 0];
    }
    // The last bytes may be the start of a delimiter.
    const safe = Math.max(at, bytes.length - delimiter.length + 1);
    tail = bytes.subarray(safe);
    if (heldBytes <= maxBytes) {
      held.push(bytes.subarray(at, safe));
      if ((heldBytes += safe - at) > maxBytes) found.push(null);
    }
    yield found;
  }
  if (heldBytes + tail.length > 0 && heldBytes <= maxBytes) yield [Buffer.concat([...held, tail])];
}

/** A socket cannot send again, so what was read since the last checkpoint is lost in a failure. */
export function socketSource<T = string>(options: SocketSourceOptions<T>): Source<T, number> {
  checkSocketOptions('socketSource', options, ' reconnect onError');
  const format = requireAbility(options.format ?? (lines() as Format<T>), 'decode');
  const maxBytes = format.maxRecordBytes ?? MAX_RECORD_BYTES;
  const onError = checkOnError(options.onError);
  const { delimiter = '\n', reconnect = false } = options;

  return {
    name: 'socketSource',
    splits: () => ['socket'],
    async *read(_, from, ctx) {
      const { name, link, service } = openEndpoint(ctx, options);
      const bad = new BadRecords(ctx, onError);
      let count = from ?? 0;

      async function decode(found: (Buffer | null)[]): Promise<T[]> {
        const records: T[] = [];
        for (const frame of found) {
          const bytes = delimiter === '\n' && frame?.at(-1) === CR ? frame.subarray(0, -1) : frame;
          count++;
          if (bytes?.length === 0 && format.name !== 'lines') continue;
          try {
            if (!bytes) throw tooLarge(maxBytes);
            const record = format.decode(bytes, {});
            records.push(record instanceof Promise ? await record : record);
          } catch (error) {
            bad.report(`record ${count} from ${name}`, error, bytes ?? new Uint8Array());
          }
        }
        bad.read.inc(records.length);
        return records;
      }

      ctx.signal.addEventListener('abort', () => link.drop(), { once: true });
      for (let isFirst = from === undefined && !reconnect; ; isFirst = false) {
        const socket = await service.call('connect', () => link.get(), { isFirst });
        try {
          for await (const found of frames(socket, Buffer.from(delimiter), maxBytes)) {
            if (found.length > 0) yield { records: await decode(found), position: count, side: bad.takeSide() };
          }
          if (!reconnect) return;
        } catch (error) {
          if (error !== socket.errored || ctx.signal.aborted) throw error;
          ctx.log.warn(`${service.explain('read', error).message} Connecting again.`);
        } finally {
          link.drop();
        }
        await sleep(RECONNECT_MS, undefined, { signal: ctx.signal });
      }
    },
  };
}
