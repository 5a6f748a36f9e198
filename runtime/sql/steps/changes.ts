import type { Value } from '../types/types.ts';

/** A record between two operators. Its values are in `c0`, `c1` and so on, and `k` is its kind if it can update. */
export type Row = Record<string, Value>;

export const INSERT = 0;
export const UPDATE_BEFORE = 1;
export const UPDATE_AFTER = 2;
export const DELETE = 3;

export const KIND_NAMES = ['+I', '-U', '+U', '-D'] as const;

export const retracts = (row: Row): boolean => row.k === UPDATE_BEFORE || row.k === DELETE;
