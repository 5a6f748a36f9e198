import { Readable } from 'node:stream';
import { type Duration, type Sink, toMillis } from '../../api/index.ts';
import { checkOptions, invalidOption, oneOf, positiveMillis, type Size, toBytes } from '../common/options.ts';
import { type Format, requireAbility } from '../formats/format.ts';
import { type Bucket, bucketFunction } from './buckets.ts';
import { FileSinkWriter, type FileTransaction, type WriterSettings } from './file-writer.ts';
import { normalPath, Places, type S3Options } from './places.ts';

export interface FileSinkOptions<T> {
  /** A folder, or `s3://bucket/prefix`. */
  path: string;
  format: Format<T>;
  bucket?: Bucket<T>;
  /**
   * Keeps a file open across checkpoints until it reaches `size` (default 128mb), is `every` old (default 15m) or has
   * been `idle`. Without this option, every checkpoint finishes its files.
   */
  roll?: { size?: Size; every?: Duration; idle?: Duration };
  /** Keeps a hidden `.inprogress-…` copy of each open file this fresh. For plain text in a local folder. */
  flushEvery?: Duration;
  /** Joins the files of less than `size` (default 16mb) that the subtasks finish in a bucket at one checkpoint. */
  compact?: boolean | { size?: Size };
  compression?: 'gzip' | 'none';
  /** For a restored file that is neither finished nor staged any more. Default: `fail`. */
  onLost?: 'fail' | 'warn';
  s3?: S3Options;
}

function settingsOf<T>(options: FileSinkOptions<T>): WriterSettings<T> {
  const { roll, compact, flushEvery } = options;
  checkOptions('roll', roll, 'size every idle');
  const format = requireAbility(options.format, 'writeFile');
  const path = normalPath(options.path);
  const isZipped = oneOf(options.compression ?? 'none', ['gzip', 'none'], 'compression') === 'gzip';
  if (isZipped && format.convertFile) throw invalidOption(`${format.name} compresses itself.`, 'Remove compression.');
  if (flushEvery !== undefined && (isZipped || format.convertFile || path.startsWith('s3://'))) {
    throw invalidOption('flushEvery needs plain text in a local folder.', 'Use a shorter checkpoint interval instead.');
  }
  return {
    path,
    writeFile: (first) => format.writeFile(first),
    convert: format.convertFile,
    bucketOf: bucketFunction(options.bucket),
    extension: (format.extension ?? '') + (isZipped ? '.gz' : ''),
    isZipped,
    roll: {
      size: toBytes(roll?.size ?? '128mb', 'roll.size'),
      everyMs: roll ? positiveMillis(roll.every ?? '15m', 'roll.every') : -Infinity,
      idleMs: positiveMillis(roll?.idle ?? Infinity, 'roll.idle'),
    },
    flushEveryMs: flushEvery === undefined ? undefined : Math.max(0, toMillis(flushEvery, 'flushEvery')),
    compactBelow: compact ? toBytes((compact === true ? undefined : compact.size) ?? '16mb', 'compact.size') : 0,
    onLost: oneOf(options.onLost ?? 'fail', ['fail', 'warn'], 'onLost'),
  };
}

/** Exactly once. A file is committed, and never changes again, once its name starts with `part-`. */
export function fileSink<T>(options: FileSinkOptions<T>): Sink<T, FileTransaction> {
  checkOptions('fileSink', options, 'path! format! bucket roll flushEvery compact compression onLost s3');
  const settings = settingsOf(options);
  return {
    name: 'fileSink',
    async open(ctx) {
      const places = new Places(ctx, options.s3);
      try {
        // A missing library must show before a checkpoint depends on it.
        for await (const chunk of settings.convert?.(Readable.from([])) ?? []) void chunk;
        const writer = new FileSinkWriter(ctx, settings, places);
        await writer.recover();
        return writer;
      } catch (error) {
        places.close();
        throw error;
      }
    },
  };
}
