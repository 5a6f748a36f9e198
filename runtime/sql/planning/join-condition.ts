import { type Column, columnsIn, conjuncts, type Expression } from '../expressions/expression.ts';
import { type Node, readsOnly } from './relation.ts';

export interface JoinKey {
  sides: [left: Expression, right: Expression];
  /** Whether NULL matches NULL. */
  nullSafe: boolean;
}

export interface JoinCondition {
  keys: JoinKey[];
  rest: Expression[];
}

export function splitCondition({ condition, left, right }: Node<'join'>): JoinCondition {
  const result: JoinCondition = { keys: [], rest: [] };
  for (const part of conjuncts(condition)) {
    const args = part.kind === 'call' && /^(=|SAME)$/.test(part.name) ? part.args : [];
    const usable = args.filter((arg) => columnsIn([arg]).size > 0);
    const [ofLeft, ofRight] = [left, right].map((side) => usable.find((arg) => readsOnly(arg, side)));
    if (ofLeft && ofRight)
      result.keys.push({ sides: [ofLeft, ofRight], nullSafe: part.kind === 'call' && part.name === 'SAME' });
    else result.rest.push(part);
  }
  return result;
}

/** Reads `column + INTERVAL … - INTERVAL …`. */
export function shiftedColumn(value: Expression): { column: Column; shift: number } | undefined {
  if (value.kind === 'column') return { column: value.column, shift: 0 };
  if (value.kind !== 'call' || !/^TIME[+-]$/.test(value.name)) return undefined;
  const [time, interval] = value.args;
  const inner = shiftedColumn(time);
  if (!inner || interval.kind !== 'literal' || interval.type.kind !== 'INTERVAL SECOND') return undefined;
  return { column: inner.column, shift: inner.shift + (value.name === 'TIME+' ? interval.value : -interval.value) };
}

/** What the conditions allow of the right time minus the left time, both ends included. */
export function timeBounds(
  conditions: readonly Expression[],
  left: Column,
  right: Column,
): { lower: number; upper: number } {
  let [lower, upper] = [-Infinity, Infinity];
  for (const condition of conditions) {
    if (condition.kind !== 'call' || !/^(=|<=?|>=?)$/.test(condition.name)) continue;
    const sides = condition.args.map(shiftedColumn);
    const [ofLeft, ofRight] = [left, right].map((column) => sides.find((side) => side?.column === column));
    if (!ofLeft || !ofRight) continue;
    const gap = ofLeft.shift - ofRight.shift;
    const open = Number(!condition.name.endsWith('='));
    const rightIsLess = condition.name.startsWith('<') === (sides[0] === ofRight);
    if (condition.name === '=' || rightIsLess) upper = Math.min(upper, gap - open);
    if (condition.name === '=' || !rightIsLess) lower = Math.max(lower, gap + open);
  }
  return { lower, upper };
}
