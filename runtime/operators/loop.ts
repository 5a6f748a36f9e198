import { copyValue } from '../codec/copy.ts';
import { Operator, type Push, type Site } from './operator.ts';

type Stamped = [value: unknown, timestamp: number];

/**
 * The start of an `iterate` loop: input 0 comes from outside, and input 1 is the feedback. A barrier cannot wait for
 * the feedback, so the checkpoint stores what comes back until the barrier itself has gone round.
 */
export class LoopOperator extends Operator {
  private queue: Stamped[];
  private next = 0;
  private logged: Stamped[] = [];
  /** Whether a record has entered the loop since this was last cleared. */
  moved = true;

  constructor(site: Site) {
    super(site);
    this.queue = site.lists.claim('@feedback', 'split', () => this.logged);
  }

  input(index: number): Push {
    const { flow, out } = this.site;
    if (index === 1) return (value) => void this.queue.push([value, flow.timestamp]);
    return (value) => {
      this.moved = true;
      out.push(value);
    };
  }

  override beforeBarrier(): void {
    this.logged = copyValue(this.queue.slice(this.next));
  }

  private get waiting(): number {
    return this.queue.length - this.next;
  }

  /** Adds the newest `count` records of the feedback to the checkpoint. */
  logNewest(count: number): void {
    for (const record of this.queue.slice(this.queue.length - count)) this.logged.push(copyValue(record));
  }

  override get drained(): boolean {
    return this.waiting === 0;
  }

  override work(budget: number): number {
    const { flow, out } = this.site;
    let done = 0;
    for (; done < budget && flow.holds === 0 && this.waiting > 0; done++) {
      const [value, timestamp] = this.queue[this.next++];
      this.moved = true;
      flow.timestamp = timestamp;
      out.push(value);
    }
    if (this.next > 0 && this.next * 2 >= this.queue.length) {
      this.queue = this.queue.slice(this.next);
      this.next = 0;
    }
    return done;
  }
}
