// TUMBLE, HOP, CUMULATE and SESSION.
import { invalid, type Place, suggest } from '../errors.ts';
import { type Column, columnOf } from '../expressions/expression.ts';
import { LIMITS, overLimit } from '../limits.ts';
import type { Node as PlanNode, Relation, WindowShape } from '../planning/relation.ts';
import type { CallNode, Node } from '../syntax/ast.ts';
import { isTimestamp, TIMESTAMP, TIMESTAMP_LTZ, typeName, withNulls } from '../types/types.ts';
import { UTC } from '../values/zone.ts';
import type { ExpressionBinder } from './expressions.ts';

const PARAMETERS: Record<WindowShape['kind'], string[]> = {
  TUMBLE: ['SIZE', 'OFFSET'],
  HOP: ['SLIDE', 'SIZE', 'OFFSET'],
  CUMULATE: ['STEP', 'SIZE', 'OFFSET'],
  SESSION: ['GAP'],
};

export const isWindowFunction = (name: string): name is WindowShape['kind'] => Object.hasOwn(PARAMETERS, name);

/** The arguments by name. `leading` names those before the intervals. */
export function windowArguments(call: CallNode, leading: string[]): Map<string, Node> {
  const names = [...leading, ...PARAMETERS[call.name as WindowShape['kind']]];
  const given = new Map(
    call.args.map((arg, index) => [call.argumentNames?.[index]?.toUpperCase() ?? names[index], arg]),
  );
  for (const [name, arg] of given) {
    if (name && !names.includes(name))
      throw invalid(`${call.name} has no argument ${name}.${suggest(name, names, 'arguments')}`, arg.at);
  }
  if (call.args.length > names.length || names.some((name) => name !== 'OFFSET' && !given.has(name))) {
    throw invalid(
      `${call.name} takes ${names.map((name) => (name === 'OFFSET' ? 'optionally OFFSET' : name)).join(', ')}.`,
      call.at,
    );
  }
  return given;
}

function plainColumn(node: Node, binder: ExpressionBinder): Column {
  const column = columnOf(binder.bind(node));
  if (!column) throw invalid('A window needs a column here, not an expression.', node.at);
  return column;
}

export function windowsOver(
  input: Relation,
  { name, at }: { name: string; at: Place },
  given: Map<string, Node>,
  partition: readonly Node[],
  binder: ExpressionBinder,
): PlanNode<'windows'> {
  const millis = (parameter: string) => {
    const node = given.get(parameter);
    if (!node) return undefined;
    const value = binder.bind(node);
    const fits = value.type.kind === 'INTERVAL SECOND' || (parameter === 'OFFSET' && value.type.kind === 'TIME');
    if (value.kind !== 'literal' || !fits || (parameter !== 'OFFSET' && !(value.value > 0))) {
      throw invalid(
        `The ${parameter} of ${name} must be a positive interval of days or less.`,
        node.at,
        "For example: INTERVAL '10' MINUTE.",
      );
    }
    return value.value as number;
  };
  const size = (millis('SIZE') ?? millis('GAP'))!;
  const step = millis('SLIDE') ?? millis('STEP') ?? size;
  if (name === 'CUMULATE' && size % step !== 0)
    throw invalid('The size of CUMULATE must be a multiple of its step.', at);
  if (size / step > LIMITS.windowsPerRow)
    throw overLimit('The number of windows for one row', LIMITS.windowsPerRow, at);
  const time = plainColumn(given.get('TIMECOL')!, binder);
  if (!isTimestamp(time.type))
    throw invalid(`A window needs a time column, but '${time.name}' is ${typeName(time.type)}.`, at);
  const local = time.type.kind === 'TIMESTAMP_LTZ';
  const column = (label: string, type = TIMESTAMP) => ({ name: label, type: withNulls(type, false) });
  return {
    kind: 'windows',
    input,
    shape: {
      kind: name as WindowShape['kind'],
      size,
      step,
      offset: millis('OFFSET') ?? 0,
      zone: local ? binder.settings.zone : UTC,
    },
    time,
    partition: partition.map((node) => plainColumn(node, binder)),
    start: column('window_start'),
    end: column('window_end'),
    last: column('window_time', local ? TIMESTAMP_LTZ : TIMESTAMP),
    at,
  };
}
