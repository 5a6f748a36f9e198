import { type Activity, Mark } from '../exchange/batch.ts';
import type { InChannel } from '../exchange/in-channel.ts';
import { BarrierAligner } from './aligner.ts';
import type { Edge } from './graph.ts';
import { tapped } from './outlet.ts';
import { Task } from './task.ts';
import { WatermarkValve } from './valve.ts';

export interface Input {
  index: number;
  edge: Edge;
  channel: InChannel;
  ended: boolean;
  /** The numbers of the probes that it has delivered and that have not been passed on. */
  probes: number[];
}

const ACTIVITIES: Partial<Record<Mark, Activity>> = {
  [Mark.idle]: 'idle',
  [Mark.active]: 'active',
  [Mark.assigned]: 'assigned',
};

/** A task that reads channels. */
export class InputTask extends Task {
  /** Feedback comes last. */
  protected inputs: Input[] = [];
  protected aligner!: BarrierAligner;
  protected openInputs = 0;
  private probes = 0;
  private valve!: WatermarkValve;
  private turn = 0;

  override async open(): Promise<void> {
    await super.open();
    const { operator, taps } = this.head;
    const edges = this.node.inputs.toSorted((a, b) => Number(a.feedback) - Number(b.feedback));
    this.inputs = edges
      .flatMap((edge) => {
        const push = tapped(taps.in, operator.input(edge.input, edge.keyOf));
        return this.host
          .inChannels(edge, this.flow, push, operator.lookAhead(edge.keyOf))
          .map((channel) => ({ edge, channel }));
      })
      .map((input, index) => ({ ...input, index, ended: false, probes: [] }));
    this.openInputs = this.inputs.filter(({ edge }) => !edge.feedback).length;
    const blocks = this.host.deployment.mode === 'exactly-once';
    this.aligner = new BarrierAligner(this.openInputs, this.inputs.length - this.openInputs, blocks);
    this.valve = new WatermarkValve(this.openInputs, {
      watermark: (time, periodic) => this.watermark(time, periodic),
      activity: (state) => operator.activity(state),
    });
  }

  protected watermark(time: number, periodic: boolean): void {
    this.head.operator.watermark(time, periodic);
  }

  protected advance(budget: number): number {
    const { operator } = this.head;
    let done = 0;
    while (done < budget && this.flow.mayEmit) {
      const before = done;
      if (!this.ended && this.haltedAt === undefined) {
        // Half, so that a flood of processing-time timers or of feedback leaves room for input.
        done += operator.work(operator.behind ? budget - done : (budget - done + 1) >> 1);
        if (this.flow.holds === 0 && !operator.behind && operator.drained && this.settle()) done++;
      }
      const input = this.flow.holds === 0 && !operator.behind ? this.nextInput() : undefined;
      if (input) done += this.read(input, Math.max(1, budget - done));
      if (done === before) break;
    }
    return done;
  }

  /** Passes on what has waited for the first operator to be done with its input. True if there was something. */
  protected settle(): boolean {
    if (this.openInputs === 0) {
      this.end();
      return true;
    }
    const moved = this.takeProbes(this.inputs);
    if (moved !== undefined) this.sendProbe(moved);
    return moved !== undefined;
  }

  /** Once each of `inputs` has delivered a probe or ended: whether any of them saw records move. */
  protected takeProbes(inputs: Input[]): boolean | undefined {
    if (this.probes === 0 || !inputs.every(({ probes, ended }) => probes.length > 0 || ended)) return undefined;
    const taken = inputs.flatMap(({ probes }) => probes.splice(0, 1));
    this.probes -= taken.length;
    return taken.includes(1);
  }

  protected sendProbe(moved: boolean): void {
    for (const writer of this.chain.writers) if (writer.edge.inLoop) writer.mark(Mark.probe, Number(moved));
  }

  /** It stays with one input until that has used up its batch. */
  private nextInput(): Input | undefined {
    const { inputs } = this;
    const first = inputs[this.turn].channel.isReading ? 0 : 1;
    for (let step = first; step < inputs.length + first; step++) {
      const input = inputs[(this.turn + step) % inputs.length];
      if (!input.channel.hasInput || this.aligner.isBlocked(input.index)) continue;
      this.turn = input.index;
      return input;
    }
    return undefined;
  }

  private read(input: Input, most: number): number {
    const count = input.channel.readRecords(most);
    if (count > 0) this.afterRecords(input, count);
    const mark = this.flow.holds === 0 ? input.channel.takeMark() : undefined;
    if (mark === undefined) return count;
    this.handle(input, mark, input.channel.markValue);
    return count + 1;
  }

  protected afterRecords(_input: Input, _count: number): void {}

  private handle(input: Input, mark: Mark, value: number): void {
    if (mark <= Mark.periodicWatermark) this.valve.watermark(input.index, value, mark === Mark.periodicWatermark);
    else if (mark === Mark.barrier || mark === Mark.lastBarrier) this.barrier(input, value, mark === Mark.lastBarrier);
    else if (mark === Mark.probe) {
      input.probes.push(value);
      this.probes++;
    } else if (mark === Mark.end) {
      input.ended = true;
      if (!input.edge.feedback) this.openInputs--;
    } else this.valve.activity(input.index, ACTIVITIES[mark]!);
  }

  protected barrier(input: Input, id: number, last: boolean): void {
    if (this.aligner.barrier(input.index, id)) this.takeSnapshot(id, last);
  }

  override abort(id: number): void {
    super.abort(id);
    this.aligner.abort(id);
  }
}
