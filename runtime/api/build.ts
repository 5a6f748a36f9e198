import { Access } from '../operators/operator.ts';
import type { Edge, Graph, GraphNode } from '../tasks/graph.ts';
import type { OperatorPlan } from '../tasks/plan.ts';
import { type Draft, invalidJob, type Outflow } from './draft.ts';
import { checkJob, Environment } from './environment.ts';
import { identify } from './identity.ts';
import { createParams } from './params.ts';

export interface BuildOptions {
  params: Readonly<Record<string, unknown>>;
  parallelism: number;
  /** False gives every operator a task of its own. The results are the same. */
  chaining?: boolean;
}

/** Runs the job's function, and settles what it leaves open. `job` is whatever the user's module exported. */
export async function buildGraph(job: unknown, { params, parallelism, chaining = true }: BuildOptions): Promise<Graph> {
  const env = new Environment(createParams(params), parallelism);
  await checkJob(job).build(env);
  env.drafts.closed = true;
  const drafts = env.drafts.all;
  if (drafts.length === 0) throw invalidJob('The job has no source.', 'Start a stream with env.source or env.from.');

  const nodeOf = createNodes(drafts, parallelism);
  const nodes = [...nodeOf.values()];
  let edges = 0;
  let chains = 0;
  for (const [draft, node] of nodeOf) {
    for (const [input, outflows] of draft.inputs.entries()) {
      for (const outflow of outflows) {
        const edge = { ...createEdge(outflow, nodeOf.get(outflow.node)!, draft, node), index: edges++, input };
        edge.chained = chaining && edge.partitioning === 'forward' && mayChain(outflow.node, draft);
        edge.from.outputs.push(edge);
        node.inputs.push(edge);
      }
    }
    node.chain = node.inputs[0]?.chained ? node.inputs[0].from.chain : chains++;
  }
  for (const [draft, node] of nodeOf) if (draft.kind === 'iterate') markLoop(draft, node);
  return {
    nodes,
    plan: nodes.map(planOf),
    params: env.params,
    slots: Math.max(...nodes.map((node) => node.parallelism)),
  };
}

function createNodes(drafts: Draft[], jobParallelism: number): Map<Draft, GraphNode> {
  const identities = identify(drafts);
  const nodeOf = new Map<Draft, GraphNode>();
  // What follows a single subtask stays single until it is dealt out, which keeps its order at any parallelism.
  const inOrder = new Set<Draft>();
  for (const [index, draft] of drafts.entries()) {
    const inputs = draft.inputs.flat().filter(({ feedback }) => !feedback);
    const follows =
      inputs.length > 0 &&
      inputs.every(({ node, partitioning = 'forward' }) => partitioning === 'forward' && inOrder.has(node));
    if (draft.single || (follows && draft.parallelism === undefined)) inOrder.add(draft);
    const forwarded = inputs.find(({ partitioning }) => partitioning === 'forward');
    const inherited = forwarded ? nodeOf.get(forwarded.node)!.parallelism : jobParallelism;
    const { needs = Access.keep, gives = Access.read, keyed = false, place, create } = draft;
    nodeOf.set(draft, {
      ...identities.get(draft)!,
      index,
      parallelism: inOrder.has(draft) ? 1 : (draft.parallelism ?? inherited),
      chain: 0,
      keyed,
      inputs: [],
      outputs: [],
      needs,
      gives: gives === 'input' ? undefined : gives,
      place,
      create,
    });
  }
  return nodeOf;
}

function createEdge(outflow: Outflow, from: GraphNode, draft: Draft, to: GraphNode): Omit<Edge, 'index' | 'input'> {
  const { tag, keyOf, partitionOf, feedback = false } = outflow;
  let { partitioning = from.parallelism === to.parallelism ? 'forward' : 'rebalance' } = outflow;
  // Every subtask of a loop must hear from every other to know that it has ended.
  if (feedback && (partitioning === 'forward' || partitioning === 'rescale')) partitioning = 'rebalance';
  if (partitioning === 'forward' && from.parallelism !== to.parallelism) {
    throw invalidJob(
      `forward() joins "${from.name}", of parallelism ${from.parallelism}, to "${to.name}", of parallelism ${to.parallelism}.`,
      'Give both the same parallelism, or use rebalance().',
      draft,
    );
  }
  return {
    from,
    to,
    tag,
    partitioning,
    keyOf,
    partitionOf,
    combine: draft.combine,
    chained: false,
    feedback,
    inLoop: false,
  };
}

function mayChain(from: Draft, to: Draft): boolean {
  return to.inputs.flat().length === 1 && !to.leads && to.chaining === undefined && from.chaining !== 'alone';
}

function markLoop(draft: Draft, start: GraphNode): void {
  const reach = (first: GraphNode[], next: (node: GraphNode) => GraphNode[]): Set<GraphNode> => {
    const found = new Set(first);
    for (const node of found) for (const other of next(node)) found.add(other);
    return found;
  };
  const isForward = (edge: Edge): boolean => !edge.feedback;
  const feedback = start.inputs.filter((edge) => edge.feedback);
  const after = reach([start], (node) => node.outputs.filter(isForward).map(({ to }) => to));
  const before = reach(
    feedback.map(({ from }) => from),
    (node) => node.inputs.filter(isForward).map(({ from }) => from),
  );
  if (!feedback.every(({ from }) => after.has(from))) {
    throw invalidJob(
      'The feedback of iterate does not come from its loop.',
      'Derive it from the stream that the function is given.',
      draft,
    );
  }
  const body = [...after].filter((node) => before.has(node) && node !== start);
  if (body.some(({ kind }) => kind === 'iterate')) {
    throw invalidJob('One iterate lies inside another.', 'Use one loop, with the stage in the record.', draft);
  }
  for (const edge of [...feedback, ...body.flatMap((node) => node.inputs.filter(({ from }) => after.has(from)))])
    edge.inLoop = true;
}

function planOf({ id, name, kind, parallelism, chain, inputs }: GraphNode): OperatorPlan {
  const edges = inputs.map(({ from, partitioning, tag, feedback }) => ({
    from: from.id,
    partitioning,
    ...(tag !== undefined && { sideOutput: tag }),
    ...(feedback && { feedback }),
  }));
  return { id, name, kind, parallelism, chain, inputs: edges };
}
