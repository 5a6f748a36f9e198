// The manifest's reference page, made from the zod schemas.
import { type JsonSchema, jsonSchemaOf } from './crd.ts';
import { NAME_RULE } from './names.ts';
import { savepointSpecSchema, savepointStatusSchema } from './savepoint.ts';
import { specSchema } from './spec.ts';
import { statusSchema } from './status.ts';

const LARGEST_INT = 2 ** 31 - 1;

function typeOf({
  typeName,
  type,
  items,
  additionalProperties,
  minimum,
  maximum = Infinity,
  ...schema
}: JsonSchema): string {
  if (typeName) return typeName;
  if (schema.enum) return schema.enum.map((value) => `\`${value}\``).join(', ');
  if (items) return `list of ${typeOf(items)}`;
  if (typeof additionalProperties === 'object') return `map of ${typeOf(additionalProperties)}`;
  return maximum < LARGEST_INT ? `${type}, ${minimum} to ${maximum}` : type!;
}

function rowsOf(schema: JsonSchema, path: string, closed: string[]): string[] {
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => {
    const fallback =
      schema.required?.includes(name) && !path.startsWith('status') ? 'required' : (field.shownDefault ?? '');
    const meaning = field.description!.replace(/<\w+>[^ ]*>/g, '`$&`');
    const row = `| \`${path}.${name}\` | ${typeOf(field)} | ${fallback} | ${meaning} |`;
    if (closed.includes(name)) return [row];
    return [row, ...rowsOf(field.items ?? field, `${path}.${name}${field.items ? '[]' : ''}`, closed)];
  });
}

function table(schema: JsonSchema, path: string, closed: string[] = []): string {
  return ['| Field | Type | Default | Meaning |', '| --- | --- | --- | --- |', ...rowsOf(schema, path, closed)].join(
    '\n',
  );
}

export function referencePage(): string {
  return `<!-- Made from operator/schema by \`npm run generate\`. -->

# The manifest

One file runs unchanged with \`kubectl apply -f\` and with \`millrace run\`. Only \`spec.job\` is required.
\`kubectl explain streamjob.spec\` gives the same text as this page. [Operating](operating.md) says what a change to
each field does to a running job.

\`\`\`yaml
apiVersion: millrace.dev/v1
kind: StreamJob
metadata: { name: hot-items }
spec:
  job:
    entry: job.ts
    configMap: hot-items-code
    params: { topic: bids }
  parallelism: 2
  checkpoints: { interval: 5s }
\`\`\`

The name ${NAME_RULE}. A *duration* is
milliseconds, or text such as \`250ms\`, \`1m30s\` or \`7d\`. A *scalar* is text, a number or a boolean.

## StreamJob

${table(jsonSchemaOf(specSchema), 'spec')}

### Status

${table(jsonSchemaOf(statusSchema), 'status', ['lifecycle', 'storage'])}

## Savepoint

\`\`\`yaml
apiVersion: millrace.dev/v1
kind: Savepoint
metadata: { name: before-release }
spec: { jobName: hot-items }
\`\`\`

${table(jsonSchemaOf(savepointSpecSchema), 'spec')}
${rowsOf(jsonSchemaOf(savepointStatusSchema), 'status', ['conditions']).join('\n')}

## In a local run

\`millrace run\` checks every field, and acts on those that mean something on one machine.

| Field | Locally |
| --- | --- |
| \`job.entry\` | Found beside the manifest, or in \`job.configMap\` if that ConfigMap is in the same file |
| \`env\` | Each \`value\` is set, unless your own environment has that name. \`valueFrom\`, \`envFrom\` and \`storage.secretRef\` are not read: export those variables yourself |
| \`restart\` | An error that the job throws ends the run, unless \`maxAttempts\` is set. The first wait is 200 ms |
| \`workers\` | One worker holds every slot, unless \`--workers\` says otherwise |
| \`image\`, \`coordinator\`, \`suspend\`, \`savepoints\`, \`deletion\`, \`upgrade.rollback\` | Not used |

## Limits

A manifest file may have 3 MB, 200,000 values and one StreamJob, in UTF-8 or UTF-16. \`job.inline\` and \`job.sql\` may have
65,536 characters. A job's ConfigMap and the rest of its spec must fit in 1 MB together, and its params in 120 KB.
`;
}
