// Turns zod's findings into messages that name the field and the fix.
import { z } from 'zod';
import { API_VERSION, MAX_NAME_LENGTH, NAME_PATTERN, NAME_RULE } from './names.ts';
import { specSchema } from './spec.ts';

const manifestSchema = z.strictObject({
  apiVersion: z.literal(API_VERSION),
  kind: z.literal('StreamJob'),
  metadata: z.looseObject({
    name: z.string().max(MAX_NAME_LENGTH, NAME_RULE).regex(new RegExp(NAME_PATTERN), NAME_RULE),
    namespace: z
      .string()
      .regex(/^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/, 'must be the name of a Kubernetes namespace')
      .optional(),
  }),
  spec: specSchema,
  status: z.unknown().optional(),
});

export interface Mistake {
  path: (string | number)[];
  /** Such as `spec.parallelism must be at least 1.` It never quotes a value, which could be a secret. */
  message: string;
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text (put it in quotes)',
  int: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  object: 'a map of fields',
  record: 'a map',
  array: 'a list',
};

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `must be ${issue.values.join(' or ')}`;
    case 'too_small':
      return issue.origin === 'string' ? 'must not be empty' : `must be at least ${issue.minimum}`;
    case 'too_big':
      if (issue.origin === 'string') return `must have at most ${issue.maximum} characters`;
      return issue.origin === 'array' ? `must have at most ${issue.maximum} items` : `must be at most ${issue.maximum}`;
    default:
      return undefined;
  }
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length];
}

function fieldsAt(schema: z.core.$ZodType | undefined, path: Mistake['path']): string[] {
  if (schema instanceof z.ZodOptional) return fieldsAt(schema.unwrap(), path);
  if (schema instanceof z.ZodArray) return fieldsAt(schema.element, path.slice(1));
  if (!(schema instanceof z.ZodObject)) return [];
  return path.length === 0 ? Object.keys(schema.shape) : fieldsAt(schema.shape[path[0]], path.slice(1));
}

function suggest(wrong: string, fields: string[]): string {
  const distance = (field: string): number => editDistance(wrong.slice(0, 64).toLowerCase(), field.toLowerCase());
  const nearest = fields.toSorted((a, b) => distance(a) - distance(b))[0];
  const isNear = nearest !== undefined && distance(nearest) <= Math.max(1, Math.ceil(nearest.length / 4));
  return isNear ? `Did you mean ${nearest}?` : `The fields here are ${fields.join(', ')}.`;
}

const dotted = (path: Mistake['path']): string =>
  path.map((step, depth) => (typeof step === 'number' ? `[${step}]` : depth === 0 ? step : `.${step}`)).join('');

/** Misspelt fields come first: they are the usual cause of a missing one. */
export function mistakesIn(manifest: unknown): Mistake[] {
  const issues = manifestSchema.safeParse(manifest, { error: explain }).error?.issues ?? [];
  const misspelt: Mistake[] = [];
  const wrong: Mistake[] = [];
  for (const issue of issues) {
    const path = issue.path as Mistake['path'];
    if (issue.code !== 'unrecognized_keys') {
      wrong.push({ path, message: `${dotted(path)} ${issue.message}.` });
      continue;
    }
    for (const key of issue.keys.slice(0, 20)) {
      const hint = suggest(key, fieldsAt(manifestSchema, path));
      misspelt.push({ path: [...path, key], message: `${dotted([...path, key])} is not a field. ${hint}` });
    }
  }
  return misspelt.length > 0 ? misspelt : wrong;
}
