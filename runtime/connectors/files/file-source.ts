import { statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { type Duration, JobError, type Source, type SourceContext } from '../../api/index.ts';
import { BadRecords, badValue, checkOnError, type OnError } from '../common/bad-records.ts';
import { checkOptions, positiveMillis, type Size, toBytes } from '../common/options.ts';
import { checkRate, Pacer } from '../common/pacer.ts';
import { perSubtask } from '../common/service.ts';
import { type FileReader, type Format, MAX_RECORD_BYTES, requireAbility } from '../formats/format.ts';
import { type FoundFile, listFiles } from './listing.ts';
import { normalPath, Places, type S3Options } from './places.ts';
import { RangeReader } from './range-reader.ts';
import { TextFile } from './text-file.ts';

export interface FileSourceOptions<T> {
  /** A file, a folder or a glob, on disk or at `s3://`. */
  path: string | readonly string[];
  format: Format<T>;
  /** Looks for new files this often (`true`: every second), and never ends. */
  watch?: boolean | Duration;
  onError?: OnError;
  /** Cuts files into ranges of this size. Default: an even share for each subtask, but at least 16mb. */
  splitSize?: Size;
  /** At most this many records a second from each subtask. */
  rate?: number;
  s3?: S3Options;
}

export interface FilePosition {
  /** Where the next record starts. */
  offset: number;
  /** A checksum of the file's first bytes, which shows that it is still the same file. */
  check: number;
  share: number;
}

const MIN_SPLIT_BYTES = 16 << 20;
const CHECKED_BYTES = 4096;

/** A split is `path#start-end/size`. The last one of a file has no end. */
function parseSplit(split: string): { path: string; start: number; end: number; size: number } {
  const [, path, start, end, size] = /^(.*)#(\d+)-(\d*)\/(\d+)$/s.exec(split)!;
  return { path, start: Number(start), end: end === '' ? Infinity : Number(end), size: Number(size) };
}

export function fileSource<T>(options: FileSourceOptions<T>): Source<T, FilePosition> {
  checkOptions('fileSource', options, 'path! format! watch onError splitSize rate s3');
  const format = requireAbility(options.format, 'readFile');
  const paths = [options.path].flat().map(normalPath);
  const watchMs = options.watch ? positiveMillis(options.watch === true ? 1000 : options.watch, 'watch') : undefined;
  const splitBytes = options.splitSize === undefined ? undefined : toBytes(options.splitSize, 'splitSize');
  const onError = checkOnError(options.onError);
  const rate = checkRate(options.rate);
  const subtasks = perSubtask((ctx) => ({
    places: new Places(ctx, options.s3),
    pacer: new Pacer(rate),
    lastSeen: new Map<string, string>(),
  }));

  async function open(path: string, ctx: SourceContext): Promise<{ file: TextFile; reader: FileReader<T> }> {
    const file = await new TextFile(path, subtasks.of(ctx).places.find(path), ctx.signal).open(format.encoding);
    try {
      return { file, reader: format.readFile(file.head, file.isWhole, { path }) };
    } catch (error) {
      throw error instanceof JobError ? badValue(`Cannot read ${path}: ${error.message}.`, error.fix) : error;
    }
  }

  async function newFiles(ctx: SourceContext, known: readonly string[]): Promise<FoundFile[]> {
    const subtask = subtasks.of(ctx);
    const taken = new Set(known.map((split) => parseSplit(split).path));
    const found: FoundFile[] = [];
    for (const path of paths) {
      const files = await listFiles(subtask.places, path, ctx.signal);
      if (
        files.length === 0 &&
        !watchMs &&
        known.length === 0 &&
        !statSync(path, { throwIfNoEntry: false })?.isDirectory()
      ) {
        throw new JobError(`There is no file at ${path}.`, {
          code: 'FileNotFound',
          fix: `Correct the path${/^(\/|s3:)/.test(path) ? '' : `, which starts at ${process.cwd()}`}, or set watch to wait for files.`,
        });
      }
      for (const file of files) if (taken.size < taken.add(file.path).size) found.push(file);
    }
    if (!watchMs) return found;
    // A file that is still being copied in must wait until a whole interval has left it unchanged.
    const { lastSeen } = subtask;
    const version = ({ size, modifiedAt }: FoundFile) => `${size} ${modifiedAt}`;
    subtask.lastSeen = new Map(found.map((file) => [file.path, version(file)]));
    return found.filter(
      (file) => file.size > 0 && (file.path.startsWith('s3://') || lastSeen.get(file.path) === version(file)),
    );
  }

  return {
    name: 'fileSource',
    discoverEvery: watchMs,
    maxOpenSplits: 8,

    async splits(ctx, known) {
      const files = await newFiles(ctx, known);
      const total = files.reduce((sum, { size }) => sum + size, 0);
      const share = Math.max(MIN_SPLIT_BYTES, total / ctx.subtask.parallelism);
      const splits: string[] = [];
      for (const { path, size } of files) {
        let count = splitBytes ? Math.ceil(size / splitBytes) : Math.round(size / share);
        if (count > 1) {
          const { file, reader } = await open(path, ctx);
          if (!file.isSeekable || (reader.separator === undefined && !reader.findStart)) count = 1;
        }
        const step = Math.ceil(size / Math.max(count, 1));
        let start = 0;
        for (; start + step < size; start += step) splits.push(`${path}#${start}-${start + step}/${size}`);
        splits.push(`${path}#${start}-/${size}`);
      }
      return splits;
    },

    async *read(split, from, ctx) {
      const { path, start, end, size } = parseSplit(split);
      const { pacer } = subtasks.of(ctx);
      const { file, reader } = await open(path, ctx);
      const checkAt = (offset: number) => crc32(file.head.subarray(0, Math.min(offset, CHECKED_BYTES)));
      const isShorter = async (offset: number) => file.isSeekable && (await file.slice(offset - 1, 1)).length === 0;
      if (from && (from.check !== checkAt(from.offset) || (from.offset > 0 && (await isShorter(from.offset))))) {
        throw new JobError(`${path} was replaced after the job had read part of it.`, {
          code: 'FileChanged',
          fix: 'Put the old file back and give the new one another name, or start the job without its state.',
        });
      }
      const bad = new BadRecords(ctx, onError);
      const maxRecordBytes = format.maxRecordBytes ?? MAX_RECORD_BYTES;
      const range = new RangeReader(file, reader, { maxRecordBytes, batchSize: pacer.batchSize, bad, log: ctx.log });
      const first = from?.offset ?? Math.max(start, reader.start);
      const fullCheck = checkAt(Infinity);
      for await (const records of range.read(first, end, from !== undefined || first === reader.start)) {
        const side = bad.takeSide();
        // An empty batch would make the runtime wait.
        if (records.length === 0 && !side) continue;
        bad.read.inc(records.length);
        if (rate < Infinity) await pacer.take(records.length, ctx.signal);
        const { offset } = range;
        const share = Math.min(1, (offset - start) / (Math.min(end, size) - start || 1));
        yield {
          records,
          side,
          position: { offset, check: offset < CHECKED_BYTES ? checkAt(offset) : fullCheck, share },
        };
      }
    },

    progress: (_split, { share }) => share,
    close: (ctx) => subtasks.existing(ctx)?.places.close(),
  };
}
