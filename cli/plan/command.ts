// `millrace plan`: builds the job's graph in this process. No source or sink is opened, and nothing is stored.
import { DEFAULTS } from '../../operator/schema/names.ts';
import { buildGraph } from '../../runtime/api/build.ts';
import { FailureError, failureOf } from '../../runtime/base/errors.ts';
import { compileJob } from '../../runtime/process/compile-job.ts';
import { loadJob, userFrames } from '../../runtime/process/load-job.ts';
import { gatherParams, type ParamOptions } from '../params.ts';
import { loadLocalJob } from '../run/local-job.ts';
import { PLAN_FORMATS } from './formats.ts';

export interface PlanOptions extends ParamOptions {
  format: keyof typeof PLAN_FORMATS;
  parallelism?: number;
}

export async function plan(file: string, options: PlanOptions): Promise<string> {
  const { spec, code } = await loadLocalJob(file, { ...options, params: await gatherParams(options) });
  const params = Object.fromEntries(Object.entries(spec.job.params ?? {}).map(([name, value]) => [name, `${value}`]));
  for (const { name, value } of spec.env ?? []) if (value !== undefined) process.env[name] ??= value;
  // What the job logs while it loads must not end up inside JSON or Mermaid.
  globalThis.console = new console.Console(process.stderr);

  const compiled = await compileJob(code, spec.job);
  try {
    const graph = await buildGraph(await loadJob(compiled), {
      params,
      parallelism: spec.parallelism ?? DEFAULTS.parallelism,
    });
    return PLAN_FORMATS[options.format](graph.plan);
  } catch (error) {
    throw new FailureError(failureOf(error, (stack) => userFrames(compiled, stack)));
  }
}
