/** What travels between records, in order with them. Each carries one number. */
export const Mark = {
  /** One that no operator may skip. */
  watermark: 0,
  /** One that a later one may replace. */
  periodicWatermark: 1,
  idle: 2,
  /** Awake again. It holds the watermark back only once it has caught up. */
  active: 3,
  /** Awake with a new split, and holds the watermark back at once. */
  assigned: 4,
  barrier: 5,
  /** The job means to stop at this one. */
  lastBarrier: 6,
  /** Goes round a loop. Its number is 1 if any record has gone round since the last. */
  probe: 7,
  end: 8,
} as const;
export type Mark = (typeof Mark)[keyof typeof Mark];

export type Activity = 'idle' | 'active' | 'assigned';

export const MAX_RECORDS = 1024;

export interface Batch {
  count: number;
  /** Three numbers for each: how many records come before it, its kind and its number. */
  marks: number[];
  /** Undefined if the records came from another slot, as bytes. */
  values: unknown[] | undefined;
  timestamps: Float64Array | undefined;
}
