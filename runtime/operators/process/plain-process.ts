import type { Awaitable } from '../connector.ts';
import { Operator, type Push, type Site } from '../operator.ts';
import type { ProcessSpec } from './types.ts';
import { UserProcess } from './user-process.ts';

/** A process function without keys. */
export class PlainProcessOperator extends Operator {
  private readonly user: UserProcess;
  private readonly watermarkDelay: number;

  constructor(site: Site, spec: ProcessSpec) {
    super(site);
    this.user = new UserProcess(site, spec);
    this.watermarkDelay = spec.watermarkDelay;
  }

  override open(): Promise<void> {
    return this.user.setUp(this);
  }

  input(index: number): Push {
    return this.user.call(index);
  }

  override watermark(time: number, periodic: boolean): void {
    this.currentWatermark = time;
    this.user.notify('watermark', time);
    this.site.out.watermark(time - this.watermarkDelay, periodic);
  }

  override beforeBarrier(checkpointId: number): void {
    this.user.notify('snapshot', checkpointId);
  }

  override close(): Awaitable<void> {
    return this.user.handlers.close?.();
  }
}
