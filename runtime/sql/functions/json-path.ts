import { type Json, JsonNumber } from '../values/json.ts';
import { memoize } from '../values/memo.ts';

export interface JsonPath {
  /** In lax mode what is missing is empty; in strict mode, the default, it is an error. */
  lax: boolean;
  /** Undefined if it is missing. A path that can match many values gives them as an array. */
  find(root: Json): Json | undefined;
}

type Step = (value: Json) => Json[];

const STEP =
  /(\.\.)?(?:\.?(\*)|\.?([^.[\]\s*()]+)(\(\))?|\.?\[\s*(?:(\*)|(-?\d*):(-?\d*)|(-?\d+(?:\s*,\s*-?\d+)*)|(['"])(.*?)\9|\?\((.*?)\))\s*\])/y;
const FILTER = /^\s*@(\S*?)\s*(?:(==|!=|<=|>=|<|>)\s*(?:(['"])(.*)\3|(\S+)))?\s*$/;

const childrenOf: Step = (value) => (value instanceof Map ? [...value.values()] : Array.isArray(value) ? value : []);
const descendants: Step = (value) => [value, ...childrenOf(value).flatMap(descendants)];
const member =
  (name: string): Step =>
  (value) =>
    value instanceof Map && value.has(name) ? [value.get(name)!] : [];
const ofArray =
  (pick: (items: Json[]) => Json[]): Step =>
  (value) =>
    Array.isArray(value) ? pick(value) : [];

function filterTest(text: string): (value: Json) => boolean {
  if (text.includes('||')) return (value) => text.split('||').some((part) => filterTest(part)(value));
  if (text.includes('&&')) return (value) => text.split('&&').every((part) => filterTest(part)(value));
  const [, path, operator, , inQuotes, bare] = FILTER.exec(text)!;
  const wanted = inQuotes ?? (bare && JSON.parse(bare));
  return (value) => {
    const found = jsonPath(`$${path}`)!.find(value);
    if (found === undefined || !operator) return found !== undefined || operator === '!=';
    const actual = found instanceof JsonNumber ? Number(found.text) : found;
    if (operator === '==' || operator === '!=') return (actual === wanted) === (operator === '==');
    if (typeof actual !== typeof wanted) return false;
    return actual === wanted ? operator.endsWith('=') : actual! < wanted === operator.startsWith('<');
  };
}

function stepOf([, , star, name, call, all, from, to, indexes, , inQuotes, filter]: RegExpExecArray): [
  Step,
  many: boolean,
] {
  if (star || all) return [childrenOf, true];
  if (call && /^(length|size)$/.test(name))
    return [(value) => [new JsonNumber(String(childrenOf(value).length))], false];
  if (from !== undefined) return [ofArray((items) => items.slice(Number(from), to ? Number(to) : undefined)), true];
  if (indexes) {
    const wanted = indexes.split(',').map(Number);
    return [
      ofArray((items) => wanted.map((index) => items.at(index)).filter((each) => each !== undefined)),
      wanted.length > 1,
    ];
  }
  if (filter === undefined) return [member(name ?? inQuotes), false];
  return [(value) => (Array.isArray(value) ? value : [value]).filter(filterTest(filter)), true];
}

/** Undefined if it is not a path. */
export const jsonPath = memoize((text): JsonPath | undefined => {
  const [, mode, path] = /^\s*(?:(lax|strict)\s+)?([^]*)$/i.exec(text)!;
  const rest = path
    .trim()
    .replace(/^(?!\$)/, '$.')
    .slice(1);
  const steps: Step[] = [];
  let many = false;
  for (STEP.lastIndex = 0; STEP.lastIndex < rest.length;) {
    const match = STEP.exec(rest);
    if (!match) return undefined;
    const [step, fansOut] = stepOf(match);
    steps.push(...(match[1] ? [descendants, step] : [step]));
    many ||= fansOut || match[1] !== undefined;
  }
  return {
    lax: mode?.toLowerCase() === 'lax',
    find(root) {
      const found = steps.reduce<Json[]>((values, step) => values.flatMap(step), [root]);
      return many ? found : found[0];
    },
  };
});
