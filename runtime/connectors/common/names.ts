import { createHash } from 'node:crypto';
import type { SubtaskContext } from '../../api/index.ts';

/** Stands for any text in a name. It is part of what jobs have stored. */
export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** Names one operator of one job, through restarts, upgrades and rescales. */
export function ownerOf({ job, operator }: SubtaskContext): string {
  return digest(`${job.id}\n${operator.id}`);
}
