import type { Activity } from '../exchange/batch.ts';

interface Listener {
  watermark(time: number, periodic: boolean): void;
  activity(state: Activity): void;
}

interface Input {
  watermark: number;
  /** `lagging` has woken up, and does not count until it has caught up. */
  state: 'counted' | 'idle' | 'lagging';
}

/** The watermark of several inputs: the lowest of those that are neither idle nor finished. It never falls. */
export class WatermarkValve {
  private readonly inputs: Input[];
  private readonly listener: Listener;
  private current = -Infinity;
  private idle = false;

  constructor(inputs: number, listener: Listener) {
    this.inputs = Array.from({ length: inputs }, () => ({ watermark: -Infinity, state: 'counted' }));
    this.listener = listener;
  }

  watermark(index: number, time: number, periodic: boolean): void {
    const input = this.inputs[index];
    if (time <= input.watermark) return;
    const heldNothingBack = input.state === 'counted' && input.watermark > this.current;
    input.watermark = time;
    if (heldNothingBack && time < Infinity) return;
    if (input.state === 'lagging' && time >= this.current) input.state = 'counted';
    this.update(periodic);
  }

  activity(index: number, state: Activity): void {
    const input = this.inputs[index];
    if (state === 'idle') input.state = 'idle';
    else input.state = state === 'assigned' || input.watermark >= this.current ? 'counted' : 'lagging';
    if (state !== 'idle' && this.idle) {
      this.idle = false;
      this.listener.activity(state);
    }
    this.update(false);
  }

  private update(periodic: boolean): void {
    let lowest = Infinity;
    let highest = -Infinity;
    let live = 0;
    let awake = 0;
    for (const { watermark, state } of this.inputs) {
      // A finished input must not let the final watermark through while another is only idle.
      if (watermark === Infinity) continue;
      live++;
      if (state !== 'idle') awake++;
      if (state === 'counted' && watermark < lowest) lowest = watermark;
      if (watermark > highest) highest = watermark;
    }
    const idle = live > 0 && awake === 0;
    const next = idle ? highest : live > 0 && lowest === Infinity ? this.current : lowest;
    if (next > this.current) this.listener.watermark((this.current = next), periodic);
    if (idle && !this.idle) this.listener.activity('idle');
    this.idle = idle;
  }
}
