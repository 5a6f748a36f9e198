export type { BadRecord, OnError } from '../common/bad-records.ts';
export { avro, type AvroOptions } from './avro.ts';
export { csv, type CsvOptions } from './csv.ts';
export type { CsvColumn, CsvRow, CsvType } from './csv-columns.ts';
export { type Format, mapFormat, type Origin, type TextOptions } from './format.ts';
export { json, type JsonOptions } from './json.ts';
export { bytes, lines } from './lines.ts';
export { parquet, type ParquetType } from './parquet.ts';
