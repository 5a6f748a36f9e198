import { printable } from '../../runtime/process/terminal.ts';
import type { OperatorPlan } from '../../runtime/tasks/plan.ts';

type Input = OperatorPlan['inputs'][number];

function chainsOf(plan: OperatorPlan[]): OperatorPlan[][] {
  return [...new Set(plan.map(({ chain }) => chain))].map((chain) => plan.filter((each) => each.chain === chain));
}

function routeOf({ partitioning, sideOutput, feedback }: Input, isChained: boolean): string {
  const words = [!isChained && partitioning, sideOutput && `side output ${sideOutput}`, feedback && 'feedback'];
  return words.filter(Boolean).join(', ');
}

function asText(plan: OperatorPlan[]): string {
  const byId = new Map(plan.map((operator) => [operator.id, operator]));
  const nameWidth = Math.max(...plan.map(({ name }) => name.length));
  const idWidth = Math.max(...plan.map(({ id }) => id.length));
  const lineOf = ({ id, name, chain, inputs }: OperatorPlan) => {
    const origins = inputs.map((input) => {
      const from = byId.get(input.from)!;
      const route = routeOf(input, from.chain === chain && input.partitioning === 'forward');
      return route ? `${from.name} (${route})` : from.name;
    });
    const origin = origins.length > 0 ? `<- ${origins.join(', ')}` : '';
    return `  ${name.padEnd(nameWidth)}  id ${id.padEnd(idWidth)}  ${origin}`.trimEnd();
  };
  const tasks = chainsOf(plan).map((chain, index) =>
    [`Task ${index + 1}, parallelism ${chain[0].parallelism}`, ...chain.map(lineOf)].join('\n'),
  );
  return printable(tasks.join('\n'));
}

function asMermaid(plan: OperatorPlan[]): string {
  const quoted = (text: string) => `"${text.replace(/[^\p{L}\p{N} ,._-]/gu, (sign) => `#${sign.codePointAt(0)};`)}"`;
  const indexOf = new Map(plan.map(({ id }, index) => [id, index]));
  const tasks = chainsOf(plan).flatMap((chain, index) => [
    `subgraph task${index + 1} ["Task ${index + 1}, parallelism ${chain[0].parallelism}"]`,
    ...chain.map(({ id, name }) => `  op${indexOf.get(id)}[${quoted(name)}]`),
    'end',
  ]);
  const edges = plan.flatMap(({ inputs, chain }, to) =>
    inputs.map((input) => {
      const from = indexOf.get(input.from)!;
      const route = routeOf(input, plan[from].chain === chain && input.partitioning === 'forward');
      return `op${from} -->${route && `|${quoted(route)}|`} op${to}`;
    }),
  );
  return ['flowchart TD', ...tasks, ...edges].join('\n  ');
}

export const PLAN_FORMATS = {
  text: asText,
  mermaid: asMermaid,
  json: (plan: OperatorPlan[]): string => JSON.stringify({ operators: plan }, null, 2),
};
