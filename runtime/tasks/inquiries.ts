// Looks into a running slot from outside, without changing it.
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeValue } from '../codec/decoder.ts';
import { hashKey } from '../codec/key.ts';
import { toJson } from '../codec/show.ts';
import { KeyedOperator } from '../operators/keyed.ts';
import type { Subtask } from './subtask.ts';

const SAMPLE_RECORDS = 5;
const SAMPLE_MS = 1000;

/** Undefined if no operator here has that state, and empty if the key has none or belongs to another slot. */
export function queryState(subtasks: readonly Subtask[], name: string, encodedKey: string): string[] | undefined {
  for (const { operator, store } of subtasks) {
    const read = operator instanceof KeyedOperator ? operator.queryable(name) : undefined;
    if (!read || !store) continue;
    const key = decodeValue(Buffer.from(encodedKey, 'base64'));
    const group = hashKey(key) % store.range.total;
    const entry = group >= store.range.first && group < store.range.end ? store.peek(key) : undefined;
    const value = entry && read(entry);
    return value === undefined ? [] : [toJson(value)];
  }
  return undefined;
}

export async function sampleRecords(subtasks: readonly Subtask[], operatorId: string): Promise<string[]> {
  const subtask = subtasks.find(({ node }) => node.id === operatorId);
  if (!subtask) return [];
  const tap = subtask.node.kind === 'sink' ? subtask.taps.in : subtask.taps.out;
  if (tap.wanted === 0) tap.samples = [];
  tap.wanted = SAMPLE_RECORDS - tap.samples.length;
  for (let waited = 0; waited < SAMPLE_MS && tap.wanted > 0; waited += 50) await sleep(50);
  tap.wanted = 0;
  return tap.samples;
}
