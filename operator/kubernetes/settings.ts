// The operator's settings, which the chart gives it as environment variables.
import { z } from 'zod';
import { JobError } from '../../runtime/base/errors.ts';
import { storageSchema } from '../schema/spec.ts';
import type { Defaults } from './wanted.ts';

export interface Settings {
  defaults: Defaults;
  /** Empty for all. */
  watchNamespaces: string[];
  lease: { namespace: string; name: string };
  host: string | undefined;
  metricsPort: number;
}

const json = z.string().transform((text, context) => {
  try {
    return JSON.parse(text) as unknown;
  } catch {
    context.addIssue('is not JSON');
    return z.NEVER;
  }
});

const variables = z.object({
  MILLRACE_IMAGE: z.string().min(1),
  MILLRACE_NAMESPACE: z.string().min(1),
  MILLRACE_LEASE: z.string().min(1).default('millrace-operator'),
  MILLRACE_STORAGE: json.pipe(storageSchema).optional(),
  MILLRACE_WATCH_NAMESPACES: z.string().default(''),
  MILLRACE_HOST: z.string().optional(),
  MILLRACE_METRICS_PORT: z.coerce.number().int().min(0).max(65_535).default(8080),
});

export function readSettings(env: NodeJS.ProcessEnv): Settings {
  const { data, error } = variables.safeParse(env);
  if (error) {
    const [{ path, message }] = error.issues;
    throw new JobError(`${path.join('.')}: ${message}.`, { code: 'InvalidSettings', fix: "Check the chart's values." });
  }
  return {
    defaults: { image: data.MILLRACE_IMAGE, storage: data.MILLRACE_STORAGE },
    watchNamespaces: data.MILLRACE_WATCH_NAMESPACES.split(/[\s,]+/).filter(Boolean),
    lease: { namespace: data.MILLRACE_NAMESPACE, name: data.MILLRACE_LEASE },
    host: data.MILLRACE_HOST,
    metricsPort: data.MILLRACE_METRICS_PORT,
  };
}
