// Each template is compiled anew for each operator (see `specialise`), so it may use only its arguments.
import { JobError } from '../base/errors.ts';
import { specialise } from '../base/specialise.ts';
import { copyValue } from '../codec/copy.ts';
import { literalKey } from '../codec/shapes.ts';
import { type Any, Operator, type Push, type Site } from './operator.ts';
import { type Collector, createCollector, refusePromise } from './user-function.ts';

export type Step = (site: Site) => Push;

/** Runs one step for each input. */
export class StatelessOperator extends Operator {
  private readonly steps: Step[];

  constructor(site: Site, steps: Step[]) {
    super(site);
    this.steps = steps;
  }

  input(index: number): Push {
    return this.steps[index](this.site);
  }
}

function mapTemplate({ running, index, out: { push } }: Site, map: (value: Any) => unknown): Push {
  return (value) => {
    running[0] = index;
    push(map(value));
  };
}

export function mapStep(map: (value: Any) => unknown): Step {
  return (site) => specialise(mapTemplate)(site, map);
}

function filterTemplate(site: Site, keeps: (value: Any) => unknown, check: typeof refusePromise): Push {
  const { running, index } = site;
  const { push } = site.out;
  return (value) => {
    running[0] = index;
    const verdict = keeps(value);
    if (!verdict) return;
    if (verdict !== true) check(verdict);
    push(value);
  };
}

export function filterStep(keeps: (value: Any) => unknown): Step {
  return (site) => specialise(filterTemplate)(site, keeps, refusePromise);
}

function checkIterable(result: unknown): void {
  refusePromise(result);
  // A string would be emitted letter by letter.
  if (typeof result !== 'string' && Symbol.iterator in Object(result)) return;
  throw new JobError(
    `The function of flatMap returned ${typeof result === 'object' ? 'an object' : `a ${typeof result}`}.`,
    {
      code: 'InvalidResult',
      fix: 'Return an array or another iterable, or call out.collect and return nothing.',
    },
  );
}

type FlatMap = (value: Any, out: Collector<Any>) => Iterable<unknown> | void | null;

function flatMapTemplate({ running, index }: Site, expand: FlatMap, out: Collector<Any>, check: Push): Push {
  return (value) => {
    running[0] = index;
    const results = expand(value, out);
    if (results == null) return;
    if (!Array.isArray(results)) check(results);
    for (const result of results) out.collect(result);
  };
}

export function flatMapStep(expand: FlatMap): Step {
  return (site) => specialise(flatMapTemplate)(site, expand, createCollector(site), checkIterable);
}

let projections = 0;

/** What it emits shares nothing with its input. */
export function projectStep(fields: readonly PropertyKey[]): Step {
  const names = [...new Set(fields.map(String))];
  const copyField = (name: string, value: unknown): unknown => copyValue({ [name]: value })[name];
  const parts = names.map((name, at) => {
    const flat = `typeof v${at} === 'number' || typeof v${at} === 'string'`;
    return `${literalKey(name)}: ${flat} ? v${at} : copyField(names[${at}], v${at})`;
  });
  const source = `return (value) => {
    running[0] = index;
    ${names.map((name, at) => `const v${at} = value[${JSON.stringify(name)}];`).join('')}
    push({ ${parts.join()} });
  };`;
  return ({ running, index, out }) => {
    const create = new Function('running', 'index', 'push', 'names', 'copyField', `/* ${projections++} */ ${source}`);
    return create(running, index, out.push, names, copyField);
  };
}
