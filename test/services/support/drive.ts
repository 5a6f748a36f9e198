// Drives a connector without the engine, so that a test decides when each checkpoint, commit and crash happens.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { describe, onTestFinished, test } from 'vitest';
import { Attempt, type ConformanceCase, newName } from '../../../runtime/testing/conformance-context.ts';
import { SinkRun } from '../../../runtime/testing/conformance-sink-run.ts';
import { SourceRun } from '../../../runtime/testing/conformance-source-run.ts';

export const range = (count: number, first = 0) => Array.from({ length: count }, (_, at) => first + at);
export const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

export function conforms(name: string, cases: ConformanceCase[]) {
  describe(name, () => cases.forEach((each) => test(each.name, each.run)));
}

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'connector-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function filesIn(folder: string) {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map((entry) => join(entry.parentPath, entry.name).slice(folder.length + 1)).sort();
}

/** The bytes of each committed file, by its path in the folder. */
export function partsIn(folder: string): Record<string, Buffer> {
  const parts = filesIn(folder).filter((path) => basename(path).startsWith('part-'));
  return Object.fromEntries(parts.map((path) => [path, readFileSync(join(folder, path))]));
}

export async function startSink(
  sink,
  { parallelism = 1, from = undefined, job = newName(), epoch = 1, storage = undefined } = {},
) {
  const run = new SinkRun(new Attempt(job, epoch, storage));
  onTestFinished(() => run.close());
  return run.start(sink, parallelism, from);
}

/** A snapshot of format 1 in which a journal holds one batch, given as the base64 of its stored bytes. */
export function storedJournal(batch: string) {
  const parts = [{ last: 1, batches: [Buffer.from(batch, 'base64')] }];
  return { id: 1, lists: [], transactions: [[{ writer: newName(), parts }]] };
}

export async function writeAll(sink, records, options = {}) {
  const run = await startSink(sink, options);
  await run.write(records, options.timestamps);
  await run.checkpoint({ last: true });
  await run.close();
  return run;
}

export async function startSource(
  source,
  { parallelism = 1, from = undefined, job = newName(), epoch = 1, storage = undefined } = {},
) {
  const run = new SourceRun(new Attempt(job, epoch, storage), source, parallelism, from);
  onTestFinished(() => run.close());
  return run.discover();
}

/** Reads `count` records, or to the end. */
export async function readAll(source, { count = Infinity, ...options } = {}) {
  const run = await startSource(source, options);
  if (!(await run.read(({ length }) => length >= count))) throw new Error(`Only ${run.records.length} records came.`);
  await run.close();
  return run.records;
}
