// The operators that several kinds of stream share.
import { type Duration, toMillis } from '../base/duration.ts';
import { type AsyncCall, AsyncMapOperator } from '../operators/async-map.ts';
import { Access, type Any } from '../operators/operator.ts';
import { KeyedProcessOperator } from '../operators/process/keyed-process.ts';
import { PlainProcessOperator } from '../operators/process/plain-process.ts';
import type { ProcessContext, ProcessSpec } from '../operators/process/types.ts';
import { StatelessOperator, type Step } from '../operators/stateless.ts';
import { LONGEST_DELAY_MS } from '../base/async.ts';
import { checkFunction, checkOptions, invalidJob, type OperatorSpec } from './draft.ts';

export type PlainContext = Omit<ProcessContext, 'key' | 'state' | 'timers'>;

export interface ProcessOptions {
  /** Holds the watermark that goes on this far behind the operator's own, for one that emits records from the past. */
  watermarkDelay?: Duration;
  /** @internal As for `map`, and only without keys. */
  fresh?: boolean;
}

export interface MapAsyncOptions<In, Out> {
  /** Calls in flight in each subtask. 100 by default. */
  capacity?: number;
  /** For each attempt. One minute by default. */
  timeout?: Duration;
  /** True by default. Otherwise results may overtake each other, but never a watermark. */
  ordered?: boolean;
  /** The number of attempts, the first included. The back-off is 100 ms by default, and doubles. */
  retry?: number | { attempts: number; backoff?: Duration; when?(error: unknown): boolean };
  /** What to emit when the last attempt times out, instead of failing the job. */
  onTimeout?(value: In): Out;
}

export function statelessSpec(
  kind: string,
  code: unknown[],
  steps: Step[],
  traits: Partial<OperatorSpec> = {},
): OperatorSpec {
  return { kind, code, create: (site) => new StatelessOperator(site, steps), ...traits };
}

export function processSpec(
  setUp: (ctx: Any) => unknown,
  options: ProcessOptions,
  shape: { keyed: boolean } & Pick<ProcessSpec, 'inputs' | 'broadcastInput'>,
): OperatorSpec {
  checkOptions(options, 'process', ['watermarkDelay']);
  const watermarkDelay = toMillis(options.watermarkDelay ?? 0, 'watermarkDelay');
  if (!(watermarkDelay >= 0 && watermarkDelay < Infinity)) {
    throw invalidJob(`watermarkDelay is ${watermarkDelay} ms.`, 'Give a duration of 0 or more.');
  }
  const { keyed, ...rest } = shape;
  const spec: ProcessSpec = { setUp: checkFunction(setUp, 'process', true), watermarkDelay, ...rest };
  return {
    kind: keyed ? 'keyed-process' : 'process',
    label: 'process',
    stateKind: keyed ? 'a keyed process function' : 'a process function without keys',
    keyed,
    code: [setUp],
    create: (site) => (keyed ? new KeyedProcessOperator(site, spec) : new PlainProcessOperator(site, spec)),
  };
}

export function asyncSpec(
  call: (value: Any, call: AsyncCall) => unknown,
  options: MapAsyncOptions<Any, Any>,
): OperatorSpec {
  checkFunction(call, 'mapAsync', true);
  checkOptions(options, 'mapAsync', ['capacity', 'timeout', 'ordered', 'retry', 'onTimeout']);
  const { capacity = 100, ordered = true, retry: given = 1, onTimeout } = options;
  const retryOptions = typeof given === 'number' ? { attempts: given } : given;
  checkOptions(retryOptions, 'retry', ['attempts', 'backoff', 'when']);
  const { attempts, backoff = 100, when = () => true } = retryOptions;
  const timeout = Math.min(toMillis(options.timeout ?? '1m', 'timeout'), LONGEST_DELAY_MS);
  for (const [name, value] of Object.entries({ capacity, timeout, 'number of attempts': attempts })) {
    if (!(value >= 1)) throw invalidJob(`The ${name} of mapAsync is ${value}.`, 'Give 1 or more.');
  }
  const retry = { attempts, backoff: toMillis(backoff, 'backoff'), when };
  const spec = { call, capacity: Math.floor(capacity), timeout, ordered, retry, onTimeout };
  return {
    kind: 'mapAsync',
    stateKind: 'mapAsync',
    code: [call],
    leads: true,
    gives: Access.keep,
    create: (site) => new AsyncMapOperator(site, spec),
  };
}
