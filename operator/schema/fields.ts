// Building blocks that say one thing twice, side by side: to zod for a local run, and to the API server for a cluster.
import { z } from 'zod';

export interface CelRule {
  rule: string;
  message: string;
  fieldPath?: string;
}

/** What the CRD and the reference page take from a field, beyond what zod's JSON Schema gives. */
export interface FieldMeta {
  description?: string;
  /** Shown, but not written into the CRD: the API server would store it in every resource. */
  shownDefault?: unknown;
  /** Stands in for a schema that Kubernetes' structural subset cannot express. */
  openApi?: object;
  typeName?: string;
  rules?: CelRule[];
}

function withMeta<S extends z.ZodType>(schema: S, meta: FieldMeta): S {
  return schema.meta({ ...schema.meta(), ...meta });
}

export function required<S extends z.ZodType>(schema: S, description: string): S {
  return withMeta(schema, { description });
}

export function optional<S extends z.ZodType>(
  schema: S,
  description: string,
  shownDefault?: unknown,
): z.ZodOptional<S> {
  return withMeta(schema, { description, shownDefault }).optional();
}

/** `holds` must agree with `cel`. The cluster suite gives both the same table of manifests. */
export function ruled<S extends z.ZodType>(
  schema: S,
  ...rules: { cel: string; holds: (value: z.output<S>) => boolean; message: string; field?: string }[]
): S {
  const checked = rules.reduce(
    (sofar, { holds, message, field }) => sofar.refine(holds, { message, path: field?.split('.') }),
    schema,
  );
  return withMeta(checked, {
    rules: rules.map(({ cel, message, field }) => ({ rule: cel, message, ...(field && { fieldPath: `.${field}` }) })),
  });
}

export const count = (min: number, max = 2 ** 31 - 1): z.ZodInt => z.int().min(min).max(max);

export const text = (maxLength: number): z.ZodString => z.string().min(1).max(maxLength);

export function matching(pattern: string, message: string, maxLength: number): z.ZodString {
  return ruled(z.string().max(maxLength), {
    cel: `self.matches(r'${pattern}')`,
    holds: (value) => new RegExp(pattern).test(value),
    message,
  });
}

const DURATION = '^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$';
const NOT_A_DURATION = 'must be a duration above zero, such as 250ms, 10s, 1m30s or 7d';

export const duration = withMeta(
  ruled(z.union([z.int(), z.string().max(32)], NOT_A_DURATION), {
    cel: `type(self) == int ? self > 0 : self.matches(r'${DURATION}') && self.matches('[1-9]')`,
    holds: (value) => (typeof value === 'number' ? value > 0 : new RegExp(DURATION).test(value) && /[1-9]/.test(value)),
    message: NOT_A_DURATION,
  }),
  { typeName: 'duration', openApi: { 'x-kubernetes-int-or-string': true, maxLength: 32 } },
);

/** A CRD has no unions. This takes any value, and then no map or list that holds anything. */
export const scalar = withMeta(
  z
    .union([z.string(), z.number(), z.boolean()], 'must be text, a number or a boolean')
    .refine(
      (value) => !Number.isInteger(value) || Number.isSafeInteger(value),
      'has more digits than a number holds (put it in quotes)',
    ),
  {
    typeName: 'scalar',
    openApi: { 'x-kubernetes-preserve-unknown-fields': true, maxProperties: 0, maxItems: 0 },
  },
);

/** A part of a pod that Kubernetes itself checks, when the pod is created. */
export const passedOn = withMeta(z.record(z.string(), z.unknown()), {
  typeName: 'object',
  openApi: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true },
});

export const time = withMeta(z.string(), { typeName: 'time', openApi: { type: 'string', format: 'date-time' } });

export const objectName = matching('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$', 'must be the name of a Kubernetes object', 253);
