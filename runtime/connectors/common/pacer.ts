import { setTimeout as sleep } from 'node:timers/promises';
import { invalidOption } from './options.ts';

export function checkRate(rate: number | undefined): number {
  if (rate === undefined || rate > 0) return rate ?? Infinity;
  throw invalidOption(`rate is ${rate}, but must be a number of records a second above zero.`);
}

/** Holds a source to a number of records a second. */
export class Pacer {
  /** About 20 ms of records. */
  readonly batchSize: number;
  readonly #msPerRecord: number;
  #due = performance.now();

  constructor(rate: number) {
    this.batchSize = Math.min(1000, Math.ceil(rate / 50));
    this.#msPerRecord = 1000 / rate;
  }

  /** Waits for the turn of the next `count` records. A stall is made up for by at most 200 ms of burst. */
  async take(count: number, signal: AbortSignal): Promise<void> {
    if (this.#msPerRecord === 0) return;
    const now = performance.now();
    const turn = Math.max(this.#due, now - 200);
    this.#due = turn + count * this.#msPerRecord;
    if (turn - now >= 1) await sleep(turn - now, undefined, { signal });
  }
}
