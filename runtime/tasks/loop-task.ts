// A loop has ended when a probe comes back to every subtask of its start, and says that no record has entered the
// loop since the probe before. The final watermark waits for that, and the end of input for a second quiet round,
// since the timers that the watermark fires may feed the loop again.
import { type Deferred, deferred } from '../base/async.ts';
import type { LoopOperator } from '../operators/loop.ts';
import { type Input, InputTask } from './input-task.ts';

/** The task that begins an `iterate`. */
export class LoopTask extends InputTask {
  private probing = false;
  private sentFinalWatermark = false;
  private barrierBack: Deferred<void> | undefined;

  private get loop(): LoopOperator {
    return this.head.operator as LoopOperator;
  }

  private get feedback(): Input[] {
    return this.inputs.filter(({ edge }) => edge.feedback);
  }

  protected override watermark(time: number, periodic: boolean): void {
    if (time < Infinity) super.watermark(time, periodic);
  }

  protected override settle(): boolean {
    if (this.openInputs > 0) return false;
    const moved = this.probing ? this.takeProbes(this.feedback) : true;
    if (moved === undefined) return false;
    if (!moved && this.sentFinalWatermark) {
      this.end();
      return true;
    }
    if (!moved) {
      this.sentFinalWatermark = this.loop.moved = true;
      super.watermark(Infinity, false);
    }
    this.sendProbe(this.loop.moved);
    this.probing = true;
    this.loop.moved = false;
    return true;
  }

  protected override afterRecords(input: Input, count: number): void {
    if (input.edge.feedback && this.aligner.owesBarrier(input.index)) this.loop.logNewest(count);
  }

  protected override barrier(input: Input, id: number, last: boolean): void {
    if (this.aligner.barrier(input.index, id)) {
      this.barrierBack = deferred();
      this.takeSnapshot(id, last, this.barrierBack.promise);
    }
    if (!this.feedback.some(({ index }) => this.aligner.owesBarrier(index))) this.barrierBack?.resolve();
  }
}
