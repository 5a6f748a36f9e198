// The worker's program. Its driver describes it in the environment: see run-config.ts.
import { saveCompileCache, useCompileCache } from '../process/compile-cache.ts';
import type { ParentToWorker } from '../process/report.ts';
import { ENV } from '../process/run-config.ts';
import { isMemoryLimited } from './heap-limits.ts';
import { SlotThread } from './slot-thread.ts';

useCompileCache();
// A thread starts while gRPC loads. Under a memory limit its heap depends on how many there will be.
const spares = isMemoryLimited() ? [] : [new SlotThread(1)];
const started = import('./worker.ts').then(({ startWorker }) => startWorker(spares));

process.on('message', async ({ rpcAddress }: ParentToWorker) => (await started)(rpcAddress));
const connectTo = await started;
const address = process.env[ENV.coordinator];
if (address) connectTo(address);
saveCompileCache();
