// The CustomResourceDefinitions, made from the zod schemas.
import { z } from 'zod';
import type { FieldMeta } from './fields.ts';
import { DEFAULTS, GROUP, MAX_NAME_LENGTH, NAME_PATTERN, NAME_RULE } from './names.ts';
import { savepointSpecSchema, savepointStatusSchema } from './savepoint.ts';
import { specSchema } from './spec.ts';
import { statusSchema } from './status.ts';

/** Zod's JSON Schema of a field, with the field's meta merged in. */
export interface JsonSchema extends FieldMeta {
  type?: string;
  enum?: string[];
  minimum?: number;
  maximum?: number;
  properties?: Record<string, JsonSchema>;
  required?: string[];
  items?: JsonSchema;
  additionalProperties?: JsonSchema | boolean;
}

type OpenApi = Record<string, unknown> & { properties: Record<string, OpenApi> };

const COPIED = ['type', 'enum', 'minimum', 'maximum', 'minLength', 'maxLength', 'maxItems', 'required'];

export const jsonSchemaOf = (schema: z.ZodType): JsonSchema => z.toJSONSchema(schema) as JsonSchema;

function toOpenApi(schema: JsonSchema): OpenApi {
  const { description, shownDefault, openApi, rules, properties, items, additionalProperties } = schema;
  const isBound = (value: unknown): boolean => typeof value !== 'number' || Math.abs(value) < Number.MAX_SAFE_INTEGER;
  const shape = openApi ?? {
    ...Object.fromEntries(Object.entries(schema).filter(([key, value]) => COPIED.includes(key) && isBound(value))),
    ...(properties && {
      properties: Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, toOpenApi(field)])),
    }),
    ...(items && { items: toOpenApi(items) }),
    ...(typeof additionalProperties === 'object' && { additionalProperties: toOpenApi(additionalProperties) }),
  };
  return {
    ...(description && { description: description + (shownDefault === undefined ? '' : ` Default: ${shownDefault}.`) }),
    ...shape,
    ...(rules && { 'x-kubernetes-validations': rules }),
  } as OpenApi;
}

function statusOf(schema: z.ZodType): OpenApi {
  const status = toOpenApi({ ...jsonSchemaOf(schema), description: 'What the operator has seen and done.' });
  // kstatus takes a resource without a status for one that is ready.
  status.default = { observedGeneration: -1 };
  Object.assign(status.properties.conditions, {
    'x-kubernetes-list-type': 'map',
    'x-kubernetes-list-map-keys': ['type'],
  });
  return status;
}

interface Definition {
  kind: string;
  shortName: string;
  description: string;
  spec: OpenApi;
  status: OpenApi;
  columns: [name: string, type: string, jsonPath: string, priority?: number][];
  rules?: object[];
  scale?: object;
}

function crdOf({ kind, shortName, description, spec, status, columns, rules, scale }: Definition): object {
  const plural = `${kind.toLowerCase()}s`;
  const root = {
    description,
    type: 'object',
    required: ['spec'],
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object' },
      spec,
      status,
    },
    ...(rules && { 'x-kubernetes-validations': rules }),
  };
  const allColumns: Definition['columns'] = [...columns, ['Age', 'date', '.metadata.creationTimestamp']];
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    // Deleting a CRD deletes every resource of its kind, so no tool that delivered it may take it away.
    metadata: {
      name: `${plural}.${GROUP}`,
      annotations: {
        'helm.sh/resource-policy': 'keep',
        'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false',
        'kustomize.toolkit.fluxcd.io/prune': 'disabled',
      },
    },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: { kind, plural, singular: kind.toLowerCase(), shortNames: [shortName], categories: ['millrace'] },
      versions: [
        {
          name: 'v1',
          served: true,
          storage: true,
          subresources: { status: {}, ...(scale && { scale }) },
          additionalPrinterColumns: allColumns.map(([name, type, jsonPath, priority]) => ({
            name,
            type,
            jsonPath,
            ...(priority && { priority }),
          })),
          schema: { openAPIV3Schema: root },
        },
      ],
    },
  };
}

const ready = (field: string): string => `.status.conditions[?(@.type=="Ready")].${field}`;

export function streamJobCrd(): object {
  const spec = toOpenApi({ ...jsonSchemaOf(specSchema), description: 'The job, and how to run it.' });
  // The scale subresource cannot be read without it.
  spec.properties.parallelism.default = DEFAULTS.parallelism;
  return crdOf({
    kind: 'StreamJob',
    shortName: 'sj',
    description: 'A stateful stream processing job.',
    spec,
    status: statusOf(statusSchema),
    rules: [
      {
        rule: `size(self.metadata.name) <= ${MAX_NAME_LENGTH} && self.metadata.name.matches('${NAME_PATTERN}')`,
        message: `metadata.name ${NAME_RULE}`,
      },
    ],
    scale: {
      specReplicasPath: '.spec.parallelism',
      statusReplicasPath: '.status.parallelism',
      labelSelectorPath: '.status.selector',
    },
    columns: [
      ['Phase', 'string', '.status.phase'],
      ['Ready', 'string', ready('status')],
      ['Reason', 'string', ready('reason')],
      ['Parallelism', 'integer', '.status.parallelism'],
      ['Restarts', 'integer', '.status.restarts'],
      ['Checkpoint', 'date', '.status.lastCheckpoint.time'],
      ['Message', 'string', ready('message'), 1],
    ],
  });
}

export function savepointCrd(): object {
  const rules = [{ rule: 'self == oldSelf', message: 'cannot be changed; create another Savepoint' }];
  return crdOf({
    kind: 'Savepoint',
    shortName: 'sp',
    description: "A request for one self-contained copy of a running job's state.",
    spec: toOpenApi({ ...jsonSchemaOf(savepointSpecSchema), description: 'Whose state to copy.', rules }),
    status: statusOf(savepointStatusSchema),
    columns: [
      ['Job', 'string', '.spec.jobName'],
      ['Phase', 'string', '.status.phase'],
      ['URL', 'string', '.status.url'],
      ['Message', 'string', ready('message'), 1],
    ],
  });
}
