import { writeSync } from 'node:fs';
import { JobError, messageOf } from '../base/errors.ts';

/** A pipe keeps a write of this size whole, so lines of different threads and processes do not mix. */
const ATOMIC_BYTES = 4096;
const NEWLINE = 10;
const pause = new Int32Array(new SharedArrayBuffer(4));

function writeLines(fd: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length;) {
    let end = bytes.length;
    if (end - at > ATOMIC_BYTES) {
      end = bytes.lastIndexOf(NEWLINE, at + ATOMIC_BYTES - 1) + 1;
      if (end <= at) end = bytes.indexOf(NEWLINE, at) + 1 || bytes.length;
    }
    try {
      at += writeSync(fd, bytes, at, end - at);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(pause, 0, 0, 1);
    }
  }
}

/**
 * Makes this thread write its own output. Node would pass it to the main thread through a queue without a limit, and
 * lose what is in it when the thread ends.
 */
export function writeOutputDirectly(onClosed: (error: JobError) => void): void {
  for (const [stream, fd] of [
    [process.stdout, 1],
    [process.stderr, 2],
  ] as const) {
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      const encoding = typeof rest[0] === 'string' ? (rest[0] as BufferEncoding) : 'utf8';
      try {
        writeLines(fd, typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
      } catch (cause) {
        const code = (cause as NodeJS.ErrnoException).code === 'EPIPE' ? 'OutputClosed' : 'OutputFailed';
        if (fd === 1) onClosed(new JobError(`Standard output cannot be written: ${messageOf(cause)}`, { code }));
      }
      const done = rest.at(-1);
      if (typeof done === 'function') queueMicrotask(() => done());
      return true;
    };
  }
}
