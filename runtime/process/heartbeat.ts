import { toMillis } from '../base/duration.ts';
import { ENV } from './run-config.ts';

export const HEARTBEAT_TIMEOUT_MS: number = toMillis(process.env[ENV.heartbeatTimeout] ?? '10s', ENV.heartbeatTimeout);

/**
 * Calls `onSilence` once nothing has been heard for `timeoutMs`. It counts its own ticks rather than the clock, so a
 * pause of this process is not taken for silence of the other.
 */
export class Watchdog {
  private silentMs = 0;
  private readonly timer: NodeJS.Timeout;

  constructor(timeoutMs: number, onSilence: () => void, onTick?: () => void) {
    const tickMs = Math.min(1000, timeoutMs / 4);
    this.timer = setInterval(() => {
      onTick?.();
      if ((this.silentMs += tickMs) <= timeoutMs) return;
      this.stop();
      onSilence();
    }, tickMs);
  }

  heard(): void {
    this.silentMs = 0;
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
