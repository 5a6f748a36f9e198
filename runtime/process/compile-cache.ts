import module from 'node:module';

/** Saves a third of the time that loading gRPC and the S3 client takes, from the second start on. Node 20 has no such cache. */
export function useCompileCache(): void {
  const { directory } = module.enableCompileCache?.() ?? {};
  // Threads and child processes then have it from their first module.
  if (directory) process.env.NODE_COMPILE_CACHE ??= directory;
}

/** A thread that is stopped or a process that is killed would not write it. */
export function saveCompileCache(): void {
  module.flushCompileCache?.();
}
