import { settledWithin } from '../base/async.ts';

/** Within a pod's default grace period of 30 s. */
const LEAVE_MS = 20_000;

/**
 * A child of `millrace run` lives as long as its channel to the parent, which alone answers signals. In a pod, a signal
 * first runs `leave`. Either way `close` runs last.
 */
export function exitWhenTold(leave: () => Promise<unknown>, close: () => Promise<unknown>): void {
  let exiting = false;
  const exit = async (gracefully: boolean): Promise<void> => {
    if (exiting) return;
    exiting = true;
    if (gracefully) await settledWithin(leave(), LEAVE_MS);
    await settledWithin(close(), 2000);
    process.exit(0);
  };
  const hasParent = process.send !== undefined;
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => hasParent || exit(true));
  process.on('disconnect', () => exit(false));
  if (hasParent && !process.connected) void exit(false);
}
