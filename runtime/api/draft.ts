// A job as its function describes it, before parallelism, chains and ids are settled.
import { JobError } from '../base/errors.ts';
import { Access, type Any, type Operator, type Site } from '../operators/operator.ts';
import { asyncFunctionError } from '../operators/user-function.ts';
import type { CombineSpec } from '../operators/windows/combiner.ts';
import type { Partitioning } from '../tasks/plan.ts';

/** One output of one operator, and how it is to be dealt out. A union has several. */
export interface Outflow {
  node: Draft;
  tag?: string;
  partitioning?: Partitioning;
  keyOf?: (value: Any) => unknown;
  partitionOf?: (value: Any, partitions: number) => number;
  feedback?: boolean;
}

export interface OperatorSpec {
  kind: string;
  /** Its default name, if not its kind. */
  label?: string;
  create(site: Site): Operator;
  /** The user's functions and settings, for its fingerprint. */
  code: unknown[];
  stateKind?: string;
  keyed?: boolean;
  needs?: Access;
  /** `input` if it passes on what it was given. By default its output may be held by the user's code. */
  gives?: Access | 'input';
  /** It has work of its own to do between records, so it must begin a task. */
  leads?: boolean;
  /** It has one subtask at any parallelism. */
  single?: boolean;
  combine?: CombineSpec;
}

export interface Draft extends OperatorSpec {
  inputs: Outflow[][];
  place: string;
  name?: string;
  uid?: string;
  parallelism?: number;
  chaining?: 'first' | 'alone';
}

export class Drafts {
  readonly all: Draft[] = [];
  closed = false;

  add(spec: OperatorSpec, inputs: Outflow[][]): Draft {
    if (this.closed) {
      throw invalidJob(
        'An operator was added after the function of the job had returned.',
        'Build the whole graph inside defineJob, and await what it waits for.',
      );
    }
    if (inputs.flat().some(({ node }) => !this.all.includes(node))) {
      throw invalidJob('A stream of another job was used.', 'Create every stream from the env that this job is given.');
    }
    const draft = { needs: Access.keep, ...spec, inputs, place: new Error().stack ?? '' };
    this.all.push(draft);
    return draft;
  }
}

/** With `at`, the error points at the line that added that operator. */
export function invalidJob(message: string, fix: string, at?: Draft): JobError {
  const error = new JobError(message, { code: 'InvalidJob', fix });
  if (at) error.stack = at.place.replace(/^.*/, `JobError: ${message}`);
  return error;
}

export function checkFunction<F>(fn: F, method: string, mayBeAsync = false): F {
  if (typeof fn !== 'function') {
    throw invalidJob(
      `${method} was given ${fn === null ? 'null' : typeof fn}, not a function.`,
      'Check the order of its arguments.',
    );
  }
  if (!mayBeAsync && fn.constructor.name.startsWith('Async'))
    throw asyncFunctionError(`The function given to ${method}`);
  return fn;
}

/** Refuses an option that is misspelt, which would otherwise do nothing in silence. */
export function checkOptions(options: object, method: string, known: string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw invalidJob(`${method} has no option "${unknown}".`, `Its options are ${known.join(', ')}.`);
}
