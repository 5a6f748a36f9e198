import { type Draft, invalidJob, type Outflow } from './draft.ts';

/** Settings of the operator that was added last. */
export class OperatorHandle {
  /** @internal */
  readonly outflows: readonly Outflow[];

  /** @internal */
  constructor(outflows: readonly Outflow[]) {
    this.outflows = outflows;
  }

  /** What metrics, the dashboard and errors call it. */
  name(name: string): this {
    this.last('name').name = checkText(name, 'name');
    return this;
  }

  /** What its state is matched by when the job changes. */
  uid(uid: string): this {
    this.last('uid').uid = checkText(uid, 'uid');
    return this;
  }

  /** In place of the job's parallelism. A rescale of the job leaves it as it is. */
  setParallelism(parallelism: number): this {
    const operator = this.last('setParallelism');
    if (!Number.isInteger(parallelism) || parallelism < 1) {
      throw invalidJob(`setParallelism was given ${parallelism}.`, 'Give a whole number from 1.');
    }
    if (operator.single && parallelism > 1) {
      throw invalidJob(
        `${operator.label} always has one subtask.`,
        'Call rebalance() after it to spread the work that follows.',
      );
    }
    operator.parallelism = parallelism;
    return this;
  }

  startNewChain(): this {
    this.last('startNewChain').chaining = 'first';
    return this;
  }

  disableChaining(): this {
    this.last('disableChaining').chaining = 'alone';
    return this;
  }

  /** @internal */
  protected last(method: string): Draft {
    if (this.outflows.length === 1) return this.outflows[0].node;
    throw invalidJob(
      `${method} was called on a union, which is not an operator.`,
      'Call it on the step before or after the union.',
    );
  }
}

function checkText(text: string, method: string): string {
  if (typeof text === 'string' && text.length > 0) return text;
  throw invalidJob(`${method} was given no text.`, 'Give it a string that is not empty.');
}
