import type { Sink } from '../../api/index.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { lines } from '../formats/lines.ts';
import { checkSocketOptions, openEndpoint, type SocketOptions } from './endpoint.ts';

/** One connection for each subtask. A peer confirms nothing, so a broken connection may lose or repeat records. */
export function socketSink<T = string>(options: SocketOptions<T>): Sink<T> {
  checkSocketOptions('socketSink', options, '');
  const format = requireAbility(options.format ?? (lines() as Format<T>), 'encode');
  const delimiter = Buffer.from(options.delimiter ?? '\n');
  return {
    name: 'socketSink',
    async open(ctx) {
      const { link, service } = openEndpoint(ctx, options);
      await service.call('connect', () => link.get(), { isFirst: !ctx.restored });
      return {
        async write(records) {
          const parts: Uint8Array[] = [];
          for (const record of records) {
            const encoding = format.encode(record, {});
            const encoded = encoding instanceof Promise ? await encoding : encoding;
            parts.push(typeof encoded === 'string' ? Buffer.from(encoded) : encoded, delimiter);
          }
          const bytes = Buffer.concat(parts);
          await service.call('write', async () => {
            // Unread replies would turn the close into a reset, which discards what is still on its way.
            const socket = (await link.get()).resume();
            await new Promise<void>((resolve, reject) =>
              socket.write(bytes, (error) => (error ? reject(error) : resolve())),
            );
          });
        },
        close: () => link.drop(),
      };
    },
  };
}
