import { totalmem } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import { ENV } from '../process/run-config.ts';

const MB = 2 ** 20;
/** The main thread, Node itself and gRPC's buffers. */
const BASE_MB = 96;
/** The rest is for buffers, code and the collector's own needs. */
const HEAP_SHARE = 0.75;
const YOUNG_MB = 48;

/** The container's limit, if there is one. */
function limitMb(): number | undefined {
  const bytes = Number(process.env[ENV.memoryLimit]) || process.constrainedMemory();
  return bytes > 0 && bytes < totalmem() ? bytes / MB : undefined;
}

export const isMemoryLimited = (): boolean => limitMb() !== undefined;

/** Keeps the heaps of a worker's threads within its memory, so that running out is an error and not a kill. */
export function heapLimits(
  threads: number,
): Required<Pick<ResourceLimits, 'maxOldGenerationSizeMb' | 'maxYoungGenerationSizeMb'>> {
  const limit = limitMb();
  // Without a limit, each may take what the machine has to spare: keys are seldom spread evenly.
  const heap = limit === undefined ? totalmem() / MB / 2 : ((limit - BASE_MB) * HEAP_SHARE) / threads;
  const young = Math.max(3, Math.min(YOUNG_MB, Math.floor(heap / 6)));
  return { maxYoungGenerationSizeMb: young, maxOldGenerationSizeMb: Math.max(32, Math.floor(heap - young)) };
}
