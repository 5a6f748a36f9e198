// From a plan to the engine's operators.
import type { Environment } from '../../api/index.ts';
import { type Column, columnsIn, reference } from '../expressions/expression.ts';
import { columnsReadBy, type Node, type Relation } from '../planning/relation.ts';
import { traitsOf } from '../planning/traits.ts';
import { identityOf } from '../values/compare.ts';
import type { BuildContext } from './context.ts';
import { digest, Flow, recordPart } from './flow.ts';
import { groupAggregate } from './group-aggregate.ts';
import { regularJoin, windowJoin } from './join.ts';
import { lookupJoin } from './lookup-join.ts';
import { Operators } from './operators.ts';
import { over, sortByTime } from './over.ts';
import { scan } from './scan.ts';
import { intervalJoin, temporalJoin } from './time-joins.ts';
import { top } from './top.ts';
import { windowAggregate } from './window-aggregate.ts';
import { assignWindows } from './windows.ts';

const JOINS = {
  Join: regularJoin,
  WindowJoin: windowJoin,
  IntervalJoin: intervalJoin,
  TemporalJoin: temporalJoin,
  LookupJoin: lookupJoin,
};

/** Its state is how many rows are out, so other rows are another source. */
function values({ columns, rows }: Node<'values'>, { env, operators }: BuildContext): Flow {
  const origin = operators.stateful('Values', [], identityOf(rows), '', () => env.from(rows));
  return new Flow(
    origin,
    columns.map((column, index) => [column, recordPart(`r[${index}]`, column.type)]),
    false,
  );
}

function union(node: Node<'union'>, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  const updating = !!traitsOf(node).updatedBy;
  const indexes = [...node.columns.keys()].filter((index) => needed.has(node.columns[index]));
  const flows = node.inputs.map((input, side) =>
    context.build(
      input,
      indexes.map((index) => node.sources[side][index]),
    ),
  );
  const streams = flows.map((flow, side) => {
    const stream = flow.toStream((read) => {
      const fields = indexes.map((index) => `c${index}: ${read(reference(node.sources[side][index]))}`);
      return `{ ${[...(updating ? [flow.updating ? 'k: r.k' : 'k: 0'] : []), ...fields].join()} }`;
    });
    // A user's changelog may come from one subtask. Dealt out in turn, a retraction could overtake its row.
    return flow.updating && flow.origin.exact.endsWith(':stream') ? stream.global() : stream;
  });
  const described = flows.map((flow) => flow.describe());
  const origin = {
    stream: streams[0].union(...streams.slice(1)),
    meaning: digest(described.map((each) => each.meaning).join('\n\n')),
    exact: digest(described.map((each) => each.exact).join('\n\n')),
  };
  const meaningAt = (index: number) =>
    digest(flows.map((flow, side) => flow.meaningOf(reference(node.sources[side][index]))).join('\n'));
  const columns = indexes.map(
    (index) => [node.columns[index], recordPart(`r.c${index}`, node.columns[index].type, meaningAt(index))] as const,
  );
  return new Flow(origin, columns, updating);
}

function buildStep(node: Relation, needed: ReadonlySet<Column>, context: BuildContext): Flow {
  switch (node.kind) {
    case 'scan':
      return scan(node, needed, context);
    case 'values':
      return values(node, context);
    case 'compute': {
      const definitions = [...node.definitions].filter(([column]) => needed.has(column));
      return context
        .build(
          node.input,
          columnsIn(
            definitions.map(([, value]) => value),
            new Set(needed),
          ),
        )
        .define(definitions);
    }
    case 'filter':
      return context.build(node.input, [...needed, ...columnsReadBy(node)]).filter(node.condition);
    case 'unnest':
      return context.build(node.input, [...needed, ...columnsReadBy(node)]).loop(node);
    case 'windows':
      return assignWindows(node, needed, context);
    case 'aggregate':
      return (traitsOf(node).strategy!.name === 'WindowAggregate' ? windowAggregate : groupAggregate)(
        node,
        needed,
        context,
      );
    case 'over':
      return over(node, needed, context);
    case 'top':
      return top(node, needed, context);
    case 'sort':
      return sortByTime(node, needed, context);
    case 'join':
      return JOINS[traitsOf(node).strategy!.name as keyof typeof JOINS](node, needed, context);
    case 'union':
      return union(node, needed, context);
  }
}

export function buildContext(env: Environment, settings: Pick<BuildContext, 'ttl' | 'idleAfter'>): BuildContext {
  const build: BuildContext['build'] = (node, needed) => buildStep(node, new Set(needed), context);
  const context: BuildContext = { ...settings, env, operators: Operators.of(env), build };
  return context;
}
