import { graphlib, layout } from '@dagrejs/dagre';
import type { OperatorPlan } from '../../tasks/plan.ts';

export const NODE = { width: 320, height: 64 };
const LABEL_CHARACTER_WIDTH = 6.5;

interface Point {
  x: number;
  y: number;
}

export interface Layout {
  width: number;
  height: number;
  /** Top left corners, in the order of the operators. */
  nodes: Point[];
  edges: { path: string; label: string; labelAt: Point; isChained: boolean }[];
}

/** Top to bottom, so that a long job scrolls like any page. */
export function layOut(operators: OperatorPlan[]): Layout {
  // Nodes go by index: an id is the user's text, and may be `__proto__`.
  const indexOf = new Map(operators.map(({ id }, index) => [id, index]));
  const graph = new graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir: 'TB', ranksep: 20, nodesep: 24, marginx: 8, marginy: 8 });
  operators.forEach((operator, index) => {
    graph.setNode(String(index), { ...NODE });
    operator.inputs.forEach(({ from, partitioning, sideOutput, feedback }, input) => {
      const source = indexOf.get(from);
      if (source === undefined) return;
      const isChained = operators[source].chain === operator.chain && partitioning === 'forward';
      const words = [!isChained && partitioning, sideOutput?.slice(0, 30), feedback && 'feedback'];
      const label = words.filter(Boolean).join(' · ');
      const size = { width: label.length * LABEL_CHARACTER_WIDTH, height: label ? 16 : 0 };
      graph.setEdge(String(source), String(index), { ...size, label, isChained, labelpos: 'c' }, String(input));
    });
  });
  layout(graph);

  const { width = 0, height = 0 } = operators.length > 0 ? graph.graph() : {};
  const nodes = operators.map((_, index) => {
    const { x, y } = graph.node(String(index));
    return { x: x - NODE.width / 2, y: y - NODE.height / 2 };
  });
  const edges = graph.edges().map((edge) => {
    const { points, label, isChained, x = 0, y = 0 } = graph.edge(edge);
    return { path: curveThrough(points), label, labelAt: { x, y }, isChained };
  });
  return { width, height, nodes, edges };
}

function curveThrough(points: Point[]): string {
  const at = ({ x, y }: Point) => `${x},${y}`;
  const bends = points.slice(1, -1).map((point, index) => {
    const next = points[index + 2];
    return `Q${at(point)} ${at({ x: (point.x + next.x) / 2, y: (point.y + next.y) / 2 })}`;
  });
  return `M${at(points[0])}${bends.join('')}L${at(points.at(-1)!)}`;
}
