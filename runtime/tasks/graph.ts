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

const between = (first: number, end: number): number[] => Array.from({ length: end - first }, (_, at) => first + at);

/** The subtasks on the other side of the edge that subtask `index`, of `own`, has channels with. */
function partners({ partitioning }: Edge, index: number, own: number, other: number): number[] {
  if (partitioning === 'forward') return [index];
  if (partitioning !== 'rescale') return between(0, other);
  if (own >= other) return [Math.floor((index * other) / own)];
  return between(Math.ceil((index * other) / own), Math.ceil(((index + 1) * other) / own));
}

export function targetsOf(edge: Edge, sender: number): number[] {
  return partners(edge, sender, edge.from.parallelism, edge.to.parallelism);
}

export function sendersOf(edge: Edge, target: number): number[] {
  return partners(edge, target, edge.to.parallelism, edge.from.parallelism);
}
