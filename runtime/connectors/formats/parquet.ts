import { badValue, excerpt } from '../common/bad-records.ts';
import { checkOptions, oneOf } from '../common/options.ts';
import { loadClient } from '../common/service.ts';
import type { Format } from './format.ts';
import { stringifyJson } from './json-text.ts';
import { LF } from './text.ts';

interface ColumnKind {
  stored: 'STRING' | 'DOUBLE' | 'INT32' | 'INT64' | 'BOOLEAN' | 'TIMESTAMP' | 'BYTE_ARRAY';
  /** A row waits as JSON until its file is finished. Undefined refuses the value, before any checkpoint holds it. */
  stage(value: unknown): unknown;
  restore?(staged: never): unknown;
}

const isWhole = (value: unknown): value is number | bigint => typeof value === 'bigint' || Number.isSafeInteger(value);
const when = (isValid: boolean, value: unknown) => (isValid ? value : undefined);

const KINDS = {
  string: { stored: 'STRING', stage: (value) => when(typeof value === 'string', value) },
  number: { stored: 'DOUBLE', stage: (value) => when(typeof value === 'number', String(value)), restore: Number },
  int: { stored: 'INT32', stage: (value) => when(typeof value === 'number' && (value | 0) === value, value) },
  bigint: {
    stored: 'INT64',
    stage: (value) => when(isWhole(value) && BigInt.asIntN(64, BigInt(value)) === BigInt(value), String(value)),
    restore: BigInt,
  },
  boolean: { stored: 'BOOLEAN', stage: (value) => when(typeof value === 'boolean', value) },
  date: {
    stored: 'TIMESTAMP',
    stage: (value) =>
      when((value instanceof Date || typeof value === 'number') && isWhole(Number(value)), Number(value)),
    restore: (time: number) => new Date(time),
  },
  bytes: {
    stored: 'BYTE_ARRAY',
    stage: (value) => (value instanceof Uint8Array ? Buffer.from(value).toString('base64') : undefined),
    restore: (text: string) => Buffer.from(text, 'base64'),
  },
  json: { stored: 'STRING', stage: stringifyJson },
} satisfies Record<string, ColumnKind>;

export type ParquetType = keyof typeof KINDS;

const ROW_GROUP_BYTES = 8 << 20;

/** Each staged row is an array, and the header that leads them lists the columns, which a later upgrade may change. */
async function* toParquet(staged: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const library = await loadClient('hyparquet-writer', () => import('hyparquet-writer'));
  const output = new library.ByteWriter();
  let columns: [string, ParquetType][] | undefined;
  let file: InstanceType<typeof library.ParquetWriter> | undefined;
  let pending: Uint8Array[] = [];
  let pendingBytes = 0;

  async function writeGroup(): Promise<void> {
    const bytes = Buffer.concat(pending);
    const end = bytes.lastIndexOf(LF);
    if (end < 0) return;
    pending = [bytes.subarray(end + 1)];
    pendingBytes = 0;
    const rows: never[][] = JSON.parse(`[${bytes.toString('utf8', 0, end).replaceAll('\n', ',')}]`);
    columns ??= rows.shift()!;
    const columnData = columns.map(([name, type], index) => {
      const { stored, restore = (value: unknown) => value }: ColumnKind = KINDS[type];
      return { name, type: stored, data: rows.map((row) => (row[index] === null ? null : restore(row[index]))) };
    });
    file ??= new library.ParquetWriter({ writer: output, schema: library.schemaFromColumnData({ columnData }) });
    await file.write({ columnData, rowGroupSize: 1_000_000 });
  }

  for await (const chunk of staged) {
    pending.push(chunk);
    if ((pendingBytes += chunk.length) < ROW_GROUP_BYTES) continue;
    await writeGroup();
    yield new Uint8Array(output.getBuffer());
    output.index = 0;
  }
  await writeGroup();
  await file?.finish();
  yield new Uint8Array(output.getBuffer());
}

/** For `fileSink`. Every column may hold null. Needs the package `hyparquet-writer`. */
export function parquet<T extends object>(options: { columns: Record<string, ParquetType> }): Format<T> {
  checkOptions('parquet', options, 'columns!');
  const columns = Object.entries(options.columns);
  for (const [name, type] of columns) oneOf(type, Object.keys(KINDS), `The type of column "${name}"`);
  function row(record: T): string {
    const cells = columns.map(([name, type]) => {
      const value = (record as Record<string, unknown>)[name] ?? null;
      const staged = value === null ? null : KINDS[type].stage(value);
      if (staged !== undefined) return staged;
      throw badValue(`The Parquet column "${name}" has the type ${type}, which cannot hold ${excerpt(value)}.`);
    });
    return `${JSON.stringify(cells)}\n`;
  }
  const header = `${JSON.stringify(columns)}\n`;
  return { name: 'parquet', extension: '.parquet', writeFile: () => ({ header, row }), convertFile: toParquet };
}
