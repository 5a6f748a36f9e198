import { timerDelay } from '../base/async.ts';
import type { Clock } from '../operators/operator.ts';

export interface TaskClock extends Clock {
  close(): void;
}

/** The wall clock, kept from going back: a window that has fired must not open again. */
export function systemClock(wake: () => void): TaskClock {
  let latest = 0;
  let alarmAt = Infinity;
  let timer: NodeJS.Timeout | undefined;
  const now = (): number => (latest = Math.max(latest, Date.now()));
  return {
    now,
    // Records may still arrive within the present millisecond.
    due: () => now() - 1,
    alarm(time) {
      if (time >= alarmAt) return;
      alarmAt = time;
      clearTimeout(timer);
      timer = setTimeout(
        () => {
          alarmAt = Infinity;
          wake();
        },
        timerDelay(time + 1 - now()),
      );
    },
    close: () => clearTimeout(timer),
  };
}
