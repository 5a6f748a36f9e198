import { rabbitmqSink, rabbitmqSource } from '../../connectors/rabbitmq/index.ts';
import { formatOf } from '../formats/index.ts';
import type { Row } from '../steps/changes.ts';
import { physicalColumns } from '../table.ts';
import { STRING } from '../types/types.ts';
import { type Connector, metadataReaders, metadataWriters } from './connector.ts';
import { names } from './options.ts';

export const rabbitmq: Connector = {
  options: (options) => [
    ...names('url queue exchange routing-key prefetch format'),
    ...formatOf(options, 'format').optionNames,
  ],

  read(table, options) {
    const format = formatOf(options, 'format');
    const decoding = format.rowDecoding(table, physicalColumns(table), metadataReaders(table, {}));
    const settings = {
      url: options.required('url'),
      queue: options.required('queue'),
      prefetch: options.number('prefetch', 1),
      onError: format.onError,
    };
    return {
      changes: format.changes,
      several: format.changes !== 'append',
      source: (used) => rabbitmqSource({ ...settings, format: decoding(used) }),
    };
  },

  write(table, options) {
    const metadata = metadataWriters(table, { 'routing-key': { type: STRING }, 'message-id': { type: STRING } });
    const [format, exchange, messageId] = [
      formatOf(options, 'format'),
      options.text('exchange'),
      metadata['message-id'],
    ];
    const sink = rabbitmqSink<Row>({
      url: options.required('url'),
      ...(exchange === undefined
        ? { queue: options.required('queue') }
        : { exchange, routingKey: metadata['routing-key'] ?? options.text('routing-key') }),
      format: format.rowEncoding(table, physicalColumns(table)),
      properties: messageId && ((row) => ({ messageId: messageId(row) ?? undefined })),
    });
    return { takes: format.changes, attach: (rows) => rows.sink(sink) };
  },
};
