// The job as the engine runs it. Every process builds the same one from the user's module.
import type { Params } from '../operators/context.ts';
import type { Access, Any, Operator, Site } from '../operators/operator.ts';
import type { CombineSpec } from '../operators/windows/combiner.ts';
import type { OperatorPlan, Partitioning } from './plan.ts';

export interface Edge {
  index: number;
  from: GraphNode;
  to: GraphNode;
  /** Which input of `to` it feeds. */
  input: number;
  /** The side output that it reads, if any. */
  tag: string | undefined;
  partitioning: Partitioning;
  keyOf?: (value: Any) => unknown;
  partitionOf?: (value: Any, partitions: number) => number;
  /** Records are aggregated before they are sent. */
  combine?: CombineSpec;
  /** A plain call rather than a channel. */
  chained: boolean;
  feedback: boolean;
  /** It lies on the cycle of an `iterate`. */
  inLoop: boolean;
}

/** What a snapshot must agree with for an operator to take its state. */
export interface StateIdentity {
  id: string;
  name: string;
  kind: string;
  hasUid: boolean;
  /** What the state means, in words, such as the kind and size of a window. Undefined if it has none. */
  stateKind: string | undefined;
  /** A hash of its code, a dash, and a hash of the stateless steps around it, to tell operators without a uid apart. */
  fingerprint: string;
}

export interface GraphNode extends StateIdentity {
  index: number;
  parallelism: number;
  chain: number;
  keyed: boolean;
  inputs: Edge[];
  outputs: Edge[];
  needs: Access;
  /** Undefined if it passes its input on. */
  gives: Access | undefined;
  /** The stack of the call that added it. */
  place: string;
  create(site: Site): Operator;
}

export interface Graph {
  /** Each comes after its inputs, feedback aside. */
  nodes: GraphNode[];
  plan: OperatorPlan[];
  params: Params;
  /** The highest parallelism. Slot i runs subtask i of every operator. */
  slots: number;
}

/** The subtasks of `edge.to` that subtask `from` sends to. */
export function targetsOf({ partitioning, from: upstream, to }: Edge, from: number): number[] {
  const all = Array.from({ length: to.parallelism }, (_, index) => index);
  if (partitioning === 'forward') return [from];
  if (partitioning !== 'rescale') return all;
  if (upstream.parallelism >= to.parallelism) return [Math.floor((from * to.parallelism) / upstream.parallelism)];
  return all.filter((target) => Math.floor((target * upstream.parallelism) / to.parallelism) === from);
}

export function sendersOf(edge: Edge, to: number): number[] {
  const all = Array.from({ length: edge.from.parallelism }, (_, index) => index);
  return all.filter((from) => targetsOf(edge, from).includes(to));
}
