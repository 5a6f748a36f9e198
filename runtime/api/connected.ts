import type { Awaitable } from '../operators/connector.ts';
import { Access } from '../operators/operator.ts';
import type { CoHandlers } from '../operators/process/types.ts';
import { flatMapStep, mapStep } from '../operators/stateless.ts';
import { checkFunction, invalidJob, type OperatorSpec } from './draft.ts';
import { type ProcessOptions, processSpec, statelessSpec } from './steps.ts';
import type { DataStream, FlatMapFunction } from './stream.ts';

/** Two streams of different types that meet in one operator. The order between the two is not defined. */
export class ConnectedStreams<First, Second, Context> {
  private readonly first: DataStream<First>;
  private readonly second: DataStream<Second>;
  private readonly keyed: { first: boolean; second: boolean };

  /** @internal */
  constructor(first: DataStream<First>, second: DataStream<Second>, keyed: { first: boolean; second: boolean }) {
    this.first = first;
    this.second = second;
    this.keyed = keyed;
  }

  map<A, B = A>(first: (value: First) => A, second: (value: Second) => B): DataStream<A | B> {
    const steps = [mapStep(checkFunction(first, 'map')), mapStep(checkFunction(second, 'map'))];
    return this.through(statelessSpec('map', [first, second], steps, { needs: Access.change }));
  }

  flatMap<Out>(first: FlatMapFunction<First, Out>, second: FlatMapFunction<Second, Out>): DataStream<Out> {
    const steps = [flatMapStep(checkFunction(first, 'flatMap')), flatMapStep(checkFunction(second, 'flatMap'))];
    return this.through(statelessSpec('flatMap', [first, second], steps, { needs: Access.change }));
  }

  process<Out>(
    setUp: (ctx: Context) => Awaitable<CoHandlers<First, Second, Out>>,
    options: ProcessOptions = {},
  ): DataStream<Out> {
    const { keyed } = this;
    const isBroadcast = this.second.outflows.every(({ partitioning }) => partitioning === 'broadcast');
    if (keyed.first !== keyed.second && !isBroadcast) {
      throw invalidJob(
        'Only one of the connected streams has a key.',
        'Call keyBy on both, or broadcast() on the second.',
      );
    }
    const shape = { keyed: keyed.first, inputs: ['first', 'second'], broadcastInput: isBroadcast ? 1 : undefined };
    return this.through(processSpec(setUp, options, shape));
  }

  private through<Out>(spec: OperatorSpec): DataStream<Out> {
    return this.first.through(spec, this.second, this.first.hasTimestamps || this.second.hasTimestamps);
  }
}
