import type { SourceOperator } from '../operators/source/source-operator.ts';
import type { SubtaskMetrics } from './subtask-metrics.ts';
import { Task } from './task.ts';

/** A task that begins with a source. Barriers start here, between two batches. */
export class SourceTask extends Task {
  private requested: { id: number; last: boolean } | undefined;

  private get source(): SourceOperator {
    return this.head.operator as SourceOperator;
  }

  checkpoint(id: number, last: boolean): void {
    this.requested = { id, last };
  }

  drain(): void {
    this.source.drain();
  }

  protected advance(budget: number): number {
    const { source, requested } = this;
    if (requested && source.betweenBatches) {
      this.requested = undefined;
      if (requested.id > this.abortedUpTo) this.takeSnapshot(requested.id, requested.last);
      return 1;
    }
    if (this.ended || this.haltedAt !== undefined) return 0;
    if (!source.drained) return source.work(budget);
    source.finish();
    this.end();
    return 1;
  }

  override metrics(): SubtaskMetrics[] {
    this.source.measure();
    return super.metrics();
  }
}
